"""The summaries of a fit and of a posterior, which gather what the topics say."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayes_cmar.checks import fitted_errors
from bayes_cmar.classical.laws import DESCRIPTIONS, Law, choose_law
from bayes_cmar.data import quantities
from bayes_cmar.data.missing import missing_in_words
from bayes_cmar.display.summary import Summary
from bayes_cmar.display.wording import describe_model, percent
from bayes_cmar.draws import Draws
from bayes_cmar.relations import intervals, laws, peaks
from bayes_cmar.relations.adjustment import adjustment
from bayes_cmar.relations.equations import Equations, each_mode
from bayes_cmar.relations.findings import effect_tables, findings

_LONGEST = 30


def equation_tables(solved: list[Equations], level: str, whole: bool = False) -> dict[str, pd.DataFrame]:
    """Each mode's table of vectors and loadings. Unless they are wanted `whole`, long ones are cut to the vectors."""
    tables = {}
    for number, found in enumerate(solved, start=1):
        mode, table = f" in mode {number}" if len(solved) > 1 else "", found.table
        if whole or len(table) <= _LONGEST:
            tables[f"Vectors and loadings{mode}, with {level}"] = table
        elif len(vectors := table[table.index.str.startswith("beta")]):
            tables[f"Vectors{mode}, with {level}. The loadings are in equations().table"] = vectors
    return tables


def solved_modes(record: Draws, prob: float, law: Law | None = None, **pivots: Any) -> list[Equations]:
    return each_mode(record, prob, law, **pivots) if record.problem.spec.n_relations else []


def _row_covariance(record: Draws, prob: float, law: Law) -> pd.DataFrame:
    limits = laws.interval(record, "Sigma1", prob, law=law)
    columns = {"estimate": quantities.labelled(record.problem, record.estimate.state)["Sigma1"]}
    columns["std_error"] = laws.standard_error(record, "Sigma1", law=law)
    columns |= {bound: limits.sel(bound=bound) for bound in ("lower", "upper")}
    return pd.DataFrame({key: intervals.entries(value) for key, value in columns.items()})


def fit_summary(record: Draws, prob: float, law: Law | None, warnings: Sequence[Warning], **pivots: Any) -> Summary:
    problem, fitted, status = record.problem, record.estimate, peaks.search_facts(record)
    criteria, law, solved = fitted.criteria(), choose_law(law, fitted.method), solved_modes(record, prob, law, **pivots)
    lines = [
        describe_model(problem),
        f"Log-likelihood {fitted.log_likelihood:.3f}, with {problem.spec.n_parameters} parameters: "
        f"AIC {criteria['aic']:.2f}, BIC {criteria['bic']:.2f}, HQ {criteria['hq']:.2f}.",
        f"{status['starts_at_top']} of {status['starts']} starts reached this peak. After {status['sweeps']} "
        f"sweeps and {status['newton_steps']} Newton steps the gradient's norm was "
        f"{status['gradient_norm']:.1g}: {'converged' if status['converged'] else 'not converged'}.",
        *(line for found in solved for line in (*found.lines, *found.adjustment_lines)),
    ]
    level = f"{percent(prob)} equal-tailed intervals from the {DESCRIPTIONS[law]}"
    tables = (
        equation_tables(solved, level)
        if solved
        else {f"The row covariance, with {level}": _row_covariance(record, prob, law)}
    )
    tables, found = tables | effect_tables(record, prob, law), peaks.peak_table(record)
    if found.sizes["peak"] > 1:
        flat = [name for name, variable in found.items() if variable.ndim == 1]
        caption = f"The highest of {found.sizes['peak']} peaks, with angles to the first in degrees"
        tables[caption] = found[flat].to_dataframe().head(6).drop(columns="log_likelihood")
    title = {"mle": "Maximum likelihood", "lse": "Least squares"}[fitted.method]
    return Summary(f"{title}: cointegrated matrix autoregression", lines, tables, warnings)


def method_in_words(record: Draws) -> str:
    """How a posterior was sampled, and how well."""
    run, (chains, draws, _) = record.posterior_run, record.states.shape
    mixing = f"R-hat at most {run.convergence.rhat:.3f}, ESS at least {run.convergence.ess:.0f}"
    if run.sampler == "nuts":
        mixing += f", {run.divergences} divergences"
    lines = [*run.notes, f"{chains} chains of {draws} draws: {mixing}."]
    if not record.problem.incomplete:
        lines.append(f"The MLE's log-likelihood is {record.estimate.log_likelihood:.3f}.")
    return " ".join(lines)


def posterior_summary(record: Draws, prob: float, warnings: Sequence[Warning]) -> Summary:
    solved, several = solved_modes(record, prob), len(record.modes) > 1
    lines = [describe_model(record.problem), *missing_in_words(record.problem.panel), *findings(record, solved, prob)]
    lines += [*(solved[0].__brief__() if solved else ()), *fitted_errors.findings(record, prob)]
    lines.append(method_in_words(record))
    level = f"{percent(prob)} equal-tailed credible intervals"
    tables = equation_tables(solved, level) | effect_tables(record, prob)
    caption = f"The system's roots{', over all modes' if several else ''}, with {level}; half-lives are in periods"
    roots = adjustment(record, prob)
    tables[caption] = roots if len(roots) <= _LONGEST / 3 else roots.tail(2)
    return Summary("Posterior: cointegrated matrix autoregression", lines, tables, warnings)
