"""Shift factors and loss sensitivities from synchronised measurements, after Van Horn et al."""

import numpy as np

from gridgossip.arrays import Floats, Integers
from gridgossip.errors import GridgossipError
from gridgossip.grid.market.sensitivities import Sensitivities

_RANK_THRESHOLD = 1e-8
_JUMP = 5  # times the usual change
_ROUNDING_MW = 1e-6  # a power flow's own error, which no meter can be better than


class UnidentifiableError(GridgossipError):
    """The measurements do not determine the sensitivities. The message says why, as a clause."""


def estimate(
    buses: Integers,
    slack_bus: int,
    limits_mw: Floats,
    injections_mw: Floats,
    flows_mw: Floats,
    weights: Floats | None = None,
    noise_mw: float = 0.0,
) -> Sensitivities:
    """Fit the changes in flows and loss to those in injections, by weighted least squares.

    There is a row of injections and of flows for each moment, in order. `buses` are all those that inject,
    the slack among them. `noise_mw` is the meters' deviation: changes that it could explain count as none.
    """
    active = buses != slack_bus
    if (count := len(injections_mw)) < (needed := max(2, active.sum() + 1)):
        raise UnidentifiableError(f"{needed} complete time stamps are needed, and there are {count}")
    weights = np.ones(count) if weights is None else weights / weights.max()
    targets = np.column_stack([flows_mw, injections_mw.sum(axis=1)])
    changes = np.diff(injections_mw[:, active], axis=0)
    scale = np.sqrt(weights[1:] * ~_jumps(changes))[:, None]
    fitted, _, _, singular = np.linalg.lstsq(scale * changes, scale * np.diff(targets, axis=0), rcond=None)
    # Noise alone makes a matrix of full rank. Changes as large as the noise would reach this floor.
    floor = 2 * max(noise_mw, _ROUNDING_MW) * np.linalg.norm(scale)
    rank = np.count_nonzero(singular > max(floor, _RANK_THRESHOLD * singular.max(initial=0)))
    if rank < active.sum():
        raise UnidentifiableError(
            f"the injections of {active.sum()} buses vary in {rank} independent ways"
            + (" beyond the noise" if noise_mw else "")
        )
    factors = np.zeros((targets.shape[1], len(buses)))
    factors[:, active] = fitted.T
    offsets = np.average(targets - injections_mw @ factors.T, axis=0, weights=weights)
    return Sensitivities(buses, limits_mw, factors[:-1], offsets[:-1], factors[-1], offsets[-1])


def _jumps(changes: Floats) -> np.ndarray:
    """Which changes are new set points and not fluctuations.

    On an AC grid such a change lies along a chord, not the tangent, and least squares gives it great weight.
    """
    sizes = abs(changes).max(axis=1, initial=0)
    return np.asarray(sizes > _JUMP * np.median(sizes))
