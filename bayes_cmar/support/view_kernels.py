"""Cheap views of arrays inside kernels.

numba counts references and reshapes through a call to C, which is slow beside the arithmetic of small matrices.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import make_array, populate_array


@intrinsic
def view(_: Any, array: Any, start: Any, shape: Any) -> Any:
    """The entries of a contiguous array from flat position `start`, in the given `shape`. Not checked."""
    result = types.Array(array.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = make_array(array)(context, builder, arguments[0])
        lengths = cgutils.unpack_tuple(builder, arguments[2])
        strides = [source.itemsize]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        out = make_array(result)(context, builder)
        data = builder.gep(source.data, [arguments[1]])
        populate_array(out, data, lengths, strides, source.itemsize, source.meminfo)
        context.nrt.incref(builder, result, out._getvalue())
        return out._getvalue()

    return result(array, types.intp, types.UniTuple(types.intp, len(shape))), generate


@intrinsic
def borrow(_: Any, value: Any) -> Any:
    """`value`, an array or nested tuple, without reference counts. Only for what the caller keeps alive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def strip(kind: Any, item: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                parts = zip(kind, cgutils.unpack_tuple(builder, item), strict=True)
                return context.make_tuple(builder, kind, [strip(*part) for part in parts])
            if isinstance(kind, types.Array):
                array = make_array(kind)(context, builder, item)
                array.meminfo = cgutils.get_null_value(array.meminfo.type)
                return array._getvalue()
            return item

        return strip(value, arguments[0])

    return value(value), generate
