"""Compiles a program once, and says where it went wrong if Numba cannot."""

import hashlib
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event, ir, types

from gridgossip.errors import GridgossipError
from gridgossip.jit.cache import Entry
from gridgossip.jit.explaining import explain
from gridgossip.jit.packing import packed, unpacking
from gridgossip.jit.pipelines import Cold, Disjoint, Helper, Main, for_any_number
from gridgossip.jit.program import Program
from gridgossip.notices import logger

DISABLED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

_UNCHECKED = tuple(f"gridgossip.{part}." for part in ("engines", "networks", "privacy", "protocols.zonal"))
"""The machinery. An algorithm is checked for bad indices and divisions by zero, as it is in Python."""

_RESULTS: dict[str, Any] = {}
_COLD: set[CodeType] = set()
_spent_s = 0.0

_Function = TypeVar("_Function", bound=Callable[..., Any])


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
    entry_point: Callable[..., Any] = _result(function, bindings, example).entry_point
    return entry_point


class Partial:
    """As `compiled`, for a function whose first arguments are `fixed`: arrays, integers and tuples of them.

    Those are packed once, since taking dozens of arrays from Python is slow to compile and slow to run.
    """

    def __init__(self, function: Callable[..., Any], fixed: tuple[Any, ...], *example: Any, **bindings: Any):
        self.call: Callable[[tuple[Any, ...]], Any]
        """It takes the further arguments as one tuple, and works for as long as this object lives."""
        if DISABLED:
            plain = compiled(function, **bindings)
            self.call = lambda more: plain(*fixed, *more)
            return
        self._result = _result(function, bindings, example, fixed)
        self._fixed, self._packed = fixed, packed(fixed)
        self._address = self._packed.ctypes.data
        self.call = partial(self._result.entry_point, self._address)

    def addresses(self) -> tuple[int, int]:
        """What other compiled code needs to call it with `call_at`, for as long as this object lives."""
        return _code_address(self._result.library, self._result.fndesc.llvm_func_name), self._address


def cold(helper: _Function) -> _Function:
    """Mark a helper that is seldom called. Not being inlined, it leaves the registers to the rest."""
    _COLD.add(helper.__code__)
    return helper


def interpreted(function: Callable[..., Any], **bindings: Any) -> Callable[..., Any]:
    """`function` as plain Python, with `bindings` as global names of its module."""
    program = Program(function, bindings)
    copy: Callable[..., Any] = program.copies(lambda plain: plain)[program.main]
    return copy


def compiling_s() -> float:
    """The CPU time spent so far on compiling, and on loading from the cache."""
    return _spent_s


def _result(
    function: Callable[..., Any],
    bindings: dict[str, Any],
    example: tuple[Any, ...],
    fixed: tuple[Any, ...] = (),
) -> Any:
    global _spent_s
    started = time.thread_time()
    try:
        program = Program(function, bindings)
        key = program.digest(_kinds((fixed, example)), _compiler_version())
        if key not in _RESULTS:
            with event.install_listener("numba:compile", _Announcer()), warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                _RESULTS[key] = _compile(program, fixed, example, key, program.is_recursive)
        return _RESULTS[key]
    finally:
        _spent_s += time.thread_time() - started


def _compile(
    program: Program, fixed: tuple[Any, ...], example: tuple[Any, ...], key: str, plainly: bool
) -> Any:
    """`plainly` is Numba's own way, which counts references. It is slower, but can recurse and allocate."""

    def decorate(function: FunctionType) -> Any:
        checked = function.__code__ in algorithm
        inner = function.__code__ in inlined
        is_cold = function.__code__ in _COLD
        pipeline = Cold if is_cold else Disjoint if function.__code__ in bound else Helper if inner else Main
        dispatcher = numba.jit(  # type: ignore[call-overload]
            function,
            nopython=True,
            boundscheck=checked,
            error_model="python" if checked else "numpy",
            forceinline=inner and not is_cold,
            no_cpython_wrapper=inner,
            no_cfunc_wrapper=True,
            _nrt=plainly,
            pipeline_class=None if plainly else pipeline,
        )
        return dispatcher if plainly else for_any_number(dispatcher)

    algorithm = {f.__code__ for f in program.references if not str(f.__module__).startswith(_UNCHECKED)}
    inlined = {f.__code__ for f in program.references if fixed or f is not program.main}
    bound = {getattr(value, "__code__", None) for value in program.bindings.values()}
    # Each variant has a name, and so a file, of its own: two processes that add to one file can swap them.
    copies = program.copies(decorate, f"_{key}")
    main, entry = copies[program.main], None
    signature = tuple(map(numba.typeof, (0, example) if fixed else example))
    if fixed:
        main = decorate(unpacking(main, fixed))
    if program.repeatable and not program.is_recursive:  # which would crash once loaded from the cache
        with suppress(RuntimeError, OSError):  # as for a read-only install with no home folder
            entry = Entry(main)
    try:
        with suppress(OSError):  # a full disk, by when the function is compiled
            main.compile(signature)
        result = main.overloads[signature]
    except Exception as error:
        if not plainly:  # Numba does not always say when a function allocates
            return _compile(program, fixed, example, key, plainly=True)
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
def _code_address(library: Any, name: str) -> int:
    return int(library.get_pointer_to_function(name))


@cache
def _compiler_version() -> tuple[str, str, bytes]:
    names = "compiler.py", "intrinsics.py", "packing.py", "pipelines.py"
    sources = b"".join(Path(__file__).with_name(name).read_bytes() for name in names)
    return sys.version, numba.__version__, hashlib.sha256(sources).digest()


_dtype_text = cache(str)


def _with_attributes(value: Any) -> Any:
    return value.view(np.recarray) if isinstance(value, np.ndarray) and value.dtype.names else value


class _Announcer(event.Listener):
    def on_start(self, _: Any) -> None:
        _announce()

    def on_end(self, _: Any) -> None:
        pass


@cache
def _announce() -> None:
    logger.info("Compiling. Later runs reuse the result.")
