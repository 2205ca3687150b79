"""Compiling plain Python functions with Numba, together with all that they call."""

from gridgossip.jit.compiler import DISABLED, Partial, Uncompilable, cold, compiled, compiling_s, interpreted
from gridgossip.jit.program import attributes_used, attributes_written

__all__ = [
    "DISABLED",
    "Partial",
    "Uncompilable",
    "attributes_used",
    "attributes_written",
    "cold",
    "compiled",
    "compiling_s",
    "interpreted",
]
