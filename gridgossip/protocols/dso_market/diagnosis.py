"""Seeing that a DSO market will not close, and wording why."""

import math
from collections import deque

import numpy as np

from gridgossip.agents.der import DER
from gridgossip.agents.dso import DSO, ROUND_TICKS
from gridgossip.arrays import Floats
from gridgossip.grid.feeder.limits import Kind
from gridgossip.networks.clock import SECOND
from gridgossip.networks.links import list_names
from gridgossip.networks.network import Network
from gridgossip.protocols.base import Finding
from gridgossip.protocols.cycles import find_cycle
from gridgossip.protocols.dso_market.params import DsoParams
from gridgossip.protocols.dso_market.polygons import unused_share
from gridgossip.protocols.dso_market.scales import TOLERANCE, residual_units
from gridgossip.protocols.dso_market.verdict import ALLOWED, SHARE

_RUNAWAY = 1e12
_HOPELESS_ROUNDS = 200
_IDLE_ROUNDS = 500


class Watch:
    """Looks at the agents and the faults, and tells the agents nothing."""

    def __init__(self, network: Network, params: DsoParams, dso: DSO, ders: list[DER]) -> None:
        self._network, self._params, self._dso, self._ders = network, params, dso, ders
        dearest = max(abs(curve.price) for der in ders for curve in (der.active, der.reactive))
        self._runaway_price = _RUNAWAY * max(1, dearest)
        self._lag = 1 if params.waits else network.round_trip_ticks() // ROUND_TICKS
        self._quantum = max(link.quantum or 0.0 for link in network.links.models)
        self._narrowest = min(link.bandwidth or math.inf for link in network.links.models)
        self._least_residual, self._gained_in = math.inf, 0
        span = sum(curve.high - curve.low for der in ders for curve in (der.active, der.reactive))
        self._still = SHARE * min(1.0, span)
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
        if faults.will_heal:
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
                f"and a peak-to-peak amplitude of {amplitude:.4g} MW or MVAr.",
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
        return [self._ders[k] for k in self._dso.silent().nonzero()[0].tolist()]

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
