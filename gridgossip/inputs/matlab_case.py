"""MATPOWER cases in .m and .mat files."""

import pickle
import struct
import subprocess
import sys
import zlib
from collections.abc import Mapping
from typing import Any

from gridgossip.errors import InputError
from gridgossip.inputs.text import MAX_FILE_BYTES

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a zlib-compressed variable
_PATIENCE_S = 60
# SciPy only warns of a variable that it cannot read, and then leaves it out.
_LOADER = """
import io, pickle, sys, warnings, scipy.io
warnings.simplefilter("error")
variables = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True)
pickle.dump(variables, sys.stdout.buffer)
"""


def case_among(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the case in a MATLAB workspace: a struct of any name or, in version 1, the loose tables."""
    structs = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(structs) > 1:
        raise InputError(f"it holds several cases: {', '.join(structs)}. Keep only one.")
    if structs:
        case: Mapping[str, Any] = variables[structs[0]]
        return case
    # Among loose tables, single numbers are a script's working values, such as the names of columns.
    return {
        name: value
        for name, value in variables.items()
        if name in ("baseMVA", "version", "bus_name") or not (name.startswith("__") or _is_single(value))
    }


def _is_single(value: Any) -> bool:
    return isinstance(value, int | float) or getattr(value, "size", None) == 1


def read_mat(content: bytes) -> dict[str, Any]:
    """Return the variables of a MAT-file, with structs as dicts."""
    if content.startswith((b"MATLAB 7.3", b"# Created by Octave")):
        raise InputError("this kind of MAT-file is not read. Save it with: save('-v7', 'case.mat', 'mpc')")
    try:
        _check_unpacked_size(content)
        # SciPy's compiled reader can crash or hang on a damaged file, so it gets a process of its own.
        command = [sys.executable, "-P", "-c", _LOADER]
        loader = subprocess.run(command, input=content, capture_output=True, timeout=_PATIENCE_S, check=True)
    except (zlib.error, subprocess.SubprocessError):
        raise InputError("it is not a readable MAT-file. Save the case again with savecase.") from None
    return dict(pickle.loads(loader.stdout))


def _check_unpacked_size(content: bytes) -> None:
    if not (order := {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])):
        return  # version 4, which has no compression
    position, room = _HEADER_BYTES, MAX_FILE_BYTES
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, position)
        position += 8 + size
        if kind == _COMPRESSED:
            room -= len(zlib.decompressobj().decompress(content[position - size : position], room + 1))
        if room < 0:
            raise InputError(
                f"it unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MiB. Save the case alone."
            )
