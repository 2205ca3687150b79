"""How agents agree: the update rules, the stop rule and the compiled kernel."""

from collections.abc import Sequence

from gridgossip.averaging.gossip import GossipSeat
from gridgossip.averaging.seat import Seat
from gridgossip.averaging.table import Group, Settings, Table

__all__ = ["Group", "Seat", "Settings", "Table", "seat_agents"]


def seat_agents(table: Table) -> list[Sequence[Seat]]:
    """Give each member of each group its seat."""
    kind = GossipSeat if table.settings.method == "gossip" else Seat
    agents = list(table.network.by_name.values())
    return [
        [kind(agents[member], table, group, start + k) for k, member in enumerate(group.members.tolist())]
        for group, start in zip(table.groups, table.starts, strict=False)
    ]
