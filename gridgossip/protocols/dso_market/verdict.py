"""Judging a DSO market: how far its dispatch is from the optimum, whether it will close, and why not."""

import math
from collections import deque
from typing import Any

import numpy as np

from gridgossip.agents.der import DER
from gridgossip.agents.dso import DSO, ROUND_TICKS
from gridgossip.arrays import Floats
from gridgossip.errors import SolverError
from gridgossip.grid.feeder.central import Optimum, improvement
from gridgossip.grid.feeder.flow import Flow
from gridgossip.grid.feeder.limits import Kind
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.grid.feeder.problem import Fleet, supply_in
from gridgossip.networks.clock import SECOND
from gridgossip.networks.links import list_names
from gridgossip.networks.network import Network
from gridgossip.protocols.base import Finding
from gridgossip.protocols.cycles import find_cycle
from gridgossip.protocols.dso_market.params import MarketParams
from gridgossip.protocols.dso_market.polygons import unused_share
from gridgossip.protocols.dso_market.scales import TOLERANCE, import_price, price_unit, residual_units

ACCURACY = {"linear": 1e-4, "ac": 5e-4}
ALLOWED = 1e-6
"""A violation of this size, or a share of the cost where that stands for the dispatch, is just right."""
_COLLAPSED = 1e6
"""The error of a dispatch that has no load flow. It is finite, since the next may well have one."""
_SHARE = 1e-4  # of what there is to decide
_COST_SHARE = 1e-3  # wider, to allow for what the polygons give up
_TIE = 1e-4  # of a `price_unit`. A move that gains less is not worth making
_RUNAWAY = 1e12
_HOPELESS_ROUNDS = 200
_IDLE_ROUNDS = 500


class Scorer:
    """Judges in the `"ac"` model, or in the `"linear"` one that the market opened with."""

    def __init__(self, names: list[str], fleet: Fleet, opening: LinearModel, model: str) -> None:
        self._names, self._fleet, self._opening, self._model = names, fleet, opening, model
        self._flow_at: tuple[Floats, Flow | None] = opening.point, opening.flow

    def error(self, dispatch: Floats, best: Floats, least_cost: float, tolerance: float) -> float:
        """A tighter `tolerance` than the default asks more of the cost or dispatch, but not of the limits."""
        fleet, worth = self._fleet, min(tolerance, ACCURACY[self._model]) / ALLOWED
        gap = abs(self.cost(dispatch, self._supply(dispatch)) - least_cost) / max(abs(least_cost), 1.0)
        if self._model == "ac":
            return min(max(self.violation(dispatch) * worth, gap), _COLLAPSED)
        distance = float(abs(dispatch - best).max())
        if fleet.costs.slope[fleet.low < fleet.high].all():
            return distance
        # With flat costs, other dispatches may be just as good.
        excess = self._opening.excess(self._opening.readings(dispatch)).max(initial=0)
        return min(distance, float(max(gap, excess)) * worth)

    def default_tolerance(self, best: Optimum, fleet: Fleet) -> float:
        """A share of the DERs' range, or of their capacity's worth, which the import's bill may dwarf."""
        if self._model == "linear":
            fitting = _SHARE * float((fleet.high - fleet.low).sum())
        else:
            energy = best.weights[-1]
            prices = np.repeat([abs(energy.real), abs(energy.imag)], len(self._names))
            prices = np.max([prices, abs(best.model.prices(best.weights))], axis=0)
            worth = float(prices @ np.maximum(fleet.high, -fleet.low))
            fitting = (
                _COST_SHARE * worth / max(abs(self.cost(best.dispatch, self._supply(best.dispatch))), 1.0)
            )
        return min(ACCURACY[self._model], max(fitting, 1e-14) if fitting else math.inf)

    def misplaced(self, dispatch: Floats, best: Optimum, fleet: Fleet, sides: int | None) -> Finding | None:
        """An output that is not where it belongs, however little that costs.

        It may differ from the reference if it is as good, or is held back by a polygon with these `sides`.
        """
        span = float((fleet.high - fleet.low).sum())
        allowed = max(_SHARE * span, 1e-9 * float(abs(dispatch).max()))
        if abs(dispatch - best.dispatch).max() <= allowed:
            return None
        model = self._opening
        price = import_price(best.model) or float(abs(fleet.costs.marginal(best.dispatch)).max())
        curvature = _TIE * price_unit(price) / allowed * np.eye(len(dispatch))
        if self._model == "ac":
            model = LinearModel(model.operator, dispatch, sides)
            curvature += model.curvature(best.weights)
        step = improvement(model, fleet, dispatch, curvature)
        # Where the polygons leave no room at all, the circles judge.
        step = best.dispatch - dispatch if step is None else step
        if abs(step).max() <= allowed:
            return None
        kind, der = divmod(worst := int(abs(step).argmax()), len(self._names))
        unit = ("MW", "MVAr")[kind]
        return Finding(
            "inaccurate",
            f"The cost is nearly right, but {self._names[der]} gives {dispatch[worst]:.6g} {unit} where the "
            f"optimum has {best.dispatch[worst]:.6g}.",
        )

    def flow(self, dispatch: Floats) -> Flow | None:
        """The true load flow, if there is one. The last is kept, as each round asks for it often."""
        if not np.array_equal(dispatch, self._flow_at[0]):
            try:
                self._flow_at = dispatch, self._opening.operator.flow(dispatch)
            except SolverError:
                self._flow_at = dispatch, None
        return self._flow_at[1]

    def violation(self, dispatch: Floats) -> float:
        flow = self.flow(dispatch)
        return self._opening.operator.limits.violation(flow.readings) if flow else math.inf

    def _supply(self, dispatch: Floats) -> Floats:
        """The import, in the model that the market is judged by."""
        if self._model == "linear":
            opening = self._opening
            return supply_in(opening.flow.readings) + opening.supply_slopes @ (dispatch - opening.point)
        flow = self.flow(dispatch)
        return supply_in(flow.readings) if flow else np.full(2, math.nan)

    def cost(self, dispatch: Floats, supply: Floats) -> float:
        return self._fleet.costs.total(dispatch) + self._opening.operator.import_costs.total(supply)

    def describe(self, dispatch: Floats, prices: Floats) -> dict[str, Any]:
        """The form of the solution and of the reference."""
        names, supply = self._names, self._supply(dispatch)
        rows = np.concatenate([dispatch, prices]).reshape(4, -1).tolist()
        return {
            key: dict(zip(names, row, strict=True))
            for key, row in zip(("p", "q", "price_p", "price_q"), rows, strict=True)
        } | {
            "import_p": float(supply[0]),
            "import_q": float(supply[1]),
            "cost": self.cost(dispatch, supply),
            "ac_violation": self.violation(dispatch),
        }


