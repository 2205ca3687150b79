"""The base of the built-in protocols whose agents do all their talking by averages and maxima.

Their averages alone are defended, as they send nothing else, and the estimators know how.
"""

from typing import Any

from gridgossip.privacy.observer import Observer
from gridgossip.privacy.view import Bounds, View
from gridgossip.protocols.base import SystemT
from gridgossip.protocols.open import OpenParamsT, OpenProtocol


class AveragedProtocol(OpenProtocol[SystemT, OpenParamsT]):
    keys_agreed = False
    """Whether a re-run leaves out the exchange of the masks' keys, as on faultless links it only delays."""
    _sends_its_own = False

    def prepare(self) -> None:
        self._guard_averages(None if self.keys_agreed else 0)

    def obstacle(self) -> str | None:
        if self.privacy.defence == "decaying" or (self.privacy.defence == "masks" and not self.keys_agreed):
            return f"the defence {self.privacy.defence!r} works between the rounds"
        return "gossip does not run in rounds" if self._averaging.settings.method == "gossip" else None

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

    def bounds(self, view: View) -> Bounds:
        if not (self.network.switching or self.network.lies):
            return Bounds()
        note = (
            "The estimator knows nothing of switching graphs or lies, so it may claim wrong values, and miss "
            "what an observer could work out. Use gridgossip audit."
        )
        return Bounds(notes=[note])
