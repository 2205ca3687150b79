"""The DSO market from the simulator's side: who takes part, and how their answer is scored."""

import math
from functools import partial
from typing import Any, ClassVar

import networkx as nx
import numpy as np

from gridgossip.agents.der import DER, Supply
from gridgossip.agents.dso import DSO, PATIENCE, ROUND_TICKS
from gridgossip.arrays import Floats
from gridgossip.charts import Chart
from gridgossip.errors import InfeasibleError, InputError, SolverError
from gridgossip.grid.feeder.central import Optimum, solve_ac, solve_linear
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.grid.feeder.problem import Fleet, supply_in
from gridgossip.networks.clock import SECOND, ticks_in, to_ns
from gridgossip.networks.graphs import GraphChoice
from gridgossip.networks.links import list_names
from gridgossip.privacy.defences import ReplyNoise
from gridgossip.privacy.handed import HANDED
from gridgossip.protocols.angles import warn_of_angles
from gridgossip.protocols.base import Finding, Protocol
from gridgossip.protocols.dso_market import readings
from gridgossip.protocols.dso_market.charts import market_charts
from gridgossip.protocols.dso_market.diagnosis import Watch
from gridgossip.protocols.dso_market.dual import accelerated, plain
from gridgossip.protocols.dso_market.estimator import NAMES, estimate_ders
from gridgossip.protocols.dso_market.params import DsoParams
from gridgossip.protocols.dso_market.proximal import proximal
from gridgossip.protocols.dso_market.scales import TOLERANCE, first_rho
from gridgossip.protocols.dso_market.system import DsoSystem
from gridgossip.protocols.dso_market.verdict import ACCURACY, Scorer
from gridgossip.protocols.unused import warn_unless

RULES = {"proximal": proximal, "accelerated": accelerated, "plain": plain}

_NOISE_MW = 0.01
_ROUNDS, _NOISY_ROUNDS = 100_000, 200
_ERROR_LABELS = {"linear": "Error (MW)", "ac": "Relative cost gap, or scaled violation"}


