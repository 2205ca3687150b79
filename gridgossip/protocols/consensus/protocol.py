"""The built-in consensus: one average or one maximum, by the chosen method."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from gridgossip.agents.member import Member
from gridgossip.agents.peer import Peer
from gridgossip.arrays import Floats
from gridgossip.averaging import epochs, spectrum
from gridgossip.engines.history import History
from gridgossip.errors import InputError
from gridgossip.networks.agent import Behaviour
from gridgossip.networks.robustness import check_robustness
from gridgossip.notices import warn
from gridgossip.privacy.linear.bounds import Analyst
from gridgossip.privacy.observer import Observer
from gridgossip.privacy.view import Bounds, Estimate, View
from gridgossip.protocols import averaged
from gridgossip.protocols.consensus.base import ConsensusProtocol
from gridgossip.protocols.consensus.estimator import estimate_values, secret_names
from gridgossip.protocols.consensus.params import ConsensusParams
from gridgossip.protocols.consensus.system import ConsensusSystem
from gridgossip.protocols.nested import AveragedProtocol


class AveragingPeer(Peer):
    """Its estimate is that of the average under way."""

    @property
    def estimate(self) -> float | Floats:
        estimate = self._algorithm.averager_of(self).estimate
        return self.value if not len(estimate) else float(estimate[0]) if len(estimate) == 1 else estimate

    @estimate.setter
    def estimate(self, _: Any) -> None:
        pass


def _estimate(view: View) -> Iterable[Estimate | str]:
    if view.params.trims:  # no linear analysis holds, but an agent's first message is its value
        first = (heard for heard in view.heard if heard.step == 0)
        told = [(heard.sender, heard.payload.values.tolist()) for heard in first]
        return [
            Estimate(name, *each) for name, x in told for each in zip(secret_names(len(x)), x, strict=True)
        ]
    return estimate_values(view)


class Consensus(ConsensusProtocol[ConsensusParams], AveragedProtocol[ConsensusSystem, ConsensusParams]):
    Params = ConsensusParams
    continuous = True
    estimator = _estimate
    _peer = AveragingPeer

    @staticmethod
    def behaviour(agent: Peer, params: ConsensusParams) -> Behaviour[Any]:
        if params.operation == "max":
            return agent.maximum(agent.value, params.rounds)
        return agent.average(agent.value, identical=False)

    @property
    def averages_once(self) -> bool:  # type: ignore[override]
        return self.params.operation == "average"

    def prepare(self) -> None:
        if self.params.rounds and self.params.tolerance:
            warn("params.tolerance has no effect with params.rounds, which turns the stop rule off.")
        if self.params.operation == "max" and any(model.quantum for model in self.network.links.models):
            raise InputError(
                "network.quantum: maxima travel exactly. Remove it, or round the values instead."
            )
        if self.params.operation == "max" and self.privacy.defence != "none":
            raise InputError("privacy.defence: no defence hides a maximum. Remove it, or take an average.")
        if self.params.trims and self.privacy.defence != "none":
            raise InputError(
                "privacy.defence: w-msr would trim masks and noise unevenly. Remove the defence."
            )
        if self.params.trim is not None and not self.params.trims:
            warn(f"params.trim has no effect while params.method is {self.params.method!r}.")
        super().prepare()
        if self.params.trims:
            self._robustness = check_robustness(self.network.graph, self._averaging.settings.trim)
        averaging, (field, entries) = self._averaging, self._answer_in
        averaging.states.column(field)[:, entries] = self._values
        if self._is_posed_for_all:
            averaging.pose(slice(None), self._values, False, averaging.settings.tolerance, self.params.rounds)

    @cached_property
    def scored_history(self) -> History:
        states, (field, entries) = self._averaging.states, self._answer_in
        return History(states, states.words_of(field)[entries])

    def remark(self) -> str:
        params = self.params
        if params.operation == "max":
            return averaged.remark(self._averaging, shifts=False)
        # Clocks drift both ways, so an agent can trail its neighbour by twice the overrun.
        lag = 2 * (self.network.tick - (params.rounds or math.inf)) * (params.timing == "clocked")
        if (cause := super().remark()) or params.method != "admm" or not lag > params.patience:
            return cause
        return (
            ""
            if averaged.split(self._averaging)
            else "Under admm, an agent that ends its rounds well after its neighbours drops their silent "
            "links, and what they brought: raise params.patience."
        )

    def predicted_rate(self) -> float | None:
        if not self._is_linear():
            return None
        averaging = self._averaging
        return spectrum.predicted_rate(averaging.groups[0].adjacency, self.params.method, averaging.rhos[0])

    def public(self) -> dict[str, Any]:
        masked = self.privacy.defence == "masks"
        return super().public() | {"first_round": self.network.round_trip_ticks() if masked else 0}

    def watch(self, observer: Observer) -> None:
        super().watch(observer)
        if self._is_linear():
            self._analyst = Analyst(self._averaging, self._guard, self.privacy, len(observer.seen))

    def obstacle(self) -> str | None:
        analysed = "_analyst" in vars(self)
        return super().obstacle() or (
            "the bound on what an observer learns follows each message" if analysed else None
        )

    def bounds(self, view: View) -> Bounds:
        return self._analyst.bounds(view, self.secrets()) if self._is_linear() else super().bounds(view)

    def details(self) -> dict[str, Any]:
        figures = ConsensusProtocol.details(self) | AveragedProtocol.details(self)
        return figures | ({"robustness": self._robustness} if self.params.trims else {})

    def _is_linear(self) -> bool:
        """Whether the run is the one fixed linear map that the rate and the observer's bound assume."""
        network = self.network
        return self.params.operation == "average" and not (
            self.params.trims or network.switching or network.lies
        )

    def _gives_up_the_mean(self) -> bool:
        return self.params.trims or super()._gives_up_the_mean()

    def _program(self, agent: Member) -> Behaviour[None]:
        if not self._is_posed_for_all:
            return super()._program(agent)
        return self._averaging.averagers[-1][agent.index].join(*self._answer_in)

    @cached_property
    def _is_posed_for_all(self) -> bool:
        """It saves each agent the steps of `behaviour`, if nothing hides its value or keeps its journal."""
        return self.averages_once and self.privacy.defence == "none" and not self.privacy.observed

    @cached_property
    def _answer_in(self) -> tuple[str, slice]:
        return self._averaging.answer_in(self.params.operation == "max", self._entries())

    def _present(self) -> Floats:
        return self.scored_history.present()

    def _entries(self) -> int:
        return int(self._values.shape[1])

    def _least_tolerance(self) -> float:
        """Agents agree only as closely as the size of their masks or noise suggests."""
        cancels = self.privacy.defence in ("masks", "decaying")
        return 100 * epochs.OF_SIZE * (self.privacy.deviation or self._noise_deviation()) * cancels
