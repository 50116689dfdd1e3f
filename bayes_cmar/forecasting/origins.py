"""Out-of-sample forecasts from one origin, made from the earlier dates alone, and their scores."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayes_cmar.bayes import sampling
from bayes_cmar.bayes.noise.choice import KRONECKER, Noise
from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.bayes.run import Settings
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.classical.johansen import dates_needed
from bayes_cmar.classical.laws import choose_law, draw_law
from bayes_cmar.classical.normal import Linearisation
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import tails
from bayes_cmar.data.dates import date_label
from bayes_cmar.data.problem import Problem
from bayes_cmar.draws import Model
from bayes_cmar.errors import CMARError
from bayes_cmar.forecasting.paths import Future, future_paths
from bayes_cmar.forecasting.vector import VectorModel
from bayes_cmar.support.parallel import Workers

Forecaster = Literal["mle", "lse", "posterior"]
BENCHMARKS = ("no_cointegration", "vector", "random_walk", "random_walk_with_drift")
FIELDS = ("forecast", "lower", "upper", "crps")
# A looser limit than a single analysis has: these runs are short, and their errors average out.
MAX_RHAT = 1.05

# Paths (draws, steps, d1, d2) into a given future, with, if the flag is set, future shocks.
type Simulator = Callable[[Future, bool], Array]


@dataclass(frozen=True, eq=False)
class Plan:
    """What is forecast at every origin. An origin is the position of the last date that may be used."""

    model: Model
    methods: tuple[str, ...]
    steps: int
    window: int | None
    exog_known: bool
    prob: float
    draws: int
    seed: int

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def leading_method(self) -> str:
        """The method by which the model without cointegration is fitted."""
        return "posterior" if "posterior" in self.methods else self.methods[0]


def crps(paths: Array, actual: Array) -> Array:
    """E|X - y| - E|X - X'| / 2, estimated without bias from `paths` (n, ...)."""
    n, errors = len(paths), np.sort(paths - actual, axis=0)
    weights = (2 * np.arange(n) + 1 - n) / (n * (n - 1))
    return np.abs(errors).mean(axis=0) - np.tensordot(weights, errors, 1)


def _random_walk(design: Design, drifting: bool, draws: int, rng: np.random.Generator) -> Simulator:
    """Each cell on its own, with Gaussian steps. A drift is the mean change, and is drawn with its error."""
    changes = np.diff(design.X, axis=0)
    drift = changes.mean(axis=0) if drifting else np.zeros(design.spec.dims)
    spread = np.sqrt(((changes - drift) ** 2).sum(axis=0) / (len(changes) - int(drifting)))

    def simulate(future: Future, shocks: bool) -> Array:
        noise = np.zeros((1, len(future.season), *drift.shape))
        if shocks:
            noise = rng.standard_normal((draws, *noise.shape[1:]))
            noise += int(drifting) * rng.standard_normal((draws, 1, *drift.shape)) / np.sqrt(len(changes))
        return design.X[-1] + np.cumsum(drift + spread * noise, axis=1)

    return simulate


def _vector(design: Design, draws: int, rng: np.random.Generator) -> Simulator:
    model = VectorModel(design, design.spec.n_relations)
    return lambda future, shocks: model.paths(draws, future, shocks, rng, False)


