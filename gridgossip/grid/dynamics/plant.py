"""The grid through time, by the implicit trapezoidal rule with a Newton matrix that is seldom renewed."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridgossip.arrays import Floats
from gridgossip.errors import SolverError
from gridgossip.grid.dynamics.model import Load, Model, Point

COLLAPSED_PU = 0.3
"""A voltage below this has collapsed. One line's largest load leaves its far end at 0.5 or more."""

_MAX_ITERATIONS = 30
_RENEWAL_COST = 40  # iterations that take as long as one factorisation


class Collapse(SolverError):
    """The grid has lost synchronism or its voltage. The message is a clause that says where."""


class Plant:
    """Set `output`, then `step`. After a `Collapse` the plant keeps its last sound state."""

    def __init__(self, model: Model, set_points: Floats, step_s: float) -> None:
        self.model, self.step_s = model, step_s
        self.output = np.zeros(len(model.producers))
        self.set_points = set_points
        self.load = Load(np.zeros(len(model.buses)), np.zeros(len(model.buses)))
        self.point = model.at(model.flat_start(set_points))
        self._weights = np.where(model.mass > 0, 0.5, 1.0)
        self._old_weights, self._mass_rate = 1 - self._weights, model.mass / step_s
        # The share of a step's mismatch that Newton's method may leave. It shrinks as the rule's error does.
        self._slack = min(1e-3, 0.1 * step_s**2)
        self._factors: Any = None
        self._wasted = 0
        self._jumped = True

    @property
    def frequency(self) -> Floats:
        """The producers' deviations, in rad/s."""
        return self.point.state[self.model.frequencies]

    def set_load(self, load: Load) -> None:
        self.load, self._jumped = load, True

    def set_voltages(self, set_points: Floats) -> None:
        """Set each generator's excitation and each inverter's voltage."""
        self.set_points, self._jumped = set_points, True

    def step(self) -> None:
        # A jump would set the trapezoidal rule ringing in the stiff load buses. Two half steps of
        # backward Euler damp that, and they share its matrix.
        for backward in (True, True) if self._jumped else (False,):
            point = self._solve(backward)
            self._check(point)
            self.point = point
        self._jumped = False

    def _solve(self, backward: bool) -> Point:
        model, start = self.model, self.point
        forcing = model.forcing(self.output, self.set_points, self.load, start.state)
        point, slope = start, start.rates + forcing
        if backward:
            known, mismatch = self._weights * forcing, self._weights * slope
        else:
            known, mismatch = forcing + self._old_weights * start.rates, slope
        enough = self._slack * abs(mismatch).max() + model.rounding
        for iteration in range(_MAX_ITERATIONS):
            stale = self._factors is None or iteration > 2 or self._wasted > _RENEWAL_COST
            if stale and not self._factorise(point):
                break
            point = model.at(point.state + self._factors.solve(mismatch))
            mismatch = known + self._weights * point.rates - self._mass_rate * (point.state - start.state)
            left = abs(mismatch).max()
            # Angles that have drifted far, at a wrong frequency, are rounded more coarsely.
            if left <= enough or left <= enough + model.rounding * abs(start.state).max():
                return point
            if not point.state[model.voltages].min() > 0:
                break
            self._wasted += 1
        weakest = np.argmin(np.nan_to_num(point.state[model.voltages]))
        raise Collapse(f"the voltage collapsed at bus {model.buses[weakest]}")

    def _factorise(self, point: Point) -> bool:
        jacobian = sparse.diags_array(self._weights) @ self.model.jacobian(point, self.load)
        try:
            self._factors = splu(sparse.csc_array(sparse.diags_array(self._mass_rate) - jacobian))
        except RuntimeError:  # singular: the very tip of the voltage curve
            return False
        self._wasted = 0
        return True

    def _check(self, point: Point) -> None:
        model, (tail, head, _) = self.model, self.model.lines
        voltage, across = point.state[model.voltages], abs(point.state[tail] - point.state[head])
        if across.max(initial=0) > math.pi:
            ends = model.buses[[tail[across.argmax()], head[across.argmax()]]]
            raise Collapse(f"the grid lost synchronism across line {ends[0]}-{ends[1]}")
        if voltage.min() < COLLAPSED_PU:
            raise Collapse(f"the voltage collapsed at bus {model.buses[voltage.argmin()]}")
