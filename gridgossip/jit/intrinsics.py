"""Things that only compiled code can do."""

from typing import Any

from llvmlite import ir as llvm
from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

LANES = 4


@intrinsic
def _call_at(_: Any, addresses: Any, more: Any) -> Any:
    """Call a `Partial` that returns nothing. Neither function is compiled again for the other."""

    def emit(context: Any, builder: Any, __: Any, values: Any) -> None:
        kinds, convention = (types.int64, more), context.call_conv
        code, fixed = cgutils.unpack_tuple(builder, values[0])
        function = builder.inttoptr(code, convention.get_function_type(types.none, kinds).as_pointer())
        status, _ = convention.call_function(builder, function, types.none, kinds, [fixed, values[1]])
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)

    return types.void(addresses, more), emit


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Tell the processor that `array[index]` will be written soon. It need not exist."""

    def emit(context: Any, builder: Any, __: Any, values: Any) -> None:
        place = _pointer(context, builder, array, *values)
        for_writing, keep_close, is_data = map(cgutils.int32_t, (1, 3, 1))
        kind = llvm.FunctionType(llvm.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(place, cgutils.voidptr_t), for_writing, keep_close, is_data])

    return types.void(array, types.int64), emit


@intrinsic
def _copy(_: Any, target: Any, place: Any, source: Any, start: Any, count: Any) -> Any:
    """`target[place:][:count] = source[start:][:count]`, for arrays that do not overlap, with no checks."""

    def emit(context: Any, builder: Any, __: Any, values: Any) -> None:
        to, origin = (_pointer(context, builder, target, *values[k : k + 2]) for k in (0, 2))
        cgutils.raw_memcpy(builder, to, origin, values[4], target.dtype.bitwidth // 8)

    return types.void(target, types.int64, target, types.int64, types.int64), emit


@intrinsic
def _copy_masked(_: Any, target: Any, place: Any, source: Any, start: Any, mask: Any, first: Any) -> Any:
    """As `copy` for `LANES` words, each `&` its word of `mask[first:]`. Numba would do them one by one."""

    def emit(context: Any, builder: Any, __: Any, values: Any) -> None:
        vector = llvm.VectorType(llvm.IntType(64), LANES).as_pointer()
        to, origin, bits = (
            builder.bitcast(_pointer(context, builder, target, *values[k : k + 2]), vector) for k in (0, 2, 4)
        )
        builder.store(builder.and_(builder.load(origin, align=8), builder.load(bits, align=8)), to, align=8)

    return types.void(*[target, types.int64] * 3), emit


@intrinsic
def _section(_: Any, array: Any, start: Any, count: Any) -> Any:
    """`array[start:][:count]`, which must lie within it. A slice would first clip both of its ends."""

    def emit(context: Any, builder: Any, __: Any, values: Any) -> Any:
        section = context.make_array(array)(context, builder, values[0])
        section.data = _pointer(context, builder, array, *values[:2])
        section.nitems = length = builder.zext(values[2], cgutils.intp_t)
        section.shape = cgutils.pack_array(builder, [length])
        return impl_ret_borrowed(context, builder, array, section._getvalue())

    return array(array, types.int64, types.uint32), emit


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


copy_masked: Any = _copy_masked
call_at: Any = _call_at
prefetch: Any = _prefetch
copy: Any = _copy
section: Any = _section
