"""Running a user's Python file as a script is run: the modules beside it can be imported."""

import hashlib
import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from gridgossip.errors import InputError
from gridgossip.inputs.schema import locate
from gridgossip.inputs.text import read_text

_PREFIX = "gridgossip_file_"

_loaded: dict[tuple[Path, str], ModuleType] = {}
_beside: dict[ModuleType, dict[ModuleType, bytes]] = {}
"""For each file, the modules that it imported from its folder, with their text."""


def load_file(file: str) -> ModuleType:
    """Run a file, once for each version of its text and of the modules beside it."""
    text, path = read_text(file), locate(file).absolute()
    known = _loaded.get((path, text))
    if known and all(_source(module) == source for module, source in _beside[known].items()):
        return known
    module = ModuleType(_PREFIX + hashlib.sha256(f"{path}\0{text}\0{len(_beside)}".encode()).hexdigest()[:16])
    module.__file__, sys.modules[module.__name__] = str(path), module
    try:
        with _importing_from(path.parent) as _beside[module]:
            exec(compile(text, path, "exec"), vars(module))
    except Exception as error:
        del sys.modules[module.__name__]
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        where = f", line {frames[-1].lineno}" if frames else ""
        raise InputError(f"{file}{where}: {type(error).__name__}: {error}. Mend the file.") from error
    _loaded[path, text] = module
    return module


def modules_beside(module: ModuleType | None) -> list[ModuleType]:
    """Those that a user's file imported from its folder. A worker may not find them by their names."""
    return list(_beside.get(module, ())) if module else []


@contextmanager
def _importing_from(folder: Path) -> Iterator[dict[ModuleType, bytes]]:
    # Another folder's `helper`, or an earlier version of this one's, must not stand in for it.
    for module in (module for modules in _beside.values() for module in modules):
        if sys.modules.get(module.__name__) is module:
            del sys.modules[module.__name__]
    importlib.invalidate_caches()
    before, no_bytecode, found = set(sys.modules), sys.dont_write_bytecode, dict[ModuleType, bytes]()
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # whose date is too coarse to show a quick edit
    try:
        yield found
    finally:
        sys.dont_write_bytecode = no_bytecode
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # for an import within a function
        for name in sys.modules.keys() - before:
            top = name.partition(".")[0]
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            if top != "gridgossip" and (file == folder / f"{top}.py" or file.is_relative_to(folder / top)):
                found[sys.modules[name]] = _source(sys.modules[name])


def _source(module: ModuleType) -> bytes:
    with suppress(OSError):
        return Path(module.__file__ or "").read_bytes()
    return b""
