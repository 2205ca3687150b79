"""MATPOWER cases in .m and .mat files."""

import io
import struct
import warnings
import zlib
from collections.abc import Mapping
from typing import Any

from gridgossip.errors import InputError
from gridgossip.inputs.text import MAX_FILE_BYTES

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a zlib-compressed variable


def case_among(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the case in a MATLAB workspace: a struct of any name or, in version 1, the loose tables."""
    structs = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(structs) > 1:
        raise InputError(f"it holds several cases: {', '.join(structs)}. Keep only one.")
    return variables[structs[0]] if structs else variables


def read_mat(content: bytes) -> dict[str, Any]:
    """Return the variables of a MAT-file, with structs as dicts."""
    from scipy.io import loadmat

    if content.startswith((b"MATLAB 7.3", b"# Created by Octave")):
        raise InputError(
            "this kind of MAT-file is not read. Save the case with: save('-v7', 'case.mat', 'mpc')"
        )
    try:
        _check_unpacked_size(content)
        with warnings.catch_warnings(action="error"):  # SciPy only warns of a variable that it cannot read
            return dict(loadmat(io.BytesIO(content), simplify_cells=True))
    except InputError:
        raise
    except Exception as error:  # SciPy has no one error for a damaged file
        raise InputError(
            f"it is not a readable MAT-file ({error}). Save the case again with savecase."
        ) from None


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
