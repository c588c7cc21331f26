"""Machine instructions that Python has no name for. Only kernels can call them, and they check nothing."""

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


def _entries(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Begin to load an entry of a contiguous array into the cache, and do not wait for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entry = builder.gep(_entries(context, builder, array, arguments[0]), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, _INT32, _INT32, _INT32])
        to_read, into_all_levels, as_data = _INT32(0), _INT32(3), _INT32(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(entry, _BYTES), to_read, into_all_levels, as_data])

    return types.void(array, types.intp), generate


@_intrinsic
def raise_to(_: Any, array: Any, index: Any, least: Any) -> Any:
    """In one atomic step, raise an entry of an int64 array to at least `least`, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = builder.gep(_entries(context, builder, array, arguments[0]), [arguments[1]])
        return builder.atomic_rmw("max", entry, arguments[2], "seq_cst")

    return types.int64(array, types.intp, types.int64), generate


@_intrinsic
def copy_rows(_: Any, sources: Any, targets: Any, row: Any) -> Any:
    """Copy the bytes of one row from each contiguous array of a tuple to the same row of another tuple's."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays = [cgutils.unpack_tuple(builder, each) for each in arguments[:2]]
        for source_kind, target_kind, source, target in zip(sources, targets, *arrays, strict=True):
            source = context.make_array(source_kind)(context, builder, source)
            length = builder.extract_value(source.shape, 0)
            size = builder.udiv(builder.mul(source.nitems, source.itemsize), length)
            target_row, source_row = (
                builder.gep(builder.bitcast(entries, _BYTES), [builder.mul(size, arguments[2])])
                for entries in (_entries(context, builder, target_kind, target), source.data)
            )
            # Not memcpy, which on AMD's Zen 3 is many times slower for some pairs of addresses.
            with cgutils.for_range(builder, size) as loop:
                byte = builder.load(builder.gep(source_row, [loop.index]))
                builder.store(byte, builder.gep(target_row, [loop.index]))

    return types.void(sources, targets, types.intp), generate
