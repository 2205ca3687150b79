"""Numba compilation, cached on disk, for the few functions that every message passes through."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing compiled here allocates, so reference counting (_nrt) would only slow the loops.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINE: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}

_COMPILED: dict[Callable[..., Any], Callable[..., Any]] = {}


def inline(function: Function) -> Function:
    """Mark a function that compiled code calls. It is compiled into each of its callers."""
    return cast(Function, numba.njit(**_INLINE)(function))


@intrinsic
def _prefetch(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, __: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        for_writing, keep_close, is_data = map(cgutils.int32_t, (1, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(data, cgutils.voidptr_t), for_writing, keep_close, is_data])

    return numba.void(array), emit


prefetch: Any = id if numba.config.DISABLE_JIT else _prefetch  # type: ignore[attr-defined]
"""In compiled code, tell the processor that the start of an array will be written soon."""


def compiled(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """Return `function` compiled for arguments like `example`, from the disk cache if it is there.

    The result skips Numba's type dispatch, which costs more than an agent's whole update.
    So every call, and every later example, must have the first example's dtypes, dimensions and layout.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    if function not in _COMPILED:
        _COMPILED[function] = _compile(function, tuple(numba.typeof(argument) for argument in example))
    return _COMPILED[function]


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    class Announce(event.Listener):
        def on_start(self, _: Any) -> None:
            _announce()

        def on_end(self, _: Any) -> None:
            pass

    # Numba names a cache file after its function. It notices edits to that function's file only, and
    # two processes that add variants to one file at once can swap them. So each gets a name of its own.
    variant = repr((_fingerprint(), signature, [cell.cell_contents for cell in function.__closure__ or ()]))
    function.__qualname__ = f"{function.__name__}_{hashlib.sha256(variant.encode()).hexdigest()[:12]}"
    with event.install_listener("numba:compile", Announce()):
        # A read-only install with no home folder, or a full disk, has nowhere to keep a cache.
        with suppress(RuntimeError, OSError):
            return cast(Callable[..., Any], numba.njit(cache=True, **_OPTIONS)(function).compile(signature))
        return cast(Callable[..., Any], numba.njit(**_OPTIONS)(function).compile(signature))


@cache
def _announce() -> None:
    logging.getLogger("gridgossip").info("Compiling the kernels. Later runs reuse them.")


@cache
def _fingerprint() -> str:
    """Digest every source file that holds code to compile."""
    package = Path(__file__).parent
    paths = sorted(
        path for name in ("networks", "averaging", "engines") for path in package.glob(f"{name}/*.py")
    )
    sources = [source for path in paths if b"@inline" in (source := path.read_bytes())]
    return hashlib.sha256(b"".join(sources)).hexdigest()
