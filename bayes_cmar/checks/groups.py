"""The groups of a posterior that ArviZ reads."""

import math
from collections.abc import Callable
from importlib.metadata import version

import numpy as np
import xarray as xr

from bayes_cmar.bayes.noise.choice import SHOWN
from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.bayes.run import DRAWN_BY, Run
from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import check_size
from bayes_cmar.data import quantities
from bayes_cmar.data.panel import DIMS
from bayes_cmar.data.problem import Problem
from bayes_cmar.draws import Draws
from bayes_cmar.support.arguments import check_count
from bayes_cmar.support.seeds import Seed, recordable

_SAMPLE_DIMS = ("chain", "draw")
_NO_LOO = "A score would count the imputed values as data. Compare models on a complete stretch"


def _described(group: xr.Dataset) -> xr.Dataset:
    """`group` with ArviZ's usual attributes."""
    from arviz_base import make_attrs

    library = {"inference_library": "bayes_cmar", "inference_library_version": version("bayes-cmar")}
    return group.assign_attrs(make_attrs(library, sample_dims=[dim for dim in _SAMPLE_DIMS if dim in group.dims]))


def _tree(groups: dict[str, xr.Dataset]) -> xr.DataTree:
    return xr.DataTree.from_dict({name: _described(group) for name, group in groups.items()})


def marked(draws: xr.Dataset) -> xr.Dataset:
    """`draws` with the dimension by which the PyMC graph knows that they lack its free variables."""
    return draws if DRAWN_BY in draws.coords else draws.assign_coords({DRAWN_BY: ["bayes_cmar"]})


def _posterior(problem: Problem, run: Run, kept: Array | slice = slice(None)) -> xr.Dataset:
    noise = {
        shown: (_SAMPLE_DIMS, run.noise[name][:, kept].copy()) for name, shown in SHOWN.items() if name in run.noise
    }
    draws = quantities.draws_dataset(problem, run.states[:, kept]).assign(noise)
    return marked(draws.assign_coords(draw=np.arange(run.states.shape[1])[kept]))


def first_groups(problem: Problem, run: Run) -> xr.DataTree:
    """The draws, the sampler's statistics and the data."""
    draws = _posterior(problem, run)
    stats = xr.Dataset(
        {name: (_SAMPLE_DIMS, values.copy()) for name, values in run.stats.items()}, {d: draws[d] for d in _SAMPLE_DIMS}
    )
    return _tree({"posterior": draws, "sample_stats": stats} | problem.groups)


def _by_chain(record: Draws, errors: Errors, compute: Callable[[Errors], Array]) -> Array:
    values = np.concatenate([compute(part) for part in errors.batches(record.problem.design.X.size)])
    return values.reshape(len(record.states), -1, *values.shape[1:])


def _kept(record: Draws, draws: int) -> tuple[Array, Errors]:
    """The numbers of at most `draws` evenly spaced draws in a chain, and their errors, if a panel for each fits."""
    chains, length = len(record.states), len(record.latent_draws)
    kept = np.arange(length)[:: math.ceil(length / check_count("draws", draws, 1))]
    check_size(chains * len(kept), len(record.problem.time), record.problem.spec.n_cells, "draws")
    return record.latent_draws[kept], record.errors[np.add.outer(length * np.arange(chains), kept).ravel()]


def likelihood_groups(record: Draws) -> dict[str, xr.DataTree]:
    """Each date's log-likelihood and, unless a user's terms were added to it, the log prior."""
    record.problem.need_complete("the log-likelihood of each date", _NO_LOO)
    problem, values, kept = record.problem, _by_chain(record, record.errors, Errors.log_densities), record.latent_draws
    labelled = problem.label(values, (*_SAMPLE_DIMS, "time"), "X", time=problem.fitted_time, draw=kept)
    groups = {"log_likelihood": labelled.to_dataset()}
    if not record.settings["extended"]:
        terms = record.errors.log_prior_terms(record.model.priors)
        groups["log_prior"] = xr.Dataset(
            {
                name: problem.label(term.reshape(values.shape[:2]), _SAMPLE_DIMS, draw=kept)
                for name, term in terms.items()
            }
        )
    return {name: xr.DataTree(_described(group)) for name, group in groups.items()}


def predictive_group(record: Draws, draws: int, seed: Seed) -> xr.DataTree:
    problem, design, (kept, errors) = record.problem, record.problem.design, _kept(record, draws)
    rng = np.random.default_rng([recordable(seed, record.seed), 103])

    def replicate(part: Errors) -> Array:
        X = np.broadcast_to(part.completed.X, (len(part), *design.X.shape)).copy()
        X[:, -design.n :] += (
            part.replicates(rng) - part.completed.rows.residuals(part.states, design.spec)
        ) * design.units.cell_scales
        return X

    labelled = problem.label(
        _by_chain(record, errors, replicate), (*_SAMPLE_DIMS, *DIMS), "X", time=problem.time, draw=kept
    )
    return xr.DataTree(_described(labelled.to_dataset()))


def by_cell(record: Draws, draws: int = 250, *, seed: Seed = None) -> xr.DataTree:
    """Arrange the posterior for ``az.loo_pit``, so that an observation is one cell at one date, not a whole date.

    Each cell is predicted from the past and from the same date's later cells, read row by row. So a date's
    log-likelihoods sum to its own.

    Parameters
    ----------
    draws : int, default 250
        The most draws to use from each chain.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. The default is the result's own.

    Returns
    -------
    xarray.DataTree
        The groups ``posterior``, ``log_likelihood`` and ``posterior_predictive``, all with the same draws, and
        ``observed_data``.
    """
    record.problem.need_complete("by_cell", _NO_LOO)
    problem, (kept, errors) = record.problem, _kept(record, draws)
    rng, observed = np.random.default_rng([recordable(seed, record.seed), 104]), problem.panel[-problem.design.n :]
    both = _by_chain(record, errors, lambda part: np.stack(part.by_cell(rng), axis=-1))
    values = {"log_likelihood": both[..., 0], "posterior_predictive": observed.to_numpy() + both[..., 1]}
    groups = {
        name: problem.label(value, (*_SAMPLE_DIMS, *DIMS), "X", time=problem.fitted_time, draw=kept)
        for name, value in values.items()
    }
    posterior = _posterior(problem, record.posterior_run, kept)
    groups["observed_data"] = observed.rename("X").copy()
    return _tree({"posterior": posterior} | {name: group.to_dataset() for name, group in groups.items()})
