"""A compiled PyMC model whose large variables stay out of nutpie's trace."""

import ctypes
from collections.abc import Callable, Collection
from itertools import count
from typing import Any

import numpy as np

from bayes_cmar.core.spec import Array

SUMMARY = "summary of the draw"
# Takes the number of a chain's step, with the warm-up counted, and the variables there.
type Summariser = Callable[[int, dict[str, Array]], Array]


def _pointer(array: Array) -> Any:
    return ctypes.byref(ctypes.c_double.from_buffer(array))


def recorded(compiled: Any, traced: Collection[str], summarise: Summariser, length: int) -> Any:
    """nutpie's `compiled` PyMC model, whose trace has only `traced` and a `SUMMARY` of this `length`.

    nutpie itself stores every free variable at every step. Its two C functions release the GIL when called through
    ctypes, so the chains still run side by side.
    """
    from nutpie.compiled_pyfunc import from_pyfunc

    density, expand = compiled.compiled_logp_func.ctypes, compiled.compiled_expand_func.ctypes
    size, data = compiled.n_dim, compiled.user_data.ctypes.data
    shapes = {name: compiled.shapes[name] for name in traced} | {SUMMARY: (length,)}

    def log_density(x: Array) -> tuple[float, Array]:
        value, slope = ctypes.c_double(), np.zeros(size)
        failed = density(size, _pointer(np.array(x)), _pointer(slope), ctypes.byref(value), data)
        return -np.inf if failed else value.value, slope

    def for_chain(*_: int) -> Callable[[Array], dict[str, Array]]:
        numbers = count()

        def keep(x: Array) -> dict[str, Array]:
            flat = np.empty(compiled.n_expanded)
            if expand(size, flat.size, _pointer(np.array(x)), _pointer(flat), data):
                raise FloatingPointError("the PyMC model's variables could not be computed at a draw")
            values = {name: flat[part].reshape(shape) for name, part, shape in zip(*compiled.shape_info, strict=True)}
            return {name: values[name].copy() for name in traced} | {SUMMARY: summarise(next(numbers), values)}

        return keep

    return from_pyfunc(
        size,
        lambda: log_density,
        for_chain,
        [np.dtype(float) for _ in shapes],
        list(shapes.values()),
        list(shapes),
        coords=compiled.coords,
        dims={name: dims for name, dims in compiled.dims.items() if name in shapes},
        make_initial_point_fn=compiled.initial_point_func,
    )
