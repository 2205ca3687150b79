"""A function with everything that it refers to: its helpers, theirs, and their constants.

Numba calls only functions that are decorated for it, and its cache notices edits to one file only.
Following the references ourselves lets a helper be any plain function, and keys the cache on all of them.
"""

import dis
import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import cached_property, lru_cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, cast

import numpy as np

from gridgossip.errors import InputError

Dotted = tuple[str, ...]
"""A name and the attributes that follow it, as in `gridgossip.output_at`."""

_KNOWN_TO_NUMBA = {"builtins", "cmath", "math", "numba", "numpy", "operator", "_operator", "scipy"}
_OURS = ("gridgossip.errors", "gridgossip.jit.intrinsics")


class Program:
    """`bindings` replace global names in the module of `function`."""

    def __init__(self, function: Callable[..., Any], bindings: Mapping[str, Any]) -> None:
        self.main: Any = function
        self.bindings = bindings
        self.references: dict[FunctionType, dict[Dotted, Any]] = {}
        """For the function and each helper, what its names stand for."""
        self.repeatable = True
        """Whether the digest means the same in another process."""
        self._follow(cast(FunctionType, function))

    def digest(self, *more: Any) -> str:
        """Differs whenever the compiled code could, or the `repr` of `more` does."""
        numbers = {function: k for k, function in enumerate(self.references)}
        parts = [repr(more)]
        for function, used in self.references.items():
            parts += _code_digest(function.__code__), self._describe(function.__defaults__, numbers)
            parts += [f"{'.'.join(path)}={self._describe(value, numbers)}" for path, value in used.items()]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:24]

    @cached_property
    def is_recursive(self) -> bool:
        calls = {
            function: [value for value in used.values() if isinstance(value, FunctionType)]
            for function, used in self.references.items()
        }
        try:
            TopologicalSorter(calls).prepare()
        except CycleError:
            return True
        return False

    def copies(self, decorate: Callable[[FunctionType], Any], suffix: str = "") -> dict[FunctionType, Any]:
        """A decorated copy of each function, which calls the copies of the others."""
        plain = {}
        for function in self.references:
            code = function.__code__
            cells = tuple(CellType() for _ in code.co_freevars)
            # Numba's cache imports a function's module by name, which a user's may not have.
            plain[function] = FunctionType(code, {"__name__": __name__}, None, function.__defaults__, cells)
            plain[function].__qualname__ = code.co_name + suffix
        copies = {function: decorate(copy) for function, copy in plain.items()}
        for function, used in self.references.items():
            names: dict[str, Any] = {}
            for path, value in used.items():
                scope = names
                for name in path[:-1]:
                    scope = vars(scope.setdefault(name, ModuleType(name)))
                scope[path[-1]] = copies.get(value, value) if isinstance(value, FunctionType) else value
            for name, cell in zip(
                function.__code__.co_freevars, plain[function].__closure__ or (), strict=True
            ):
                cell.cell_contents = names.pop(name, None)
            plain[function].__globals__.update(names)
        return copies

    def _follow(self, function: FunctionType) -> None:
        self.references[function] = used = {}
        scope = dict(self.bindings) if function.__globals__ is self.main.__globals__ else {}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not filled yet
                scope[name] = cell.cell_contents
        for path in _paths(function.__code__):
            if path[0] not in scope and path[0] not in function.__globals__:
                continue  # a built-in
            value, length = scope[path[0]] if path[0] in scope else function.__globals__[path[0]], 1
            _refuse_shared_stream(function, value, path)
            while length < len(path) and _is_namespace(value) and hasattr(value, path[length]):
                value, length = getattr(value, path[length]), length + 1
            used[path[:length]] = value = getattr(value, "py_func", value)
            if isinstance(value, FunctionType) and value not in self.references and not _is_known(value):
                self._follow(value)

    def _describe(self, value: Any, numbers: Mapping[FunctionType, int]) -> str:
        if isinstance(value, FunctionType) and value in numbers:
            return f"#{numbers[value]}"
        if isinstance(value, tuple):
            return f"{getattr(value, '_fields', '')}({','.join(self._describe(v, numbers) for v in value)})"
        if value is None or isinstance(value, str | bytes | int | float | complex | Enum):
            return repr(value)
        if isinstance(value, np.ndarray | np.generic):
            return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        if (
            isinstance(value, np.ufunc)
            or _home(value) in _OURS
            or (_is_known(value) and hasattr(value, "__name__"))
        ):
            return f"{getattr(value, '__module__', '')}.{value.__name__}"
        self.repeatable = False
        _KEPT_ALIVE[id(value)] = value
        return f"@{id(value)}"


