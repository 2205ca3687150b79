"""A listener's place on the network."""

from collections.abc import Iterable

from gridgossip.networks.links import Links
from gridgossip.networks.messages import Message


class Tap:
    """On the links that a user named."""

    def __init__(self, links: Links, names: Iterable[str]) -> None:
        self.reach = {link for name in names for link in links.named(name)}
        """Every link that it may ever hear."""

    def hears(self, message: Message) -> bool:
        return message.link in self.reach
