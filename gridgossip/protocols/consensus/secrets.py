"""Where the secrets of a consensus lie in its `[system]`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridgossip.protocols.consensus.system import ConsensusSystem


def with_values(system: ConsensusSystem, secrets: Mapping[str, Mapping[str, float]]) -> ConsensusSystem:
    """The same agents, with these values. `secrets` has every agent, in order."""
    rows = {name: list(own.values()) for name, own in secrets.items()}
    if case := system.case:
        buses = replace(case.buses, load_mw=np.ravel(list(rows.values())))
        return system.model_copy(update={"case": replace(case, buses=buses)})
    values = {name: row if row[1:] else row[0] for name, row in rows.items()}
    return system.model_copy(update={"values": values, "agents": None})