_KEPT_ALIVE: dict[int, Any] = {}  # so that an id in a digest is never another object's


def attributes_used(*functions: Callable[..., Any]) -> set[str]:
    """The name of every attribute that these functions or their helpers may read or write."""
    helpers = {helper for function in functions for helper in Program(function, {}).references}
    return {name for helper in helpers for code in nested(helper.__code__) for name in code.co_names}


def attributes_written(function: Callable[..., Any]) -> Iterator[tuple[str, str]]:
    """The place and the name of each attribute that this function or a helper assigns to."""
    for helper in Program(function, {}).references:
        yield from _assignments(helper.__code__)


@lru_cache(maxsize=4096)
def _assignments(code: CodeType) -> list[tuple[str, str]]:
    stores = (
        each for inner in nested(code) for each in dis.get_instructions(inner) if each.opname == "STORE_ATTR"
    )
    return [(place_of(code, store), store.argval) for store in stores]


def place_of(code: CodeType, instruction: dis.Instruction) -> str:
    return f"{Path(code.co_filename).name}, line {instruction.positions and instruction.positions.lineno}"


def nested(code: CodeType) -> Iterator[CodeType]:
    """This code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


@lru_cache(maxsize=4096)
def _paths(code: CodeType) -> list[Dotted]:
    paths: list[Dotted] = []
    for inner in nested(code):
        is_open = False
        for instruction in dis.get_instructions(inner):
            operation, name = instruction.opname, instruction.argval
            if operation == "LOAD_GLOBAL" or (operation == "LOAD_DEREF" and name in code.co_freevars):
                paths.append((name,))
                is_open = True
            elif is_open and operation in ("LOAD_ATTR", "LOAD_METHOD"):
                paths[-1] += (name,)
            elif operation != "EXTENDED_ARG":
                is_open = False
    return sorted(set(paths))


@lru_cache(maxsize=4096)
def _code_digest(code: CodeType) -> str:
    """Without file names and line numbers, which change when a notebook restarts."""
    parts = [(c.co_code, c.co_names, c.co_varnames, c.co_freevars, c.co_exceptiontable) for c in nested(code)]
    constants = [repr(each) for c in nested(code) for each in c.co_consts if not isinstance(each, CodeType)]
    return hashlib.sha256(repr((parts, constants)).encode()).hexdigest()


def _home(value: Any) -> str:
    if isinstance(value, FunctionType):
        return value.__module__ or ""
    if isinstance(value, ModuleType):
        return value.__name__
    owner = getattr(value, "__self__", None)  # `random.random` is a method of a hidden object
    return getattr(value, "__module__", None) or type(value if owner is None else owner).__module__


def _is_known(value: Any) -> bool:
    return _home(value).partition(".")[0] in _KNOWN_TO_NUMBA


def _is_namespace(value: Any) -> bool:
    return isinstance(value, ModuleType | type) and not _is_known(value) and not isinstance(value, type(Enum))


def _refuse_shared_stream(function: FunctionType, value: Any, path: Dotted) -> None:
    home = f"{_home(value)}.{'.'.join(path[1:])}."
    if home.startswith(("random.", "numpy.random.")):
        raise InputError(
            f"{function.__name__} uses {'.'.join(path)}, whose draws the seed does not fix. "
            "Use gridgossip.uniform(me), normal(me) or laplace(me)."
        )
