"""Compiles a program once, and says where it went wrong if Numba cannot."""

import hashlib
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import compiler, event, ir, types

from gridgossip.errors import GridgossipError
from gridgossip.jit.cache import Entry
from gridgossip.jit.explaining import explain
from gridgossip.jit.program import Program
from gridgossip.notices import logger

DISABLED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

_UNCHECKED = tuple(f"gridgossip.{part}." for part in ("engines", "networks", "privacy", "protocols.zonal"))
"""The machinery. An algorithm is checked for bad indices and divisions by zero, as it is in Python."""

_RESULTS: dict[str, Any] = {}
_spent_s = 0.0


class Uncompilable(GridgossipError):
    """The message names the line and the cause."""


def compiled(function: Callable[..., Any], *example: Any, **bindings: Any) -> Callable[..., Any]:
    """`function` compiled for arguments like `example`, with `bindings` as global names of its module.

    A bound function must never be handed arguments that overlap. The result skips Numba's type dispatch,
    which costs more than an agent's whole update, so every call must have the example's dtypes, dimensions
    and layout. Raises `Uncompilable`.
    """
    if DISABLED:
        plain = interpreted(function, **bindings)
        return lambda *arguments: plain(*map(_with_attributes, arguments))
    entry_point: Callable[..., Any] = _result(Program(function, bindings), example).entry_point
    return entry_point


def address(function: Callable[..., None], *example: Any) -> int:
    """Where `function`, compiled for arguments like `example`, lies in memory, for `call_at`."""
    result = _result(Program(function, {}), example)
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def interpreted(function: Callable[..., Any], **bindings: Any) -> Callable[..., Any]:
    """`function` as plain Python, with `bindings` as global names of its module."""
    program = Program(function, bindings)
    copy: Callable[..., Any] = program.copies(lambda plain: plain)[program.main]
    return copy


def compiling_s() -> float:
    """The CPU time spent so far on compiling, and on loading from the cache."""
    return _spent_s


def _result(program: Program, example: tuple[Any, ...]) -> Any:
    global _spent_s
    started = time.thread_time()
    try:
        key = program.digest(_kinds(example), _compiler_version())
        if key not in _RESULTS:
            with event.install_listener("numba:compile", _Announcer()), warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                _RESULTS[key] = _compile(program, tuple(map(numba.typeof, example)), key)
        return _RESULTS[key]
    finally:
        _spent_s += time.thread_time() - started


def _compile(program: Program, signature: tuple[Any, ...], key: str, allocates: bool = False) -> Any:
    """Counting references would slow the loops, so only a program that allocates gets that."""

    def decorate(function: FunctionType) -> Any:
        checked = function.__code__ in algorithm
        inner = function.__code__ is not program.main.__code__
        return numba.jit(  # type: ignore[call-overload]
            function,
            nopython=True,
            boundscheck=checked,
            error_model="python" if checked else "numpy",
            forceinline=inner,
            no_cpython_wrapper=inner,
            no_cfunc_wrapper=True,
            _nrt=allocates,
            pipeline_class=_Disjoint if function.__code__ in bound else None,
        )

    algorithm = {f.__code__ for f in program.references if not str(f.__module__).startswith(_UNCHECKED)}
    bound = {getattr(value, "__code__", None) for value in program.bindings.values()}
    # Each variant has a name, and so a file, of its own: two processes that add to one file can swap them.
    copies = program.copies(decorate, f"_{key}")
    main, entry = copies[program.main], None
    if program.repeatable:
        with suppress(RuntimeError, OSError):  # as for a read-only install with no home folder
            entry = Entry(main)
    try:
        with suppress(OSError):  # a full disk, by when the function is compiled
            main.compile(signature)
        result = main.overloads[signature]
    except Exception as error:
        if not allocates and "NRT" in str(error):
            return _compile(program, signature, key, allocates=True)
        raise Uncompilable(explain(error, copies)) from error
    for function, dispatcher in copies.items():
        for place, field in _truncations(dispatcher) if function.__code__ in algorithm else ():
            raise Uncompilable(f"{place}: {field} is declared as an integer, but is given a float")
    if entry:
        entry.seal()
    return result


def _truncations(dispatcher: Any) -> Iterator[tuple[str, str]]:
    """Where a float is written to an integer field, which compiled code would cut off in silence."""
    for result in dispatcher.overloads.values():
        kinds = getattr(result.type_annotation, "typemap", {})
        for block in getattr(result.type_annotation, "blocks", {}).values():
            for write in block.find_insts(ir.SetAttr):
                field, value = kinds[write.target.name].typeof(write.attr), kinds[write.value.name]
                if isinstance(field, types.Integer) and isinstance(value, types.Float):
                    yield f"{Path(write.loc.filename).name}, line {write.loc.line}", write.attr


def _kinds(value: Any) -> Any:
    """What decides the Numba type of an argument. Asking Numba takes longer than a short run."""
    if isinstance(value, tuple):
        return (getattr(value, "_fields", ()), *map(_kinds, value))
    return (_dtype_text(value.dtype), value.ndim) if isinstance(value, np.ndarray) else type(value).__name__


@cache
def _compiler_version() -> tuple[str, str, bytes]:
    sources = b"".join(
        Path(__file__).with_name(name).read_bytes() for name in ("compiler.py", "intrinsics.py")
    )
    return sys.version, numba.__version__, hashlib.sha256(sources).digest()


_dtype_text = cache(str)


def _with_attributes(value: Any) -> Any:
    return value.view(np.recarray) if isinstance(value, np.ndarray) and value.dtype.names else value


class _Disjoint(compiler.Compiler):
    """For a function whose arguments never overlap, so that writing to one need not reload the others."""

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.noalias = True
        return super().compile_extra(function)  # type: ignore[no-untyped-call]


class _Announcer(event.Listener):
    def on_start(self, _: Any) -> None:
        _announce()

    def on_end(self, _: Any) -> None:
        pass


@cache
def _announce() -> None:
    logger.info("Compiling. Later runs reuse the result.")
