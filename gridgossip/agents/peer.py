"""The agent of a consensus."""

from gridgossip.agents.member import Algorithm, Held, Member
from gridgossip.arrays import Floats
from gridgossip.networks.network import Network


class Peer(Member):
    """Holds one private `value`, a number or a vector, and its `estimate` of the answer."""

    value = Held()
    estimate = Held()

    def __init__(self, network: Network, name: str, value: Floats, count: int, algorithm: Algorithm) -> None:
        super().__init__(network, name, count, algorithm)
        self.value, self.estimate = (
            (value.item(), value.item()) if len(value) == 1 else (value.copy(), value.copy())
        )
