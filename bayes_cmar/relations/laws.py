"""A frequentist fit's sampling laws: intervals, standard errors, Wald regions and limits.

`law` is "conditional" (mixed normal; the MLE's default), "sandwich", "limit" (Brownian functionals; least squares'
default), or the "residual" or "wild" bootstrap.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtri

from bayes_cmar.classical.brownian import BrownianLaw
from bayes_cmar.classical.laws import NORMAL_LAWS, Law, choose_law
from bayes_cmar.classical.normal import NormalLaw
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack
from bayes_cmar.data import quantities
from bayes_cmar.data.problem import SideName, side_index
from bayes_cmar.data.quantities import draws_tree
from bayes_cmar.draws import Draws, Holder
from bayes_cmar.errors import SpecificationError
from bayes_cmar.relations import intervals
from bayes_cmar.relations.wald_region import WaldRegion
from bayes_cmar.support.alerts import warn_of_unused
from bayes_cmar.support.arguments import check_choice, check_count, check_probability
from bayes_cmar.support.parallel import Workers
from bayes_cmar.support.seeds import Seed, recordable


def law_draws(
    record: Draws,
    law: Law | None = None,
    *,
    draws: int | None = None,
    like: Holder | None = None,
    seed: Seed = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Draw from the fit's sampling law, to treat it as you would a posterior.

    Each draw is the estimate less a draw of its error. The draws are kept, so `interval` with the same `law`, `draws`
    and `seed` reuses them.

    Parameters
    ----------
    law : {"conditional", "sandwich", "limit", "residual", "wild"}, optional
        The sampling law, as in `Fit.interval`.
    draws : int, optional
        The number of draws in all, with the defaults of `interval`.
    like : Posterior, optional
        A posterior whose numbers of chains and draws to match, by thinning or repeating. ArviZ can set draws side by
        side only if those numbers agree.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. The default is the result's own.
    workers : int, optional
        The number of processes for a bootstrap. The default is one for each core.
    scheduler : str, optional
        The address of a Dask cluster to run on instead.
    progress : bool, default True
        Whether to show progress.

    Returns
    -------
    xarray.DataTree
        A ``posterior`` group, with a posterior's names and dims.
    """
    other = like.__record__() if isinstance(like, Holder) else like
    if other is not None and (not isinstance(other, Draws) or other.is_point):
        raise SpecificationError(f"like must be a Posterior, not a {type(like).__name__}")
    states = record.laws.states(law, draws, seed, Workers(workers, scheduler, progress))
    chains = 1 if states.shape[1] % 4 else 4
    shape = (chains, states.shape[1] // chains) if other is None else other.states.shape[:2]
    tree = draws_tree(record.problem, states, shape)
    tree["posterior"].attrs["law"] = choose_law(law, record.estimate.method)
    return tree


def interval(
    record: Draws,
    name: str,
    prob: float = 0.95,
    *,
    law: Law | None = None,
    c: Any = None,
    draws: int | None = None,
    seed: Seed = None,
) -> xr.DataArray:
    """Compute equal-tailed confidence intervals for one quantity.

    Parameters
    ----------
    name : str
        Any name that `estimate` takes.
    prob : float, default 0.95
        The probability of the intervals.
    law : {"conditional", "sandwich", "limit", "residual", "wild"}, optional
        The sampling law, which says how the estimate would vary from sample to sample.

        - "conditional" is the mixed-normal law. It is the MLE's default.
        - "sandwich" is a normal law with a sandwich covariance.
        - "limit" simulates the limit law, from Brownian motions. It is the default for least squares.
        - "residual" is a bootstrap that resamples the residuals.
        - "wild" is a bootstrap that flips their signs, which keeps their volatility.

        The first two are the normal laws. Least squares has neither.
    c : array_like or list of str, optional
        For a beta, normalises it so that c' beta = I. Give a (d, r) matrix, or r labels.
    draws : int, optional
        The number of draws from the law. The default is 4000 for a normal law, 2000 for "limit" and 399 for a
        bootstrap.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. The default is the result's own.

    Returns
    -------
    xarray.DataArray
        The lower and upper limits of each entry, along ``bound``.
    """
    quantities.check_name(name, record.problem.spec)
    check_probability("prob", prob)
    dataset = quantities.draws_dataset(record.problem, record.laws.states(law, draws, seed))
    limits = intervals.interval(record.problem, dataset, name, prob, c)
    return limits.assign_attrs(law=choose_law(law, record.estimate.method))


def standard_error(record: Draws, name: str, *, law: Law | None = None, c: Any = None) -> xr.DataArray:
    """Compute the standard errors of one quantity.

    The normal laws use the delta method. The others use their draws.

    Parameters
    ----------
    name : str
        Any name that `estimate` takes.
    law : {"conditional", "sandwich", "limit", "residual", "wild"}, optional
        The sampling law, as in `Fit.interval`.
    c : array_like or list of str, optional
        For a beta, normalises it so that c' beta = I. Give a (d, r) matrix, or r labels.

    Returns
    -------
    xarray.DataArray
        The standard errors, with the estimate's dims.
    """
    law = choose_law(law, record.estimate.method)
    if law in NORMAL_LAWS:
        normal = NormalLaw(record.laws.linear, law == "sandwich")
        ends, step = _either_way(record, normal.states, np.eye(normal.dimension))

        def size(ahead: xr.DataArray, behind: xr.DataArray) -> xr.DataArray:
            return ((ahead - behind) ** 2).sum(("chain", "draw")) ** 0.5 / step

        return intervals.reduced(size, record.problem, name, c, *ends)
    dataset = quantities.draws_dataset(record.problem, record.laws.states(law))
    return intervals.reduced(lambda draws: draws.std(("chain", "draw"), ddof=1), record.problem, name, c, dataset)


def _either_way(record: Draws, states: Callable[[Array], Array], moves: Array) -> tuple[list[xr.Dataset], float]:
    """The quantities a little way ahead and behind along each of `moves`, and the distance between the two."""
    step = 1e-5 / max(np.abs(moves).max(initial=0.0), 1.0)
    return [quantities.draws_dataset(record.problem, states(h * moves)[None]) for h in (step, -step)], 2 * step


def wald_region(record: Draws, side: SideName, prob: float = 0.95, *, law: Law = "conditional") -> WaldRegion:
    """Build a confidence region for all of the MLE's row or column relations at once.

    Parameters
    ----------
    side : {"row", "col"}
        The side of the panel: its rows or its columns.
    prob : float, default 0.95
        The probability of the region.
    law : {"conditional", "sandwich"}, default "conditional"
        The normal law behind it, as in `interval`.

    Returns
    -------
    WaldRegion
        The region, which can test any proposed space.
    """
    j, spec = side_index(side), record.problem.spec
    check_choice("law", law, NORMAL_LAWS)
    check_probability("prob", prob)
    if j not in spec.open_sides:
        raise SpecificationError(f"at ranks {spec.ranks} the {side} space is known, so it has no region")
    normal = NormalLaw(record.laws.linear, choose_law(law, record.estimate.method) == "sandwich")
    covariance, centre = normal.space_covariance(j), unpack(record.estimate.state, spec).sides[j].beta
    critical = float(chdtri(len(covariance), 1 - prob))
    return WaldRegion(prob, len(covariance), critical, record.problem, j, centre, covariance)


def limit_errors(record: Draws, draws: int = 2000, *, c1: Any = None, c2: Any = None, seed: Seed = None) -> xr.Dataset:
    """Simulate the large-sample law of the errors in the estimated spaces.

    These are the limits of the scaled errors as T grows, at the fitted parameters.

    Parameters
    ----------
    draws : int, default 2000
        The number of draws.
    c1, c2 : array_like or list of str, optional
        The normalisations of beta1 and beta2, as `c` in `estimate`. By default each is normalised on the truth.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. The default is the result's own.

    Returns
    -------
    xarray.Dataset
        Draws of the limits. ``beta1`` and ``beta2`` are those of T (β̃ - β), where β̃ is the normalised estimate.
        ``projector1`` and ``projector2`` are those of T (P̂ - P). ``trend`` and its weights are described below.

    Notes
    -----
    In a model with a free constant and no trend term, the data's trend identifies some combinations more quickly.
    ``trend`` is the limit of T^(3/2) times the error along each of them::

        (trend_weights1 * (β̃1 - β1)).sum() + (trend_weights2 * (β̃2 - β2)).sum()
    """
    problem, chart, spec = record.problem, record.laws.linear.chart, record.problem.spec
    spec.need_open_side()
    for j, c in enumerate((c1, c2)):
        if c is not None and j not in spec.open_sides:
            warn_of_unused(f"c{j + 1}", "on a side of full rank")
    law = BrownianLaw(record.laws.linear)
    rng = np.random.default_rng(recordable(seed, record.seed))
    walk, trend = law.limits(check_count("draws", draws, 1), rng)
    point = quantities.labelled(problem, record.estimate.state)

    def states(z: Array) -> Array:
        return record.estimate.state + z @ chart.directions[law.coordinates]

    moves = walk @ law.directions[0]
    # A restricted constant converges more slowly than the spaces, and has no part in them.
    moves[:, len(chart.select("beta1", "beta2")) :] = 0.0
    ends, step = _either_way(record, states, moves)

    def slope(name: str, c: Any = None) -> xr.DataArray:
        return intervals.reduced(lambda ahead, behind: (ahead - behind) / step, problem, name, c, *ends)

    out = {"trend": problem.label(trend[None], ("chain", "draw", "trend_direction"))}
    for j in spec.open_sides:
        beta, c = point[f"beta{j + 1}"], (c1, c2)[j]
        out[f"beta{j + 1}"] = slope(f"beta{j + 1}", beta.to_numpy() if c is None else c)
        out[f"projector{j + 1}"] = slope(f"projector{j + 1}")
        own = unpack(record.estimate.state, spec).sides[j].beta
        scaled = problem.design.standardised(beta.to_numpy(), j)
        weights = unpack(law.directions[1] @ chart.directions[law.coordinates], spec).sides[j].beta
        weights = problem.design.standardised(weights, j) @ np.linalg.inv(own.T @ scaled).T
        out[f"trend_weights{j + 1}"] = problem.label(weights, ("trend_direction", *map(str, beta.dims)))
    return xr.Dataset(out)
