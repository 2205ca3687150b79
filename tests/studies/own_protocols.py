"""Protocols as a user would write them, outside the package."""

import os
import signal
import time
from pathlib import Path

from pydantic import Field

from gridgossip.errors import InputError
from gridgossip.inputs.schema import Section
from gridgossip.networks.agent import Agent
from gridgossip.protocols.base import Params, Protocol


class Values(Section):
    values: list[float]


class FlowParams(Params):
    gain: float = 1.0
    ticks: int = 10


class Flow(Agent):
    """dx/dt = gain · Σ (x_j - x), with both states as they were when the message left."""

    def __init__(self, network, name, value, params):
        super().__init__(network, name)
        self.x, self.params = value, params

    def behaviour(self):
        history = []
        for tick in range(self.params.ticks):
            history.append(self.x)
            self.broadcast([tick, self.x])
            for then, theirs in self.news().values():
                self.x += 0.01 * self.params.gain * (theirs - history[int(then)])
            yield


class DelayedConsensus(Protocol):
    """Olfati-Saber and Murray (2004), by Euler steps."""

    System, Params = Values, FlowParams

    def create_agents(self):
        self.flows = [Flow(self.network, str(k), x, self.params) for k, x in enumerate(self.system.values)]

    def solve(self):
        return {"x": [sum(self.system.values) / len(self.flows)] * len(self.flows)}

    def solution(self):
        return {"x": [flow.x for flow in self.flows]}


class MishapParams(FlowParams):
    mishap: str = "none"
    marker: str = ""


class Mishaps(DelayedConsensus):
    Params = MishapParams

    def details(self):
        """Only a whole run gets here, and never the check of its setting."""
        mishap, marker = self.params.mishap, Path(self.params.marker)
        if mishap == "raise":
            raise RuntimeError('=first line\nsecond, "line"')
        if mishap == "hang":
            marker.write_text(str(os.getpid()))
            time.sleep(600)
        if mishap == "die" or (mishap == "die once" and not marker.exists()):
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        if mishap == "raise once" and not marker.exists():
            marker.touch()
            raise OSError("not this time")
        if mishap == "print":
            print("chatter")
        if mishap == "threads":
            import numba

            raise RuntimeError(f"{numba.config.NUMBA_NUM_THREADS} {os.environ['OPENBLAS_NUM_THREADS']}")
        return {}


class DecayParams(Params):
    step: float = Field(0.5, gt=0)
    ticks: int = 40


class Decayer(Agent):
    def __init__(self, network, name, value, params):
        super().__init__(network, name)
        self.x, self.params = value, params

    def behaviour(self):
        for _ in range(self.params.ticks):
            self.broadcast(self.x)
            yield
            self.x *= 1 - self.params.step


class Decay(DelayedConsensus):
    """After k rounds the error is |1 - step|^k times the largest value, whatever the links do."""

    Params = DecayParams

    def create_agents(self):
        values = enumerate(self.system.values)
        self.flows = [Decayer(self.network, str(k), x, self.params) for k, x in values]

    def solve(self):
        return {"x": [0.0] * len(self.flows)}


KICKS = {10: 1.0, 40: 0.001}


class KickedDecayer(Decayer):
    def behaviour(self):
        self.settled = dict.fromkeys(KICKS)
        for tick, _ in enumerate(super().behaviour()):
            self.x = KICKS.get(tick, self.x)
            last = max((kick for kick in KICKS if kick <= tick), default=None)
            if last and self.settled[last] is None and self.x <= 1e-6:
                self.settled[last] = tick - last
            yield


class Kicked(Decay):
    """A problem that changes, and is no dispatch."""

    def create_agents(self):
        values = enumerate(self.system.values)
        self.flows = [KickedDecayer(self.network, str(k), x, self.params) for k, x in values]

    def figures_for_studies(self):
        return {"settling_rounds": list(self.flows[0].settled.values())}


class Fussy(Decay):
    class Params(DecayParams):
        accuracy: float = 0.5

    def prepare(self):
        if self.network.links.models[0].loss:
            raise InputError("it needs links that lose nothing. Remove the loss.")
