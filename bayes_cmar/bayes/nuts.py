"""NUTS, by nutpie, on the whitened chart around one mode."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_cmar.bayes import nuts_kernels
from bayes_cmar.bayes.target import LocalPosterior
from bayes_cmar.core.spec import Array
from bayes_cmar.support.jit import callback


def run_nutpie(compiled: Any, rng: np.random.Generator, **settings: Any) -> xr.DataTree:
    """nutpie's trace, or an exception: its own `sample` returns a partial trace on Ctrl-C."""
    import nutpie

    sampler = nutpie.sample(compiled, seed=int(rng.integers(2**31)), save_warmup=False, blocking=False, **settings)
    try:
        return sampler.wait()
    except BaseException:
        sampler.cancel()
        raise


def sample_statistics(trace: xr.DataTree) -> dict[str, Array]:
    """The statistics that ArviZ reads, under its names."""
    names = {
        "diverging": "diverging",
        "energy": "energy",
        "logp": "lp",
        "depth": "tree_depth",
        "n_steps": "n_steps",
        "step_size": "step_size",
        "mean_tree_accept": "acceptance_rate",
    }
    return {new: trace["sample_stats"][old].to_numpy() for old, new in names.items()}


def sample_nuts(local: LocalPosterior, rng: np.random.Generator, **settings: Any) -> tuple[Array, dict[str, Array]]:
    """States (chains, draws, size) and sample statistics. `settings` go to `nutpie.sample`."""
    from nutpie.compile_pymc import CompiledPyMCModel

    dimension = len(local.directions)
    # nutpie calls these two C functions from its own threads, without Python, as it does those that
    # it compiles from a PyMC graph. Ours serve every shape of model, so they are compiled only once.
    compiled = CompiledPyMCModel(
        compiled_logp_func=callback(nuts_kernels.log_density_at, nuts_kernels.LOG_DENSITY_SIGNATURE),
        compiled_expand_func=callback(nuts_kernels.record, nuts_kernels.RECORD_SIGNATURE),
        initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-1, 1, dimension),
        user_data=nuts_kernels.pack(local.centre, local.directions, *local.arguments),
        n_expanded=dimension,
        shape_info=(["x"], [slice(dimension)], [(dimension,)]),
        _n_dim=dimension,
        _shapes={"x": (dimension,)},
        _coords={},
        dims={},
        shared_data={},
        shared_var_keys={},
        logp_func=None,
        expand_func=None,
    )
    trace = run_nutpie(compiled, rng, **settings)
    return local.states(trace["posterior"]["x"].to_numpy()), sample_statistics(trace)
