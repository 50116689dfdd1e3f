"""The groups of a posterior that ArviZ reads."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayes_cmar.analysis.forecast import check_size
from bayes_cmar.bayes.priors import Priors, log_prior_terms
from bayes_cmar.bayes.sampling import DRAWN_BY, Run
from bayes_cmar.core.arguments import check_count
from bayes_cmar.core.draws import batches, pooled
from bayes_cmar.core.likelihood import pointwise_log_likelihood, whitened_residuals
from bayes_cmar.core.moments import colour
from bayes_cmar.core.seeds import Seed, recordable
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack
from bayes_cmar.data import quantities
from bayes_cmar.data.panel import DIMS
from bayes_cmar.data.problem import Problem
from bayes_cmar.results import storage
from bayes_cmar.results.methods.base import Result

_SAMPLE_DIMS = ("chain", "draw")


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


def first_groups(problem: Problem, run: Run) -> xr.DataTree:
    """The draws, the sampler's statistics and the data."""
    draws = quantities.draws_dataset(problem, run.states)
    stats = xr.Dataset(
        {name: (_SAMPLE_DIMS, values.copy()) for name, values in run.stats.items()}, {d: draws[d] for d in _SAMPLE_DIMS}
    )
    return _tree({"posterior": marked(draws), "sample_stats": stats} | storage.data_groups(problem))


class Groups(Result):
    """The methods of `Posterior` that compute ArviZ's groups."""

    idata: xr.DataTree
    priors: Priors
    settings: dict[str, Any]

    def _per_date(self, states: Array, compute: Callable[[Array], Array]) -> Array:
        flat = pooled(states)
        values = np.concatenate([compute(flat[part]) for part in batches(len(flat), self._problem.design.X.size)])
        return values.reshape(*states.shape[:2], *values.shape[1:])

    def _kept(self, draws: int) -> Array:
        """The numbers of at most `draws` evenly spaced draws in a chain, if a panel for each fits in memory."""
        chains, length, _ = self._states.shape
        kept = np.arange(length)[:: -(-length // check_count("draws", draws, 1))]
        check_size(chains * len(kept), len(self._problem.time), self._problem.spec.n_cells, "draws")
        return kept

    def add_log_likelihood(self) -> xr.DataTree:
        """Add each date's log-likelihood, and the log prior, to `idata`, for ``az.loo`` and ``az.psense``.

        It returns `idata`. An extended PyMC model gets no log prior, since its added terms are not known here.
        """
        problem, design = self._problem, self._problem.design
        values = self._per_date(self._states, lambda part: pointwise_log_likelihood(part, design.spec, design.rows))
        labelled = problem.label(values + design.log_jacobian, (*_SAMPLE_DIMS, "time"), time=problem.fitted_time)
        self.idata["log_likelihood"] = xr.DataTree(_described(labelled.to_dataset(name="X")))
        if not self.settings["extended"]:
            terms, shape = log_prior_terms(pooled(self._states), design.spec, self.priors), self._states.shape[:2]
            group = xr.Dataset({name: problem.label(term.reshape(shape), _SAMPLE_DIMS) for name, term in terms.items()})
            self.idata["log_prior"] = xr.DataTree(_described(group))
        return self.idata

    def add_posterior_predictive(self, draws: int = 100, *, seed: Seed = None) -> xr.DataTree:
        """Add one-step-ahead replicates of X, for at most `draws` draws a chain, to `idata`, and return it."""
        problem, design = self._problem, self._problem.design
        rng, kept = np.random.default_rng([recordable(seed, self.seed), 103]), self._kept(draws)

        def replicate(part: Array) -> Array:
            errors = colour(rng.standard_normal((len(part), design.n, *design.spec.dims)), part, design.spec)
            X = np.repeat(design.X[None], len(part), axis=0)
            X[:, -design.n :] += (errors - design.rows.residuals(part, design.spec)) * design.units.cell_scales
            return X

        values = self._per_date(self._states[:, kept], replicate)
        labelled = problem.label(values, (*_SAMPLE_DIMS, "time", "row", "col"), time=problem.time, draw=kept)
        self.idata["posterior_predictive"] = xr.DataTree(_described(labelled.to_dataset(name="X")))
        return self.idata

    def by_cell(self, draws: int = 250, *, seed: Seed = None) -> xr.DataTree:
        """A DataTree for ``az.loo_pit``, in which an observation is one cell at one date, not a whole date.

        Each cell is predicted from the past and from the same date's later cells, read row by row, so a date's
        log-likelihoods sum to its own. Every group has the same draws, at most `draws` a chain.
        """
        problem, design, spec = self._problem, self._problem.design, self._problem.spec
        rng, kept = np.random.default_rng([recordable(seed, self.seed), 104]), self._kept(draws)
        states, observed = self._states[:, kept], problem.panel[-design.n :]
        # The roots are triangular, so each whitened error is that of a cell given the later ones.
        white = self._per_date(states, lambda part: whitened_residuals(part, spec, design.rows))
        one, two = (np.abs(np.diagonal(side.root, axis1=-2, axis2=-1)) for side in unpack(states, spec).sides)
        sd = design.units.cell_scales / (one[..., None, :, None] * two[..., None, None, :])
        values = {
            "log_likelihood": -0.5 * (white**2 + np.log(2 * np.pi)) - np.log(sd),
            "posterior_predictive": observed.to_numpy() + sd * (rng.standard_normal(white.shape) - white),
        }
        groups = {
            name: problem.label(value, (*_SAMPLE_DIMS, *DIMS), "X", time=problem.fitted_time, draw=kept)
            for name, value in values.items()
        }
        posterior = marked(quantities.draws_dataset(problem, states).assign_coords(draw=kept))
        groups["observed_data"] = observed.rename("X").copy()
        return _tree({"posterior": posterior} | {name: group.to_dataset() for name, group in groups.items()})
