"""Compiling plain Python functions with Numba, together with all that they call."""

from gridgossip.jit.compiler import DISABLED, Partial, Uncompilable, compiled, compiling_s, interpreted
from gridgossip.jit.program import attributes_used, attributes_written

__all__ = [
    "DISABLED",
    "Partial",
    "Uncompilable",
    "attributes_used",
    "attributes_written",
    "compiled",
    "compiling_s",
    "interpreted",
]