class Watch:
    """Looks at the agents and the faults, and tells the agents nothing."""

    def __init__(self, network: Network, params: MarketParams, dso: DSO, ders: list[DER]) -> None:
        self._network, self._params, self._dso, self._ders = network, params, dso, ders
        dearest = max(abs(curve.price) for der in ders for curve in (der.active, der.reactive))
        self._runaway_price = _RUNAWAY * max(1, dearest)
        self._lag = 1 if params.waits else network.round_trip_ticks() // ROUND_TICKS
        self._quantum = max(link.quantum or 0.0 for link in network.links.models)
        self._narrowest = min(link.bandwidth or math.inf for link in network.links.models)
        self._least_residual, self._gained_in = math.inf, 0
        span = sum(curve.high - curve.low for der in ders for curve in (der.active, der.reactive))
        self._still = _SHARE * min(1.0, span)
        self._window = 1500 + 300 * self._lag
        self._history: deque[Floats] = deque(maxlen=self._window)
        self._rounds_seen = 0

    def doom(self) -> tuple[str, int] | None:
        alive = self._dso.index not in self._network.faults.gone()
        if self._params.roll_call and alive and (lost := self._unreachable()):
            why = f"the DSO waits for {list_names([der.name for der in lost])}, which it can no longer reach"
            return why, 2 * self._dso.patience * self._dso.round_trip_ticks
        return None

    def diagnose(self, feasible: bool) -> Finding | None:
        dso, faults = self._dso, self._network.faults
        if dso.finished:
            return None
        if not (highest := abs(dso.prices).max()) < self._runaway_price:
            return Finding("diverged", f"The prices grew without bound, to {highest:.3g} in this round.")
        if (silent := self._silent()) and self.doom() and set(self._unreachable()) <= set(silent):
            return self._stall()
        if dso.rounds == self._rounds_seen:
            return None
        self._rounds_seen = dso.rounds
        if not feasible:
            return Finding("stalled", "The limits cannot hold.") if dso.rounds >= _HOPELESS_ROUNDS else None
        if faults.active.keys() - faults.lasting:
            self._history.clear()  # a swing may end with the fault
            self._least_residual = math.inf
            return None
        if dso.residual < self._least_residual / 2 or self._least_residual == math.inf:
            self._least_residual, self._gained_in = dso.residual, dso.rounds
        if dso.rounds - self._gained_in >= _IDLE_ROUNDS * self._lag and self._hindrance():
            return Finding("stalled", f"The residual has not fallen since round {self._gained_in:,}.")
        # The accelerated rule's trial steps swing too, but it is sure to converge.
        return None if self._params.rule == "accelerated" else self._oscillation()

    def _oscillation(self) -> Finding | None:
        dso, history = self._dso, self._history
        history.append(np.array([dso.replies, dso.prices]))
        if len(history) < self._window or dso.rounds % (self._window // 6):
            return None
        # The prices are watched too, as replies can swing for long while a price works its way out.
        rows = np.array(history)
        amplitude = np.ptp(rows[-self._window // 3 :, 0], axis=0).max()
        if amplitude > self._still and (cycle := find_cycle(rows, self._still)):
            return Finding(
                "oscillating",
                f"The replies swing without decay, with a period of about {cycle.period} rounds "
                f"and an amplitude of {amplitude:.4g} MW or MVAr.",
            )
        return None

    def remark(self, violation: float) -> str:
        """The likeliest cause of a bad ending. `violation` is that of the true flow."""
        params, dso = self._params, self._dso
        if silent := [der.name for der in self._silent()]:
            fix = " With params.roll_call = false it would go on." if params.roll_call else ""
            return f"The DSO has long had no reply from {list_names(silent)}.{fix}"
        if (hindrance := self._hindrance()) or self._network.lies:  # no setting mends a lie
            return hindrance
        if dso.finished and not dso.trouble and (params.tolerance or 0) > TOLERANCE:
            return f"The DSO stops at a residual of params.tolerance, {params.tolerance:g}: lower it."
        if dso.finished and not dso.trouble and params.model == "ac":
            if violation > ALLOWED:
                return f"The true flow breaks a limit by {violation:.2g} of its size."
            if dso.model.sides and (dso.model.kind == Kind.CURRENT).any():
                unused = unused_share(dso.model)
                return f"A polygon leaves up to {100 * unused:.2g}% of its rating unused: raise params.sides."
        if params.rule == "plain" and not dso.finished:
            if params.timing == "clocked" and params.steps.divisor < (lag := self._lag):
                return f"Replies come up to {lag - 1} rounds late: try params.steps.divisor = {lag}."
            return 'The plain rule needs steps that suit the slopes of the costs; "proximal" needs none.'
        if params.rule == "proximal" and not dso.finished and params.rho:
            return f"params.rho, {params.rho:g}, may not suit these prices and outputs: try the default."
        return ""

    def _hindrance(self) -> str:
        """A setting of the links that keeps the residual up for good."""
        params, dso, network = self._params, self._dso, self._network
        if self._quantum > (params.tolerance or TOLERANCE) * min(residual_units(dso, params)):
            return (
                f"The links round each reply to network.quantum, {self._quantum:g}, which is too coarse "
                "for params.tolerance: make it finer, or raise that and params.accuracy."
            )
        if self._narrowest < math.inf and not params.waits and network.tally.sent:
            needed = 8 * network.tally.bytes / network.tally.sent / (ROUND_TICKS * network.period_ns / SECOND)
            if needed > self._narrowest:
                return (
                    f"The rounds need about {needed:,.0f} bit/s, and network.bandwidth gives "
                    f"{self._narrowest:,.0f}: lengthen network.period."
                )
        return ""

    def _silent(self) -> list[DER]:
        return [self._ders[k] for k in np.flatnonzero(self._dso.silent())]

    def _unreachable(self) -> list[DER]:
        links, dead = self._network.links, self._network.faults.dead_links()
        dead &= (links.senders == self._dso.index) | (links.receivers == self._dso.index)
        lost = {*links.senders[dead], *links.receivers[dead]}
        return [der for der in self._ders if der.index in lost]

    def _stall(self) -> Finding:
        gone = self._network.faults.gone()
        crashed = [der.name for der in self._unreachable() if der.index in gone]
        cut = [der.name for der in self._unreachable() if der.index not in gone]
        causes = [f"{list_names(crashed)} crashed for good"] * bool(crashed)
        causes += [f"a partition separates {list_names(cut)} from the DSO"] * bool(cut)
        return Finding("stalled", f"The market cannot close: {' and '.join(causes)}.")