class DsoMarket(Protocol[DsoSystem, DsoParams]):
    System, Params = DsoSystem, DsoParams
    units: ClassVar = {
        "p": "MW",
        "q": "MVAr",
        "price_p": "$/MWh",
        "price_q": "$/MVArh",
        "import_p": "MW",
        "import_q": "MVAr",
        "cost": "$/h",
    }
    estimator = estimate_ders
    defences = ("laplace", "decaying")
    agent_error_label = "Distance of the output from the reference (the larger of MW and MVAr)"

    def create_agents(self) -> None:
        self.network.lies.checked = True
        # Noisy replies never settle, and each spends more of the privacy budget.
        rounds = self.params.max_rounds or (_NOISY_ROUNDS if self.privacy.defence == "laplace" else _ROUNDS)
        self.params = self.params.model_copy(update={"max_rounds": rounds})
        system, params, names = self.system, self.params, self.system.names()
        self.operator, self.fleet, start = system.operator(), system.fleet(), system.start()
        self._require_slopes()
        warn_unless(params, "rule", "proximal", "rho")
        warn_unless(params, "rule", "plain", "steps")
        self.error_label = _ERROR_LABELS[params.model]
        self._opening = self._linearise(start)
        rule = partial(RULES[params.rule], params=params)
        self.dso = DSO(
            self.network, self._opening, names, rule, wait=params.waits, roll_call=params.roll_call
        )
        curves = [Supply(*own) for own in np.column_stack([*self.fleet.costs, *self.fleet[1:]]).tolist()]
        self.ders = [
            DER(self.network, name, curves[k], curves[k + len(names)], *start[k :: len(names)].tolist())
            for k, name in enumerate(names)
        ]
        self._optimum: Optimum | None = None
        self._solved_for: frozenset[int] | None = None
        self._default_tolerance = ACCURACY[params.model]
        self._scorer = Scorer(names, self.fleet, self._opening, params.model)
        self._bus_trace = readings.BusTrace(self.operator)

    def default_graph(self) -> str:
        return "star"

    def graph(self, choice: GraphChoice) -> nx.Graph:
        graph = None if choice.family == "grid" else super().graph(choice)
        for der in self.ders:
            if graph is None or not (graph.has_edge("DSO", der.name) and graph.has_edge(der.name, "DSO")):
                raise InputError(
                    f'no DER relays for another, so {der.name} needs its own link to the DSO. Use "star".'
                )
        return graph

    def prepare(self) -> None:
        self._noise_mw, self._noises = self.privacy.deviation or _NOISE_MW, []
        for der in self.ders if self.privacy.defence != "none" else ():
            der.blur = noise = ReplyNoise(
                self.privacy, self._noise_mw, self.network.private_seed(der.name), der.name
            )
            self._noises.append(noise)
        self.dso.round_trip_ticks = self.network.round_trip_ticks()
        if (expected := self.params.round_trip) is not None:
            self.dso.round_trip_ticks = max(ROUND_TICKS, ticks_in(to_ns(expected), self.network.period_ns))
        self._watch = Watch(self.network, self.params, self.dso, self.ders)

    def excused(self) -> frozenset[int]:
        """Without a roll call, the DERs that have crashed for good."""
        return frozenset() if self.params.roll_call else self.network.faults.gone() - {self.dso.index}

    def solve(self) -> dict[str, Any]:
        if (best := self._best()) is None:
            raise InfeasibleError(self._infeasible)
        return self._scorer.describe(best.dispatch, best.model.prices(best.weights))

    def solution(self) -> dict[str, Any]:
        quotes = [der.quote[1:3] if der.quote else (math.nan, math.nan) for der in self.ders]
        return self._scorer.describe(self._dispatch(), np.array(quotes).T.ravel())

    def tolerance(self) -> float:
        if self._solved_for is None:
            self._best()
        return self.params.accuracy or self._default_tolerance

    def error(self) -> float:
        assert self._optimum
        best, least_cost = self._optimum.dispatch, self.reference["cost"]
        return self._scorer.error(self._dispatch(), best, least_cost, self.tolerance())

    def rounds(self) -> int:
        return self.dso.rounds

    def doom(self) -> tuple[str, int] | None:
        return self._watch.doom()

    def diagnose(self) -> Finding | None:
        return self._watch.diagnose(feasible=self._optimum is not None)

    def objection(self) -> Finding | None:
        if self.dso.trouble:
            return Finding("stalled", f"The DSO gave up: {self.dso.trouble}.")
        if self.params.accuracy or not self._optimum or not self.error() <= self.tolerance():
            return None
        return self._scorer.misplaced(self._dispatch(), self._optimum, self._movable, self.dso.model.sides)

    def remark(self) -> str:
        if self.privacy.defence == "laplace":
            return "Laplace noise on the replies never lets the market settle: that is the price of privacy."
        return self._watch.remark(self._scorer.violation(self._dispatch()))

    def trace(self) -> dict[str, float]:
        dso = self.dso
        row = super().trace()
        row["residual"] = dso.residual
        row.update(self._bus_trace.series(dso.model, dso.weights, self._scorer.flow(self._dispatch())))
        return row

    def assumptions(self) -> dict[str, Any]:
        params = self.params
        round_trip_s = self.dso.round_trip_ticks * self.network.period_ns / SECOND
        own: dict[str, dict[str, Any]] = {
            "proximal": {"rho": first_rho(self._opening, params)},
            "plain": {"steps": dict(params.steps)},
        }
        return own.get(params.rule, {}) | {
            "round_trip_s": round_trip_s,
            "timeout_s": PATIENCE * round_trip_s,
            "tolerance": params.tolerance or TOLERANCE,
            "metered_outputs": "each DER's p_start and q_start, which are its upper limits unless given",
        }

    def details(self) -> dict[str, Any]:
        dso, operator, dispatch = self.dso, self.operator, self._dispatch()
        flow, numbers = self._scorer.flow(dispatch), self.system.case.buses.number
        supply = supply_in(flow.readings) if flow else np.full(2, math.nan)
        if flow:
            warn_of_angles(operator.feeder.grid, np.angle(flow.voltage))
        band = {"bus": numbers, "vmin": operator.limits.vmin, "vmax": operator.limits.vmax}
        return {
            "substation": numbers[operator.feeder.substation],
            "ders": dict(zip(self.system.names(), numbers[operator.sites], strict=True)),
            "buses": band | readings.bus_columns(dso.model, dso.weights, flow),
            "lines": readings.line_columns(operator, flow),
            "multipliers": readings.multipliers(dso.model, dso.weights),
            "sides": dso.model.sides,
            "ac": {
                "import_p": supply[0],
                "import_q": supply[1],
                "losses": flow.loss.real if flow else None,
                "cost": self._scorer.cost(dispatch, supply),
            },
        }

    def secrets(self) -> dict[str, dict[str, float]]:
        return {
            der.name: {
                name: value
                for curve, names in zip((der.active, der.reactive), NAMES.values(), strict=True)
                for name, value in zip(names, (curve.slope, curve.price, curve.low, curve.high), strict=True)
                if math.isfinite(value)
            }
            for der in self.ders
        }

    def knowledge(self, name: str) -> dict[str, Any]:
        if name != self.dso.name:
            return super().knowledge(name)
        metered = {
            der: {
                limit: getattr(row, limit)
                for limit, start in (("pmax", row.p_start), ("qmax", row.q_start))
                if start is None
            }
            for der, row in zip(self.system.names(), self.system.ders, strict=True)
        }
        return {HANDED: metered}

    def public(self) -> dict[str, Any]:
        return {"deviation_mw": self._noise_mw}

    def defence_details(self) -> dict[str, Any]:
        size = {"deviation": self._noise_mw} if self.privacy.defence == "decaying" else {}
        return size | {"releases": max(noise.releases for noise in self._noises)}

    def charts(self, reference: dict[str, Any] | None) -> list[Chart]:
        return market_charts(self.details())

    def agent_errors(self) -> Floats:
        assert self._optimum
        return np.append(math.nan, abs(self._dispatch() - self._optimum.dispatch).reshape(2, -1).max(axis=0))

    def _best(self) -> Optimum | None:
        """The optimum, if there is one. A DER that the market goes on without stays at its set point."""
        if (excused := self.excused()) != self._solved_for:
            frozen, now = np.tile([der.index in excused for der in self.ders], 2), self._dispatch()
            costs, low, high = self.fleet
            self._movable = fleet = Fleet(costs, np.where(frozen, now, low), np.where(frozen, now, high))
            self._optimum, solver = None, solve_ac if self.params.model == "ac" else solve_linear
            try:
                self._optimum = solver(self._opening, fleet)
                self._default_tolerance = self._scorer.default_tolerance(self._optimum, fleet)
            except InfeasibleError as error:
                stuck = [der.name for der in self.ders if der.index in excused]
                cause = f" The crash of {list_names(stuck)} froze part of the dispatch." if stuck else ""
                self._infeasible = f"{error}{cause}"
            self._solved_for = excused
        return self._optimum

    def _require_slopes(self) -> None:
        """A price alone cannot pick an output on a flat cost."""
        if self.params.rule == "proximal":
            return
        keys = [f"system.ders: {name}: slope_{kind}" for kind in "pq" for name in self.system.names()]
        keys += ["system.substation.slope_p", "system.substation.slope_q"]
        flat = (self.fleet.costs.slope == 0) & (self.fleet.low < self.fleet.high)
        for k in np.flatnonzero([*flat, *(self.operator.import_costs.slope == 0)])[:1]:
            raise InputError(
                f"{keys[k]} is 0, and the {self.params.rule} rule needs marginal costs that rise. "
                'Give it a slope, or use rule = "proximal".'
            )

    def _linearise(self, start: Floats) -> LinearModel:
        try:
            return LinearModel(self.operator, start, self.params.polygon_sides)
        except SolverError as error:
            raise InputError(
                f"system: {error} with the DERs giving {start[: len(start) // 2].sum():g} MW, as they do "
                "before the market opens. Check their units and the feeder's, "
                "or give them a p_start and q_start that it can carry."
            ) from None

    def _dispatch(self) -> Floats:
        return np.array([der.p for der in self.ders] + [der.q for der in self.ders])
