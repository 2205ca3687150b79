"""The bus agent of economic dispatch, and how generators learn the demand from the buses."""

import numpy as np

from gridgossip.averaging import Averager
from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.network import Network

GENERATOR_MARK = 1000.0
"""What a generator puts in place of the paper's 1, times `params.power_scale`. Being the size of a load,
it is averaged as finely."""


class Bus(Agent):
    """Knows its own load, and nothing else of the grid."""

    averager: Averager

    def __init__(self, network: Network, name: str, load_mw: float) -> None:
        super().__init__(network, name)
        self.load_mw = load_mw

    def behaviour(self) -> Behaviour[None]:
        yield from self.averager.average(np.array([self.load_mw, 0.0]))


def learn_share(averager: Averager, power_scale: float) -> Behaviour[float]:
    """A generator's part in (11) to (13) of Xing et al. (2019). Returns the demand per generator."""
    own = GENERATOR_MARK * power_scale
    load, mark = yield from averager.average(np.array([0.0, own]))
    # With too few rounds, or alone behind a cut, the ratio is wrong; the verdict will say so.
    return float(load / mark * own) if mark > 0 else 0.0
