"""The table of model checks, and what each failure means."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_cmar.bayes.noise.choice import FLEXIBLE, Noise, weighs_dates
from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.checks import stationarity
from bayes_cmar.checks.doubts import MIN_PROBABILITY_I1
from bayes_cmar.checks.long_run import long_run_test
from bayes_cmar.classical.error_tests import MIN_DATES, kurtosis_test, volatility_test
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.classical.mean_tests import OmittedRegressors
from bayes_cmar.classical.outcome import Outcome
from bayes_cmar.classical.separability import LEVEL
from bayes_cmar.core.granger import is_integrated
from bayes_cmar.core.spec import Array
from bayes_cmar.data.dates import span_in_words
from bayes_cmar.draws import Draws
from bayes_cmar.support.seeds import Seed, recordable
from bayes_cmar.support.threads import single_threaded

MEANINGS = {
    "autocorrelation": (
        "Past errors predict later ones, so forecasts, speeds of adjustment and all intervals are off, the "
        "bootstrap's included. Add lagged differences, or seasons."
    ),
    "heavy tails": (
        "Large errors are more common than the model allows. Estimates stay consistent, but outer "
        "forecast bands and intervals for the covariance are too narrow."
    ),
    "volatility clustering": (
        "Calm and rough spells alternate, so forecast bands are wrong in each, and model-based intervals and"
        " rank tests can be too sure."
    ),
    "separability": (
        "The covariance is not a Kronecker product, so posterior and model-based intervals are too narrow, "
        "and chi-squared tests and information criteria find too much."
    ),
    "Kronecker short run": (
        "Loadings or lag coefficients differ among cells in a way that rows and columns cannot express. "
        "Responses and forecasts are approximations: compare with fit_johansen()."
    ),
    "Kronecker long run": (
        "The relations are not products of row and column weights, so the reported spaces are only the "
        "nearest such, and the fitted relations may drift. Compare with fit_johansen()."
    ),
    "stationarity": (
        "A unit root in the relations is not ruled out, so they may be spurious, and their intervals and "
        "half-lives meaningless. This test is cautious: run select_ranks, which has more power, or give a relation "
        "that theory expects to test_stationarity()."
    ),
    "roots": (
        "The system has an explosive root, or one that this sample cannot tell from a further unit root. The"
        " asymptotic laws and long forecasts are unreliable: lower the ranks, or difference I(2) data."
    ),
}
# For each check of the errors: the part of a `Noise` that mends it, and what is left to do if that is on already.
_REMEDIES = {
    "heavy tails": (
        "tails",
        "The model's tails swell all the cells of a date together, so look for jumps in single series: see "
        "outlying_dates().",
    ),
    "volatility clustering": (
        "volatility",
        "The model has one volatility for all the cells, so look for series whose rough spells are their own.",
    ),
    "separability": ("covariance", ""),
}
# The 5% point of n (1 - root) for a demeaned random walk.
_UNIT_ROOT_DISTANCE = 14.1
_PREDICTIVE_DRAWS, _PREDICTIVE_NUMBERS = 50, 2e7
_REPLICATES, _COMPLETIONS = 99, 3


def _predictive(test: Callable[[Array], Outcome], errors: Errors) -> Outcome:
    """A posterior predictive check. Replicated errors give the statistic the same law at every draw,
    so the chance that they exceed the realised one is the mean of the draws' p-values.
    """
    count = int(np.clip(_PREDICTIVE_NUMBERS / errors.design.X.size, 8, _PREDICTIVE_DRAWS))
    found = [test(draw.whitened()[0]) for draw in errors.thinned(count).each()]
    statistic, p_value = np.mean([outcome[:2] for outcome in found], axis=0)
    return Outcome(
        statistic, p_value, found[0].detail + (f"; posterior predictive, {len(found)} draws" if len(found) > 1 else "")
    )


def _reweighted(fitted: Estimate, errors: Errors) -> Estimate:
    """The MLE again, with each date weighted as the posterior weighs it, so that rough dates hide nothing."""
    if not weighs_dates(errors.noise):
        return fitted
    starts = [fitted.state, *errors.thinned(4).states]
    return estimate(errors.reweighted(fitted.design), starts=len(starts), extra=starts, seed=0)


def mendable(name: str, noise: Noise) -> bool:
    """Whether flexible errors have a part that answers this check, and that `noise` lacks."""
    return name in _REMEDIES and getattr(noise, _REMEDIES[name][0]) != getattr(FLEXIBLE, _REMEDIES[name][0])


def _meaning(name: str, noise: Noise) -> str:
    if name not in _REMEDIES:
        return MEANINGS[name]
    if not mendable(name, noise):
        return f"{MEANINGS[name]} {_REMEDIES[name][1]}"
    return f"{MEANINGS[name]} Sample the posterior with noise='auto' or 'flexible', or use the wild bootstrap."


def _separability(fitted: Estimate, noise: Noise) -> Outcome:
    if noise.covariance == "full":
        return Outcome.skipped("the model has a full covariance, so it does not assume this")
    test = fitted.separability
    if not test.df:
        return Outcome.skipped("with one row or column, every covariance is separable")
    return Outcome(test.statistic, test.p_value, f"spatial-sign test, {test.df} degrees of freedom")


def _roots(roots: Array, n: int) -> tuple[Outcome, bool]:
    root, limit = float(np.median(roots)), max(1 - _UNIT_ROOT_DISTANCE / n, 0.5)
    detail = (
        f"largest root beyond the imposed unit roots, which must be below {limit:.4f} for this sample to tell it from 1"
    )
    if len(roots) == 1:
        return Outcome(root, np.nan, detail), root < limit
    share = float(is_integrated(roots).mean())
    detail = f"median {detail}; p_value is the probability of I(1), which must be at least {MIN_PROBABILITY_I1}"
    return Outcome(root, share, detail), root < limit and share >= MIN_PROBABILITY_I1


def _stationarity(record: Draws, seed: int) -> tuple[Outcome, pd.DataFrame | None]:
    # Imputed values would obey the very relations that are to be tested.
    if record.classical is None:
        return Outcome.skipped("it needs a stretch of complete dates, and none is long enough"), None
    fitted, problem = record.classical.estimate, record.classical.problem
    # The same replicates as in test_stationarity, so that the two give one p-value.
    found, table, shared = stationarity.unit_root_test(
        fitted.design, fitted.state, stationarity.REPLICATES, np.random.default_rng(seed)
    )
    if record.problem.incomplete:
        found = found._replace(detail=f"{found.detail}; on the complete dates {span_in_words(problem.time)}")
    return found, None if table is None else stationarity.labelled(table, problem, shared)


def _tests(
    fitted: Estimate, errors: Errors, replicates: int, rng: np.random.Generator, unit_root: Outcome | None
) -> dict[str, Outcome]:
    design, state = fitted.design.without_drift(fitted.state)
    if design.n < MIN_DATES:
        return dict.fromkeys(MEANINGS, Outcome.skipped(f"the checks need {MIN_DATES} residuals, not {design.n}"))
    weighted = _reweighted(fitted, errors)
    omitted = OmittedRegressors(*weighted.design.without_drift(weighted.state))
    return {
        "autocorrelation": omitted.autocorrelation(),
        "heavy tails": _predictive(kurtosis_test, errors),
        "volatility clustering": _predictive(volatility_test, errors),
        "separability": _separability(fitted, errors.noise),
        "Kronecker short run": omitted.short_run(),
        "Kronecker long run": long_run_test(design, state, replicates, rng),
        "stationarity": unit_root or stationarity.unit_root_test(fitted.design, fitted.state, replicates, rng).outcome,
    }


def check_table(
    fitted: Estimate,
    errors: Errors,
    roots: Array,
    rng: np.random.Generator,
    replicates: int = _REPLICATES,
    unit_root: Outcome | None = None,
) -> pd.DataFrame:
    """A row for each check. `errors` are those of posterior draws or the estimate, and `roots` their largest roots."""
    outcomes = _tests(fitted, errors, replicates, rng, unit_root)
    passed = {name: outcome.p_value > LEVEL for name, outcome in outcomes.items()}
    passed["stationarity"] = outcomes["stationarity"].p_value <= stationarity.LEVEL
    outcomes["roots"], passed["roots"] = _roots(roots, fitted.design.n)
    rows = [
        (statistic, p_value, None, "not run", f"Not run: {detail}.")
        if np.isnan(statistic)
        else (statistic, p_value, bool(passed[name]), detail, _meaning(name, errors.noise))
        for name, (statistic, p_value, detail) in outcomes.items()
    ]
    columns = ["statistic", "p_value", "passed", "test", "meaning"]
    return pd.DataFrame(rows, pd.Index(outcomes, name="check"), columns).astype({"passed": "boolean"})


def _fits(record: Draws) -> list[Estimate]:
    """The MLE, or with missing cells those of a few panels that the posterior completed."""
    if not record.problem.incomplete:
        return [record.estimate]
    panels = (draw.design.with_data(draw.completed.X[0]) for draw in record.errors.spaced(_COMPLETIONS).each())
    return [estimate(design, starts=1, extra=[record.estimate.state], seed=0) for design in panels]


def _middle(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Each check's row from the table in which its p-value is the middle one."""
    middle = np.argsort([table["p_value"] for table in tables], axis=0)[len(tables) // 2]
    table = pd.concat([tables[which].iloc[[row]] for row, which in enumerate(middle)])
    varies = np.ptp([table["p_value"] for table in tables], axis=0) > 0
    table.loc[varies, "test"] += f"; the middle p-value of {len(tables)} panels that the posterior completed"
    return table


def checked(record: Draws, seed: int) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The table of `diagnose`, and that of `test_stationarity` if that test could be run."""
    with single_threaded():
        unit_root, details = _stationarity(record, seed)
        rng = np.random.default_rng(seed)
        tables = [check_table(each, record.errors, record.roots, rng, unit_root=unit_root) for each in _fits(record)]
    table = tables[0] if len(tables) == 1 else _middle(tables)
    return table, details if pd.notna(table.loc["stationarity", "passed"]) else None


def diagnose(record: Draws, *, seed: Seed = None) -> pd.DataFrame:
    """Check the model's assumptions against the data.

    A check fails if its p-value is at most 0.01. The exceptions are "stationarity", which passes if a unit root is
    rejected at 0.05, and "roots".

    Parameters
    ----------
    seed : int or numpy.random.Generator, optional
        The seed for two simulated p-values. The default is the result's own.

    Returns
    -------
    pandas.DataFrame
        A row for each check, with its ``statistic``, ``p_value``, whether it ``passed``, the ``test`` used and the
        ``meaning`` of a failure. One that cannot be run has ``passed`` missing (``pd.NA``) and the reason as its
        meaning.

    Notes
    -----
    A posterior's residuals are first standardised by its own errors, so a check fails only on what is left.

    With missing cells, the checks see the panel as posterior draws complete it. That makes them less likely to fail.
    Stationarity alone is tested on the longest complete stretch.

    Examples
    --------
    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    >>> X = bc.simulate(truth, 300, seed=1)
    >>> fit = bc.CMAR(X, (1, 1)).fit_mle(seed=0)
    >>> checks = fit.diagnose()
    >>> bool(checks.loc["stationarity", "passed"])
    True
    """
    return checked(record, recordable(seed, record.seed))[0]
