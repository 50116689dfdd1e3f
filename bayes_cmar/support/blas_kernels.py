"""SciPy's BLAS and LAPACK routines, called straight from kernels. numba's own wrappers take seconds to compile.

A routine takes one tuple of its Fortran arguments, and returns the last if that is a whole number, as LAPACK's error
code is. Fortran stores matrices by columns, so it sees each of ours transposed.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic
from numba.np.arrayobj import make_array

# Fortran's options are letters.
N, T, L, U, V = map(ord, "NTLUV")


def _routine(library: str, name: str) -> Any:
    symbol, pointer = f"bayes_cmar_{name}", cgutils.voidptr_t
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def call(_: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            # On a little-endian machine, a pointer to 64 bits serves for a letter and for either size of integer.
            places = [
                make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else cgutils.alloca_once_value(builder, value)
                for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[0]), strict=True)
            ]
            kind = ir.FunctionType(ir.VoidType(), [pointer] * len(places))
            function = cgutils.get_or_insert_function(builder.module, kind, symbol)
            builder.call(function, [builder.bitcast(place, pointer) for place in places])
            return builder.load(places[-1]) if isinstance(arguments[-1], types.Integer) else cgutils.intp_t(0)

        return types.intp(arguments), generate

    call.__name__ = name
    return intrinsic(call)


dgemm, dgemv, dsyrk, dtrsm = (_routine("blas", name) for name in ("dgemm", "dgemv", "dsyrk", "dtrsm"))
dpotrf, dsyev = (_routine("lapack", name) for name in ("dpotrf", "dsyev"))
