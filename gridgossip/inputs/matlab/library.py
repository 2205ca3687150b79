"""Every function and constant that a case file may use."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gridgossip.errors import InputError
from gridgossip.inputs.matlab.values import Array, Value, array, check_shape, numbers, operate, scalar, whole


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
"""MATPOWER's column numbers, in the order that each function returns them: not always that of the columns."""

FIXED = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
"""Constants that a file may not redefine, because long tables are read without looking at variables."""

_CONSTANTS = FIXED | {"pi": np.pi, "eps": np.finfo(float).eps, "nargin": 0}

_ELEMENTWISE: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "floor": np.floor, "ceil": np.ceil, "isinf": np.isinf, "isnan": np.isnan,
    # MATLAB rounds halves away from zero, and NumPy to even.
    "round": lambda x: np.trunc(x) + np.trunc(2 * np.modf(x)[0]),
}  # fmt: skip


def _filled(fill: float, rows: Value, columns: Value | None = None) -> Array:
    shape = max(whole(rows), 0), max(whole(rows if columns is None else columns), 0)
    check_shape(*shape)
    return np.full(shape, fill)


def _size(value: Value, dimension: Value) -> Array:
    if whole(dimension) not in (1, 2):
        raise InputError("a table has the dimensions 1 and 2.")
    return scalar(array(value).shape[whole(dimension) - 1])


def _find(value: Value) -> Array:
    positions = np.flatnonzero(numbers(value).ravel(order="F")) + 1.0
    return positions[None, :] if len(numbers(value)) == 1 else positions[:, None]


def _reduce(operation: np.ufunc, value: Value) -> Array:
    table = numbers(value)
    if not table.size:
        raise InputError("the array is empty.")
    return np.asarray(operation.reduce(table, axis=int(len(table) == 1), keepdims=True))


# By name and number of arguments.
_FUNCTIONS: dict[tuple[str, int], Callable[..., Value]] = {
    ("true", 0): lambda: np.array([[True]]),
    ("false", 0): lambda: np.array([[False]]),
    ("struct", 0): dict,
    ("zeros", 1): partial(_filled, 0.0),
    ("zeros", 2): partial(_filled, 0.0),
    ("ones", 1): partial(_filled, 1.0),
    ("ones", 2): partial(_filled, 1.0),
    ("size", 2): _size,
    ("numel", 1): lambda value: scalar(array(value).size),
    ("length", 1): lambda value: scalar(max(array(value).shape) if array(value).size else 0),
    ("isempty", 1): lambda value: np.array([[not array(value).size]]),
    ("find", 1): _find,
    ("sum", 1): partial(_reduce, np.add),
    ("min", 1): partial(_reduce, np.fmin),
    ("max", 1): partial(_reduce, np.fmax),
    ("min", 2): partial(operate, "min"),
    ("max", 2): partial(operate, "max"),
}


def call(name: str, arguments: Sequence[Value]) -> Value:
    """Return the result of a function, or a constant."""
    if name in _CONSTANTS and not arguments:
        return scalar(_CONSTANTS[name])
    if name in _ELEMENTWISE and len(arguments) == 1:
        return _ELEMENTWISE[name](numbers(arguments[0]))
    if function := _FUNCTIONS.get((name, len(arguments))):
        return function(*arguments)
    raise InputError(f"{name} is not supported with {len(arguments)} arguments.")


FUNCTION_NAMES = frozenset({*_CONSTANTS, *_ELEMENTWISE, *(name for name, _ in _FUNCTIONS)})
