"""The base of the dispatch protocols that move the price and the outputs in every round."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gridgossip.agents.costs import marginal_cost
from gridgossip.engines.fields import Fields
from gridgossip.engines.states import Group
from gridgossip.engines.steps import Record
from gridgossip.errors import InputError
from gridgossip.grid.units import Unit
from gridgossip.networks.links import list_names
from gridgossip.networks.robustness import check_robustness
from gridgossip.protocols.dispatch.base import DispatchProtocol
from gridgossip.protocols.single_loop.figures import Figures
from gridgossip.protocols.single_loop.links import TriggeredLink, give_up, is_due, with_notice
from gridgossip.protocols.single_loop.params import SingleLoopParams, Trigger

_PATIENCE, _HEARTBEATS = 25, 10
_ALWAYS = Trigger(heartbeat=1)


class SingleLoop(DispatchProtocol[Any]):
    """The base of the baselines: a dispatch whose price and outputs move in every round.

    Subclass it and write `step`. By default an agent starts at its share of the demand, and sends its price.
    It refuses losses and prohibited zones. docs/protocols/baselines.md says what else it brings.
    """

    serves_linear_costs: ClassVar[bool] = False
    """Set this if the algorithm works with costs that are linear, or so in pieces. Else they are refused."""
    serves_directed_graphs: ClassVar[bool] = False
    """Set this if the algorithm works with links that run one way. Else they are refused."""

    class Params(SingleLoopParams):
        pass

    class Link(TriggeredLink):
        pass

    class Message(Fields):
        price: float

    @staticmethod
    def start(me: Record, links: Any, params: Record) -> None:
        """Start at the share of the demand, within the limits, and at the marginal cost there."""
        me.output = min(max(me.share_mw, me.pmin), me.pmax)
        me.price = marginal_cost(me, me.output)

    @staticmethod
    def send(me: Record, link: Record, params: Record) -> None:
        """Send the price: in every round, or with `params.trigger` only when it has moved enough."""
        if is_due(me, link, params, params.slope * abs(me.price - link.told)):
            link.out.price = with_notice(link, me.price)

    @cached_property
    def figures(self) -> Figures:
        """What all agents are told of the units and the planned graph, for working out a default step.

        It has `slope`, `mean_slope`, `degrees`, `unevenness`, `connectivity` and `margin`.
        """
        adjacency = Group(self.network, range(len(self.generators))).adjacency
        return Figures(self._first_problem.units, self._limited, adjacency, self.params.slope)

    def robustness(self, trim: int) -> int | None:
        """The largest r for which the planned graph is r-robust, or None if it is too large to tell.

        Warns if r is too low to withstand `trim` liars.
        """
        return check_robustness(self.network.graph, trim)

    def create_agents(self) -> None:
        if self.system.losses != "none":
            raise InputError(
                'system.losses: a single-loop protocol knows no losses. Set them to "none", '
                'or use protocol = "lambda-iteration".'
            )
        super().create_agents()
        self._limited = self.output_reach is None
        self._refuse_unserved([*self.problem.units, *(unit.bounded(0) for unit in self._timeline.new_units)])

    def default_graph(self) -> str:
        return "grid" if self.system.case else "ring"

    def prepare(self) -> None:
        links = self.network.links
        if not self.serves_directed_graphs and len(one_way := np.flatnonzero(links.reverse < 0)):
            raise InputError(
                f"network.graph: {'>'.join(links.ends(one_way[0]))} runs one way, and this protocol needs "
                "both. Remove directed, or use leader, tracking or robust-tracking."
            )
        if self._checks_links():
            ends = self._states.links
            ends["patience"] = np.minimum(ends["latency"].astype(int) + self._patience(), 2**30)
        super().prepare()

    def assumptions(self) -> dict[str, Any]:
        told = {name: value for name, value in super().assumptions().items() if name != "trigger"}
        latency = int(self._states.links["latency"].max(initial=0))
        return told | {"link_timeout_ticks": self._patience() + latency}

    def details(self) -> dict[str, Any]:
        figures = self.figures
        return super().details() | {"public": {"slope": figures.slope, "mean_slope": figures.mean_slope}}

    @cached_property
    def _derived(self) -> Mapping[str, Any]:
        """Defaults get three digits, so that the last bits of the linear algebra cannot change a run."""
        derived = {"slope": self.figures.slope, "trigger": self.params.trigger or _ALWAYS}
        for name, value in self.derived_params().items():
            is_default = isinstance(value, float) and getattr(self.params, name, value) is None
            derived[name] = float(f"{value:.3g}") if is_default else value
        return derived

    def _welcome(self, k: int, ticks: int) -> None:
        super()._welcome(k, ticks)
        self._states.column("round")[k] += ticks  # so that its step and threshold have faded like the others'
        if self._checks_links():
            give_up(self._links_of(k))

    def _checks_links(self) -> bool:
        return issubclass(self.Link, TriggeredLink)

    def _patience(self) -> int:
        trigger = self.params.trigger
        return int(self.params.patience or (_HEARTBEATS * trigger.heartbeat if trigger else _PATIENCE))

    def _refuse_unserved(self, units: list[Unit]) -> None:
        movable = [unit for unit in units if unit.pmin < unit.pmax]
        if zoned := [u.name for u in movable if any(low < u.pmax and high > u.pmin for low, high in u.zones)]:
            raise InputError(
                f"system.units: a single-loop protocol knows no prohibited zones, as of {list_names(zoned)}. "
                'Set params.zones = "ignore", or use protocol = "bisection".'
            )
        if self.serves_linear_costs:
            return
        if linear := [u.name for u in movable if not u.cost.least_curvature(u.pmin, u.pmax) > 0]:
            raise InputError(
                f"system: the cost of {list_names(linear)} is linear, or so in pieces, and this protocol "
                'needs one output for each price. Give an a above 0, or use protocol = "dual-admm".'
            )
