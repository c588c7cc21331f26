"""What numba's own Python has no words for. Only kernels can call them, and they check nothing."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

trailing_zeros: Any = numbers.trailing_zeros  # Numba's own, whose type stub asks for an argument too many.

_intrinsic: Callable[..., Any] = intrinsic
_BYTES, _INT32 = cgutils.voidptr_t, cgutils.int32_t


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Begin to load an entry of a contiguous array into the cache, and do not wait for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entry = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, _INT32, _INT32, _INT32])
        to_read, into_all_levels, as_data = _INT32(0), _INT32(3), _INT32(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(entry, _BYTES), to_read, into_all_levels, as_data])

    return types.void(array, types.intp), generate


@_intrinsic
def views_at(_: Any, batch: Any, index: Any) -> Any:
    """One copy of a batch: the same named tuple, with `array[index]` for each of its arrays.

    The views hold no reference, so call it only with `allocates=False`.
    """
    views = [array.copy(ndim=array.ndim - 1) for array in batch]
    one = types.BaseTuple.from_types(views, batch.instance_class)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = []
        for view, kind, array in zip(views, batch, cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            take = context.get_function(operator.getitem, view(kind, types.intp))
            parts.append(take(builder, (array, arguments[1])))
        return context.make_tuple(builder, one, parts)

    return one(batch, types.intp), generate
