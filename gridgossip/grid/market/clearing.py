"""Economic dispatch on a linear network, and its locational marginal prices (LMPs)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gridgossip.arrays import Floats, Integers
from gridgossip.errors import InfeasibleError
from gridgossip.grid.market.offers import Offer, Stack
from gridgossip.grid.market.program import Program
from gridgossip.grid.market.sensitivities import Sensitivities

_FEW_LINES = 8  # with more, a line enters the program only once a dispatch has overloaded it
_OVERLOAD_MW = 1e-8


class Position(NamedTuple):
    """A bidder's variables, and what one unit of each gives."""

    variables: Integers
    output_mw: Floats
    flows_mw: Floats
    """Lines by variables."""


class Bid(Protocol):
    """An offer that has no one bus, and so states its own flow on each of the network's lines."""

    def enter(self, program: Program, flows: Integers) -> Position:
        """Add the bid's variables, costs and rows. `flows` are the variables of the lines' whole flows."""


@dataclass(frozen=True, eq=False)
class Clearing:
    """A dispatch and its prices. Prices are in $/MWh, in the order of the network's buses and lines."""

    network: Sensitivities
    dispatch: dict[str, float]
    """The MW of each offer and bid."""
    own_flows: dict[str, Floats]
    """The MW that each bid puts on each line."""
    flows_mw: Floats
    cost: float
    """What the offers and bids ask, in $/h. It leaves out the penalty on overloads."""
    energy: float
    """The price at the slack bus."""
    line_prices: Floats
    """The multiplier of each line's upper limit, less that of its lower one."""
    loss_shift: Floats | float = 0.0
    """What the curvature of the losses adds to each bus's price, between the tangent's point and this one."""

    @property
    def congestion(self) -> Floats:
        return 0.0 - self.line_prices @ self.network.shift_factors

    @property
    def loss(self) -> Floats:
        return self.loss_shift - self.energy * self.network.loss_factors

    @property
    def lmp(self) -> Floats:
        """The cost of one more MW of load at each bus."""
        return self.energy + self.congestion + self.loss


def clear(
    network: Sensitivities,
    loads_mw: Floats,
    offers: Mapping[str, Offer],
    bids: Mapping[str, Bid] | None = None,
    penalty: float | None = None,
    loss_price: float = 0.0,
) -> Clearing:
    """Serve the loads at the least cost, or raise `InfeasibleError`.

    With a `penalty`, in $/MWh of overload, line limits are soft. With a `loss_price`, the network's
    `curvature` is charged for at that price, which makes this a Newton step towards the AC optimum.
    """
    limits = network.limits_mw
    watched = np.full(len(limits), len(limits) <= _FEW_LINES)
    while True:
        try:
            clearing = _clear(
                network, np.flatnonzero(watched), loads_mw, offers, bids or {}, penalty, loss_price
            )
        except InfeasibleError:
            raise InfeasibleError(_why_infeasible(network, loads_mw, offers, bool(bids))) from None
        overloaded = ~watched & (abs(clearing.flows_mw) > limits + _OVERLOAD_MW * np.minimum(limits, 1))
        if not overloaded.any():
            return clearing
        watched |= overloaded


def _clear(
    network: Sensitivities,
    watched: Integers,
    loads_mw: Floats,
    offers: Mapping[str, Offer],
    bids: Mapping[str, Bid],
    penalty: float | None,
    loss_price: float,
) -> Clearing:
    stack, program = Stack(list(offers.values())), Program()
    at = np.array([network.column[offer.bus] for offer in offers.values()], int)
    least = np.bincount(at, stack.pmin_mw, len(loads_mw)) - loads_mw
    delivered, limits = 1 - network.loss_factors, network.limits_mw[watched]

    blocks = program.variables(0, stack.widths_mw, stack.prices, stack.curvature)
    flows = program.variables(-limits, limits)
    own = {name: bid.enter(program, flows) for name, bid in bids.items()}
    positions = [Position(blocks, delivered[at[stack.owner]], network.shift_factors[:, at[stack.owner]])]
    positions += own.values()

    identity = np.eye(len(watched))
    terms = [(flows, -identity), *((p.variables, p.flows_mw[watched]) for p in positions)]
    excess = program.variables(np.zeros(2 * len(watched) if penalty else 0), np.inf, penalty or 0)
    if penalty:
        terms.append((excess, np.hstack([identity, -identity])))
    lines = program.require(terms, equal_to=-network.flows(least)[watched])
    balance = program.require(
        [(p.variables, p.output_mw[None]) for p in positions],
        equal_to=network.loss_offset_mw - delivered @ least,
    )

    sites, curvature = at[stack.owner], network.curvature if loss_price else None
    if curvature:
        hessian = loss_price * curvature.hessian
        charged, slopes = _charge(program, blocks, sites, hessian, least - curvature.centre_mw)

    values, duals, cost = program.solve()
    cost += stack.base_cost - (penalty or 0) * values[excess].sum()
    loss_shift: Floats | float = 0.0
    if curvature:
        moved = least + np.bincount(sites, values[blocks], len(least)) - curvature.centre_mw
        loss_shift = -hessian @ moved
        cost -= values[charged] @ (slopes + values[charged] / 2)
    line_prices = np.zeros(len(network.limits_mw))
    line_prices[watched] = -duals[lines]
    return Clearing(
        network,
        dict(zip(offers, stack.outputs(values[blocks]).tolist(), strict=True))
        | {name: float(p.output_mw @ values[p.variables]) for name, p in own.items()},
        {name: p.flows_mw @ values[p.variables] for name, p in own.items()},
        network.flows(least) + sum(p.flows_mw @ values[p.variables] for p in positions),
        float(cost),
        float(duals[balance[0]]),
        line_prices,
        loss_shift,
    )


def _charge(
    program: Program, blocks: Integers, sites: Integers, hessian: Floats, start: Floats
) -> tuple[Integers, Floats]:
    """Add d·hessian·d/2 to the cost, less a constant, where d is `start` plus the blocks at their sites.

    A program takes only squares of single variables, so this adds one for each of the Hessian's axes. It
    returns them, and their linear costs.
    """
    buses, site = np.unique(sites, return_inverse=True)
    sizes, axes = np.linalg.eigh(hessian[np.ix_(buses, buses)])
    kept = sizes > 1e-12 * sizes.max(initial=0)
    roots, axes = np.sqrt(sizes[kept]), axes[:, kept]
    slopes = hessian[buses] @ start @ axes / roots
    along = program.variables(np.full(len(roots), -np.inf), np.inf, slopes, curvature=1)
    program.require([(blocks, (axes * roots)[site].T), (along, -np.eye(len(roots)))], equal_to=0)
    return along, slopes


def _why_infeasible(
    network: Sensitivities, loads_mw: Floats, offers: Mapping[str, Offer], with_bids: bool
) -> str:
    load = f"the load of {loads_mw.sum():,.7g} MW"
    if network.loss_offset_mw or network.loss_factors.any():
        load += " and the losses"
    if with_bids:
        return f"No dispatch of the offers and bids meets {load}."
    least, most = sum(o.pmin_mw for o in offers.values()), sum(o.pmax_mw for o in offers.values())
    if least <= loads_mw.sum() <= most:
        return f"No dispatch meets {load} within the line limits."
    return f"The offers span {least:,.7g} to {most:,.7g} MW, which does not meet {load}."
