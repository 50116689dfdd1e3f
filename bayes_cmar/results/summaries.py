"""The summaries of a fit and of a posterior, which gather what the topics say."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from bayes_cmar.checks import fitted_errors
from bayes_cmar.classical.laws import DESCRIPTIONS, Law, choose_law
from bayes_cmar.core.spec import SIDE_WORDS
from bayes_cmar.data import quantities
from bayes_cmar.display.summary import Summary
from bayes_cmar.display.wording import describe_model, describe_spaces, percent
from bayes_cmar.draws import Draws
from bayes_cmar.relations import intervals, laws, peaks
from bayes_cmar.relations.adjustment import adjustment
from bayes_cmar.relations.findings import findings
from bayes_cmar.relations.spaces import mode_tables


def _estimate_tables(record: Draws, estimates: xr.Dataset, prob: float, law: Law) -> dict[str, pd.DataFrame]:
    spec, tables = record.problem.spec, {}
    shown = {f"beta{j + 1}": f"The {SIDE_WORDS[j]} vectors" for j in spec.open_sides}
    if spec.n_relations:
        shown |= {f"alpha{j + 1}": f"The {word} loadings" for j, word in enumerate(SIDE_WORDS)}
    if spec.n_restricted:
        shown["rho"] = "The restricted term"
    for name, caption in (shown or {"Sigma1": "The row covariance"}).items():
        limits = laws.interval(record, name, prob, law=law)
        columns = {"estimate": estimates[name], "std_error": laws.standard_error(record, name, law=law)}
        columns |= {bound: limits.sel(bound=bound) for bound in ("lower", "upper")}
        caption = f"{caption}, with {percent(prob)} equal-tailed intervals from the {DESCRIPTIONS[law]}"
        tables[caption] = pd.DataFrame({key: intervals.entries(value) for key, value in columns.items()})
    return tables


def fit_summary(record: Draws, prob: float, law: Law | None, warnings: Sequence[Warning]) -> Summary:
    problem, fitted, status = record.problem, record.estimate, peaks.search_facts(record)
    estimates, criteria = quantities.labelled(problem, fitted.state), fitted.criteria()
    lines = [
        describe_model(problem),
        f"Log-likelihood {fitted.log_likelihood:.3f}, with {problem.spec.n_parameters} parameters: "
        f"AIC {criteria['aic']:.2f}, BIC {criteria['bic']:.2f}, HQ {criteria['hq']:.2f}.",
        f"{status['starts_at_top']} of {status['starts']} starts reached this peak. After {status['sweeps']} "
        f"sweeps and {status['newton_steps']} Newton steps the gradient's norm was "
        f"{status['gradient_norm']:.1g}: {'converged' if status['converged'] else 'not converged'}.",
        *describe_spaces(problem, [estimates[name].to_numpy() for name in ("beta1", "beta2")]),
    ]
    tables, found = _estimate_tables(record, estimates, prob, choose_law(law, fitted.method)), peaks.peak_table(record)
    if found.sizes["peak"] > 1:
        flat = [name for name, variable in found.items() if variable.ndim == 1]
        caption = f"The highest of {found.sizes['peak']} peaks, with angles to the first in degrees"
        tables[caption] = found[flat].to_dataframe().head(6).drop(columns="log_likelihood")
    title = {"mle": "Maximum likelihood", "lse": "Least squares"}[fitted.method]
    return Summary(f"{title}: cointegrated matrix autoregression", lines, tables, warnings)


def posterior_summary(record: Draws, prob: float, warnings: Sequence[Warning]) -> Summary:
    run, (chains, draws, _), several = record.posterior_run, record.states.shape, len(record.modes) > 1
    mixing = f"R-hat at most {run.convergence.rhat:.3f}, ESS at least {run.convergence.ess:.0f}"
    if run.sampler == "nuts":
        mixing += f", {run.divergences} divergences"
    method = (
        f"{chains} chains of {draws} draws: {mixing}. The MLE's log-likelihood is {record.estimate.log_likelihood:.3f}."
    )
    lines = [describe_model(record.problem), *findings(record, prob), *fitted_errors.findings(record, prob)]
    lines.append(" ".join([*run.notes, method]))
    level, tables = f"{percent(prob)} equal-tailed credible intervals", {}
    for number, table in enumerate(mode_tables(record, prob), start=1):
        tables[f"Vectors and loadings{f' in mode {number}' if several else ''}, with {level}"] = table
    caption = f"Adjustment{', over all modes' if several else ''}, with {level}; half-lives are in periods"
    tables[caption] = adjustment(record, prob)
    return Summary("Posterior: cointegrated matrix autoregression", lines, tables, warnings)
