"""Shift factors and loss sensitivities from synchronised measurements, after Van Horn et al."""

import numpy as np

from gridgossip.arrays import Floats, Integers
from gridgossip.errors import GridgossipError
from gridgossip.grid.market.sensitivities import LossCurvature, Sensitivities

_RANK_THRESHOLD = 1e-8
_LATEST = 30  # time stamps, whose mean is the present state
_MODEL_DOUBT = 0.5  # the deviation of the true curvature from the model's, as a share of it
_STRAIGHT = 1e-3  # of the model's curvature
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
    hessian: Floats | None = None,
) -> Sensitivities:
    """Fit the changes in flows and loss to those in injections, by weighted least squares.

    There is a row of injections and of flows for each moment, in order. `buses` are all those that inject,
    the slack among them. `noise_mw` is the meters' deviation: changes that it could explain count as none.
    A model's `hessian` of the losses gives their curvature its shape, and the measurements give it its size.
    """
    active = buses != slack_bus
    if (count := len(injections_mw)) < (needed := max(2, active.sum() + 1)):
        raise UnidentifiableError(f"{needed} complete time stamps are needed, and there are {count}")
    weights = np.ones(count) if weights is None else weights / weights.max()
    targets = np.column_stack([flows_mw, injections_mw.sum(axis=1)])
    changes = np.diff(injections_mw[:, active], axis=0)
    scale = np.sqrt(weights[1:] * ~_jumps(changes))[:, None]
    centre = injections_mw[-_LATEST:].mean(axis=0)
    away = injections_mw - centre
    bend = np.zeros(count) if hessian is None else (away @ hessian * away).sum(axis=1) / 2
    observed = scale * np.diff(np.column_stack([targets, bend]), axis=0)
    fitted, _, _, singular = np.linalg.lstsq(scale * changes, observed, rcond=None)
    # Noise alone makes a matrix of full rank. Changes as large as the noise would reach this floor.
    floor = 2 * max(noise_mw, _ROUNDING_MW) * np.linalg.norm(scale)
    rank = np.count_nonzero(singular > max(floor, _RANK_THRESHOLD * singular.max(initial=0)))
    if rank < active.sum():
        raise UnidentifiableError(
            f"the injections of {active.sum()} buses vary in {rank} independent ways"
            + (" beyond the noise" if noise_mw else "")
        )
    unexplained = observed[:, -2:] - scale * changes @ fitted[:, -2:]
    size = _curvature_size(
        unexplained[:, 0], unexplained[:, 1], spare=int(np.count_nonzero(scale) - rank - 1)
    )
    # The tangent is that of the losses less their curvature, which would otherwise blur it as noise does.
    targets[:, -1] -= size * bend
    fitted[:, -2] -= size * fitted[:, -1]
    curvature = LossCurvature(size * hessian, centre) if size and hessian is not None else None
    factors = np.zeros((targets.shape[1], len(buses)))
    factors[:, active] = fitted[:, :-1].T
    offsets = np.average(targets - injections_mw @ factors.T, axis=0, weights=weights)
    return Sensitivities(buses, limits_mw, factors[:-1], offsets[:-1], factors[-1], offsets[-1], curvature)


def _curvature_size(loss: Floats, bend: Floats, spare: int) -> float:
    """The multiple of the model's curvature that the losses show. The noisier they are, the nearer to 1.

    `loss` and `bend` are what the linear fit leaves of the measured losses and of the model's.
    """
    if spare < 1 or not bend.any():
        return 0.0
    scatter = loss - bend * (bend @ loss) / (bend @ bend)
    prior = scatter @ scatter / spare / _MODEL_DOUBT**2
    size = float((bend @ loss + prior) / (bend @ bend + prior))
    return size if size > _STRAIGHT else 0.0


def _jumps(changes: Floats) -> np.ndarray:
    """Which changes are new set points and not fluctuations.

    On an AC grid such a change lies along a chord, not the tangent, and least squares gives it great weight.
    """
    sizes = abs(changes).max(axis=1, initial=0)
    return np.asarray(sizes > _JUMP * np.median(sizes))
