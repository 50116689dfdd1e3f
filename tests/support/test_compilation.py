"""Kernels are compiled once, whatever the data."""

import sys

import numpy as np
from helpers import panel
from numba.core.dispatcher import Dispatcher
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorConstant

import bayes_cmar as bc
from bayes_cmar.support.jit import callback


def use(X, ranks, **options):
    model = bc.CMAR(X, ranks, **options)
    for sampler in ("nuts", "tempering"):
        post = model.sample(20, tune=20, sampler=sampler, seed=0, progress=False)
    post.forecast(2)
    post.test_exclusion("row", "r1")
    model.fit_lse(seed=0).impulse_response(2, row="r1")


def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("bayes_cmar.")]
    kernels = {value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)}
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}


def test_other_data_shapes_and_memory_layouts_compile_nothing():
    use(panel()[1], (2, 1))
    before, callbacks = compiled(), callback.cache_info().misses
    assert before
    frozen = np.asfortranarray(panel((3, 4), (1, 2), seed=1)[1], dtype=np.float32)
    frozen.flags.writeable = False
    use(frozen, (1, 2), diff_lags=2, deterministic="restricted_trend", seasons=4)
    use(panel((3, 1), (1, 1))[1][::2], np.array([1, 1], dtype=np.int32), diff_lags=0, deterministic="none")
    assert (compiled(), callback.cache_info().misses) == (before, callbacks)


def test_the_pymc_graph_holds_no_data_as_constants():
    """PyTensor's cache knows a graph by its operations and its constants."""

    def constants(seed):
        exog = np.random.default_rng(seed).normal(size=200)
        X = panel((3, 2), (1, 2), T=200, seed=seed)[1]
        graph = bc.CMAR(X, (1, 2), deterministic="restricted_trend", exog=exog).to_pymc()
        outputs = [graph.logp(), *graph.replace_rvs_by_values(graph.deterministics)]
        found = (np.asarray(v.data) for v in ancestors(outputs) if isinstance(v, TensorConstant))
        return {array.tobytes() for array in found}

    assert constants(0) == constants(1)