def _short_run(noise: Noise, paths: int) -> Settings:
    """Other errors than the paper's cost far more for each draw, so they get fewer chains and no extension."""
    if noise == KRONECKER:
        return Settings(draws=max(paths // 4, 100), tune=200, max_extensions=1, cores=1)
    return Settings(draws=max(paths // 2, 100), tune=100, chains=2, max_extensions=0, cores=1)


def _simulator(plan: Plan, design: Design, method: str, rng: np.random.Generator) -> tuple[Simulator, bool]:
    """`method` fitted to `design`, and whether the fit converged."""
    if method.startswith("random_walk"):
        return _random_walk(design, method != "random_walk", plan.draws, rng), True
    if method == "vector":
        return _vector(design, plan.draws, rng), True
    if method == "no_cointegration":
        design, method = design.at_ranks((0, 0)), plan.leading_method
    fitted = estimate(design, "lse" if method == "lse" else "mle", seed=rng)
    if method == "posterior":
        target = plan.model.target(fitted)
        run = sampling.sample(target, fitted, _short_run(target.noise, plan.draws), rng)
        errors, converged = Errors.of_run(design, run).spaced(plan.draws), run.convergence.rhat <= MAX_RHAT
    else:
        states = draw_law(Linearisation(fitted), choose_law(None, fitted.method), plan.draws, rng, Workers(1))
        errors, converged = Errors(design, states), fitted.best.converged
    if errors.noise == KRONECKER:
        errors = errors.as_chosen("auto", fitted)
    return lambda future, shocks: future_paths(errors, future, rng if shocks else None), converged


def _score(plan: Plan, origin: int) -> tuple[Array, Array, list[str]]:
    seen = slice(0 if plan.window is None else origin + 1 - plan.window, origin + 1)
    past, whole = plan.problem.within(seen), plan.problem.design
    design, kept = past.design, np.isin(plan.problem.regressors, past.regressors)
    ahead = slice(origin + 1, origin + 1 + plan.steps)
    actual = whole.X[ahead]
    # Steps beyond the panel's end are not scored, so any season will do for them.
    season = (whole.season[ahead] - whole.season[seen][0]) % (design.spec.seasons or 1)
    season, observed = (
        np.pad(season, (0, plan.steps - len(actual))),
        design.exog[design.spec.diff_lags + 1 :, : len(past.own_regressors)],
    )
    scores = np.full((len(plan.methods), len(FIELDS), plan.steps, *design.spec.dims), np.nan)
    converged = np.ones(len(plan.methods), dtype=bool)
    for m, method in enumerate(plan.methods):
        if method == "vector" and len(design.X) < dates_needed(design.for_vector.moments):
            continue
        rng = np.random.default_rng([plan.seed, origin, *method.encode()])
        simulate, converged[m] = _simulator(plan, design, method, rng)
        # All the steps are simulated, so that no draw depends on where the panel ends.
        if plan.exog_known:
            expected = drawn = np.pad(whole.exog[ahead][:, kept], ((0, plan.steps - len(actual)), (0, 0)))
        else:
            expected = past.with_dummies(np.tile(observed.mean(axis=0), (plan.steps, 1)))
            drawn = past.with_dummies(observed[rng.integers(len(observed), size=(plan.draws, plan.steps))])
        point = np.median(simulate(Future(season, expected), False), axis=0)
        paths = simulate(Future(season, drawn), True)[:, : len(actual)]
        limits = np.quantile(paths, tails(plan.prob), axis=0)
        scores[m, :, : len(actual)] = [point[: len(actual)], *limits, crps(paths, actual)]
    return scores, converged, [name for name in plan.problem.own_regressors if name not in past.regressors]


def score_origin(plan: Plan, origin: int) -> tuple[Array, Array, list[str]]:
    """(method, FIELDS, steps, d1, d2), NaN beyond the panel's end, and whether each method's fit converged.

    Last come the regressors that were left out, as saying nothing in this window.
    The point forecast is the median over the parameters of the conditional mean.
    """
    try:
        return _score(plan, origin)
    except CMARError as error:
        time = plan.problem.time
        raise type(error)(f"in the window that ends at {date_label(time[origin], time)}: {error}") from None


def ratio_error(losses: Array, reference: Array, overlap: int) -> float:
    """The standard error of the mean over cells of mean(losses) / mean(reference), both (origins, cells).

    Forecasts share dates with the next `overlap`. It is the larger of Diebold and Mariano's estimate, which
    can be negative, and Newey and West's, which runs low. NaN if too few forecasts are apart.
    """
    n, scale = len(losses), reference.mean(axis=0)
    if n < 8 * (overlap + 1):
        return np.nan
    influence = ((losses - losses.mean(axis=0) / scale * reference) / scale).mean(axis=1)
    lags, products = np.abs(np.arange(1 - n, n)), np.correlate(influence, influence, "full")
    kernels = (lags <= overlap, np.maximum(1 - lags / (2 * overlap + 1), 0))
    # Centring the terms costs as many degrees of freedom as the weights sum to.
    return float(np.sqrt(max(weights @ products / (n * (n - weights.sum())) for weights in kernels)))
