"""NUTS on the PyMC graph, which a user may have extended."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr
from pymc.pytensorf import extract_obs_data

from bayes_cmar.bayes.convergence import convergence
from bayes_cmar.bayes.dominance import Dominance, dominance, rough_dominance
from bayes_cmar.bayes.graph.guards import check_intact, refuse_fixed
from bayes_cmar.bayes.graph.model import fingerprint
from bayes_cmar.bayes.graph.noise_draws import NoiseDraws
from bayes_cmar.bayes.graph.recording import SUMMARY, recorded
from bayes_cmar.bayes.graph.reported import STANDARDISED, noise_dims
from bayes_cmar.bayes.graph.unobserved import OBSERVED, UNOBSERVED, observed_values
from bayes_cmar.bayes.noise.choice import KRONECKER
from bayes_cmar.bayes.nuts import run_nutpie, sample_statistics
from bayes_cmar.bayes.prior.noise_graph import free_names
from bayes_cmar.bayes.run import Run, Settings
from bayes_cmar.bayes.target import LocalPosterior, Target
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.threads import single_threaded

_OURS = ("state", "alpha_factors", "precision_roots", "restricted_terms", "free_terms")
_OUR_PREFIXES = ("B_factors_", "beta1_chart", "beta2_chart", *STANDARDISED)


def _check_graph(model: Any, target: Target, reported: Collection[str]) -> None:
    """Raise unless draws from `model` are a posterior of the data of `target`, with every change honoured."""
    named, observed = getattr(model, "named_vars", {}), OBSERVED if target.design.missing.size else "X"
    if not {"fingerprint", "numbers", observed} <= set(named) or not np.array_equal(
        extract_obs_data(named["fingerprint"]), fingerprint(target, extract_obs_data(named["numbers"]))
    ):
        raise SpecificationError(
            "pymc_model must come from this model's own to_pymc(), with its 'numbers' and 'fingerprint' unchanged"
        )
    X = named[observed]
    if X not in model.observed_RVs or not np.array_equal(
        extract_obs_data(model.rvs_to_values[X]), observed_values(target.design)
    ):
        raise SpecificationError(
            f"{observed!r} in pymc_model no longer observes this model's data, which the result would describe. "
            "Build a CMAR on the other data, or call pm.sample"
        )
    refuse_fixed([value.name for value in model.observed_RVs if value.name in ("state", *reported, *STANDARDISED)])
    for value in X.owner.inputs:
        check_intact(value)


def _notes(target: Target, verdict: Dominance, extended: bool) -> list[str]:
    notes = ["NUTS sampled the PyMC model that was passed in." if extended else "NUTS was asked for."]
    if not verdict.single:
        # The verdict is on the built-in model with the paper's errors.
        limits = ["before the extension "] if extended else []
        limits += [] if target.noise == KRONECKER else ["with the paper's errors "]
        notes.append(f"It explores one mode only, but {'and '.join(limits)}{verdict.reason}.")
    return notes


def sample_extended(
    model: Any,
    target: Target,
    mle: Estimate,
    reported: Collection[str],
    settings: Settings,
    rng: np.random.Generator,
    *,
    extended: bool = True,
) -> tuple[Run, xr.Dataset]:
    """The run, and the draws of the variables that the user added. If not `extended`, the user passed in no model."""
    import nutpie

    if settings.sampler == "tempering":
        raise SpecificationError("tempering knows only the built-in model; an extended one is sampled by NUTS")
    reported = [*reported, *noise_dims(target.noise)]
    _check_graph(model, target, reported)
    ours = (*_OURS, *free_names(target.noise), *reported)
    added = [
        variable.name
        for variable in model.free_RVs + model.deterministics
        if variable.name not in ours and not variable.name.startswith(_OUR_PREFIXES)
    ]
    errors = NoiseDraws(target, mle.state, settings)
    with single_threaded():
        verdict = (
            rough_dominance(mle) if target.design.missing.size else dominance(LocalPosterior(target, mle.state), mle)
        )
        compiled = nutpie.compile_pymc_model(model, var_names=["state", *added, *errors.names])
        if errors.names:
            compiled = recorded(compiled, ["state", *added], errors.summarise, len(errors.columns))
        # Sigma and h add hundreds of coordinates that are white already, at which "low_rank" takes minutes to adapt.
        adaptation = "diag" if {"Sigma", "volatility"} & set(errors.names) else "low_rank"
        trace = run_nutpie(compiled, rng, adaptation=adaptation, **settings.for_nutpie)
    draws = trace["posterior"].to_dataset()
    states = draws["state"].to_numpy()
    noise, latent, extra = errors.gather(draws[SUMMARY].to_numpy()) if errors.names else ({}, {}, {})
    extra |= {
        f"{name}[{i}]": series
        for name in added
        for i, series in enumerate(np.moveaxis(draws[name].to_numpy().reshape(*states.shape[:2], -1), -1, 0))
    }
    # pm.do may have fixed some.
    extra = {name: series for name, series in extra.items() if np.ptp(series) != 0}
    status = convergence(states, target.spec, mle.state, extra)
    notes, stats = _notes(target, verdict, extended), sample_statistics(trace)
    run = Run(states, stats, "nuts", status, notes, not verdict.single, noise, latent, errors.step)
    if target.design.missing.size:
        if UNOBSERVED not in added:
            raise SpecificationError(
                f"{UNOBSERVED!r} in pymc_model must stay a free variable. Put known values in the data"
            )
        run.latent["imputed"] = draws[UNOBSERVED].to_numpy()[:, :: errors.step]
    return run, draws[[name for name in added if name != UNOBSERVED]]
