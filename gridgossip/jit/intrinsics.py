"""Three things that only compiled code can do."""

from typing import Any

from llvmlite import ir as llvm
from numba.core import cgutils, types
from numba.extending import intrinsic


@intrinsic
def _call_at(_: Any, where: Any, arguments: Any) -> Any:
    """Call the function at an `address`. Neither is compiled again for the other."""

    def emit(context: Any, builder: Any, __: Any, values: Any) -> None:
        kinds, convention = tuple(arguments), context.call_conv
        function = builder.inttoptr(values[0], convention.get_function_type(types.none, kinds).as_pointer())
        given = [builder.extract_value(values[1], k) for k in range(len(kinds))]
        status, _ = convention.call_function(builder, function, types.none, kinds, given)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)

    return types.void(where, arguments), emit


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Tell the processor that `array[index]` will be written soon. It need not exist."""

    def emit(context: Any, builder: Any, __: Any, values: Any) -> None:
        place = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        for_writing, keep_close, is_data = map(cgutils.int32_t, (1, 3, 1))
        kind = llvm.FunctionType(llvm.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(place, cgutils.voidptr_t), for_writing, keep_close, is_data])

    return types.void(array, types.int64), emit


@intrinsic
def _copy(_: Any, target: Any, place: Any, source: Any, start: Any, count: Any) -> Any:
    """`target[place:][:count] = source[start:][:count]`, for arrays that do not overlap, with no checks."""

    def emit(context: Any, builder: Any, __: Any, values: Any) -> None:
        to, origin = (
            builder.gep(context.make_array(target)(context, builder, values[k]).data, [values[k + 1]])
            for k in (0, 2)
        )
        cgutils.raw_memcpy(builder, to, origin, values[4], target.dtype.bitwidth // 8)

    return types.void(target, types.int64, target, types.int64, types.int64), emit


call_at: Any = _call_at
prefetch: Any = _prefetch
copy: Any = _copy
