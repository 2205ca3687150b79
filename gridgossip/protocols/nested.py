"""The base of the built-in protocols whose agents do all their talking by averages and maxima.

To what any behaviour gets from `agent.average`, it adds the defences and the estimators' knowledge of them.
"""

from typing import Any

from gridgossip.averaging import Averaging
from gridgossip.engines.states import Group
from gridgossip.privacy.guard import Guard
from gridgossip.privacy.observer import Observer
from gridgossip.protocols import averaged
from gridgossip.protocols.base import SystemT
from gridgossip.protocols.open import OpenParamsT, OpenProtocol


class AveragedProtocol(OpenProtocol[SystemT, OpenParamsT]):
    defences = ("masks", "decaying", "laplace")

    def prepare(self) -> None:
        self._guard = Guard(self._averaging, self.privacy, self.privacy.deviation or self._noise_deviation())

    def obstacle(self) -> str | None:
        if self.privacy.defence in ("masks", "decaying"):
            return f"the defence {self.privacy.defence!r} works between the rounds"
        return "gossip does not run in rounds" if self._averaging.settings.method == "gossip" else None

    def doom(self) -> tuple[str, int] | None:
        if self.network.faults.lasting and (stuck := self._guard.stuck()):
            return stuck, 10 * self.network.round_trip_ticks()
        return super().doom()

    def remark(self) -> str:
        if self.privacy.defence == "laplace":
            return "Laplace noise shifts every average, which is the price of its privacy."
        if self.privacy.defence != "none" and self.excused():
            return "The masks or noise of a crashed agent no longer cancel."
        return super().remark()

    def details(self) -> dict[str, Any]:
        averaging = self._averaging
        return {
            "averages": max(averager.number for averager in averaging.averagers[-1]) - 1,
            "roll_call": averaging.settings.roll_call,
            "diameter": averaging.diameters[-1],
            "rho": averaging.rhos[-1] or None,
        }

    def public(self) -> dict[str, Any]:
        return {"groups": self._guard.plans}

    def knowledge(self, name: str) -> dict[str, Any]:
        return super().knowledge(name) | {"averages": self._guard.knowledge(name)}

    def watch(self, observer: Observer) -> None:
        self._guard.keep_journals(observer.members)

    def defence_details(self) -> dict[str, Any]:
        return self._guard.details()

    def _new_averaging(self) -> Averaging:
        settings = averaged.settings_of(self.params, self.network)
        return Averaging(self.network, settings, self._groups(), self._entries(), self._is_one_average())

    def _groups(self) -> list[Group]:
        """Who averages with whom. The last group solves the problem."""
        return [Group(self.network, range(len(self.network.by_name)))]

    def _entries(self) -> int:
        """The length of the longest vector."""
        return 1

    def _is_one_average(self) -> bool:
        return False

    def _noise_deviation(self) -> float:
        """The size of masks and decaying noise when `privacy.deviation` is unset."""
        return 10 * self.privacy.prior.deviation
