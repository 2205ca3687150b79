"""How many sides the proximal rule gives the polygons that stand for its ratings."""

import math

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.grid.feeder.limits import Kind
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.grid.feeder.problem import supply_in
from gridgossip.protocols.dso_market.params import DsoParams

_SIDES_ALWAYS, _MOST_SIDES = 512, 32_768
_MOST_ROWS = 200_000
_BEARABLE_WASTE = 1e-4  # of the import's cost, or of five times the worth of the DERs' outputs if less
_CROWDING = 0.01  # a polygon that wastes this share may leave the DERs no room at all


def may_refine(model: LinearModel, params: DsoParams) -> bool:
    most = _MOST_SIDES if 4 * len(model) <= _MOST_ROWS else _SIDES_ALWAYS
    return params.sides is None and (model.sides or most) < most


def refine(model: LinearModel, multipliers: Floats) -> tuple[LinearModel, Floats]:
    """Give each polygon four times the sides. Every fourth new row faces the way of an old one."""
    assert model.sides
    finer = LinearModel(model.operator, model.point, 4 * model.sides)
    moved, first = np.zeros(len(finer)), np.count_nonzero(model.kind != Kind.CURRENT)
    moved[:first], moved[first::4] = multipliers[:first], multipliers[first:]
    return finer, moved


def with_room(model: LinearModel, params: DsoParams) -> LinearModel:
    """The model to open with: finer, if the DERs are so small that its polygons could crowd them out."""
    size = float(abs(model.point).sum())
    if size and _unused_mva(model) > _CROWDING * size:
        while may_refine(model, params) and _unused_mva(model) > _BEARABLE_WASTE * size:
            model, _ = refine(model, np.zeros(len(model)))
    return model


def refined_if_wasteful(
    model: LinearModel, params: DsoParams, energy: Floats, multipliers: Floats, outputs: Floats
) -> tuple[LinearModel, Floats] | None:
    """A finer model and its multipliers, if the room between polygons and circles is worth much at these."""
    if not may_refine(model, params):
        return None
    operator, rated = model.operator, model.kind == Kind.CURRENT
    rent = multipliers[rated] @ operator.limits.level[model.limit[rated]]
    cost = operator.import_costs.total(supply_in(model.flow.readings))
    worth = abs(energy) @ outputs.reshape(2, -1).sum(axis=1)
    waste = rent * unused_share(model) / min(max(abs(cost), 1), 5 * worth or 1)
    if waste <= _BEARABLE_WASTE:
        return None
    # Polygons that leave the DERs no room wind the multipliers up, and unwinding would take as long.
    return refine(model, multipliers * (waste < _CROWDING))


def unused_share(model: LinearModel) -> float:
    """The most that a polygon gives up of its rating."""
    return 1 - math.cos(math.pi / (model.sides or math.inf))


def _unused_mva(model: LinearModel) -> float:
    """The most that is given up of any rating that the DERs, as they run now, could reach."""
    limits = model.operator.limits
    room, unused = -limits.excess(model.flow.readings) * limits.scale, limits.level * unused_share(model)
    near = (limits.kind == Kind.CURRENT) & (room < unused + 2 * abs(model.point).sum())
    return float(unused[near].max(initial=0))
