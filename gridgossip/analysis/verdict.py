"""The verdict: whether the agents stopped, and whether their answer is right, are separate facts."""

from typing import Any

import numpy as np

from gridgossip.networks.faults import describe_partition
from gridgossip.networks.links import list_names
from gridgossip.networks.network import Network
from gridgossip.protocols.base import Finding, Protocol


def judge(
    protocol: Protocol[Any, Any], error: float, infeasible: str | None, ending: Finding | None
) -> Finding:
    """The status and its reason. `ending` is why the run ended, if the agents did not stop by themselves."""
    if infeasible:
        return Finding("infeasible", infeasible)
    tolerance, faults = protocol.tolerance(), describe_faults(protocol.network)
    finding = ending or protocol.objection()
    if finding is None:
        unit = f" {protocol.units['error']}" if protocol.units.get("error") else ""
        ended = "The agents stopped" if protocol.duration_s is None else "The run ended"
        figures = f"{ended} {error:.2g}{unit} from the reference"
        if error <= tolerance:
            excused = " of the survivors' problem" if protocol.excused() else ""
            return Finding("converged", f"{figures}{excused}, within {tolerance:g}{unit}.")
        context = f", while {faults}" if faults else ""
        finding = Finding("inaccurate", f"{figures}, beyond {tolerance:g}{unit}{context}.")
    return Finding(finding.status, f"{finding.reason} {protocol.remark()}".strip())


def describe_faults(network: Network) -> str:
    """What is down now, as a clause: crashed agents, and a partition or else the links. It may be empty."""
    faults, links = network.faults, network.links
    up = ~faults.crashed
    down = links.state["down"] | faults.dead_links()
    between_living = up[links.senders] & up[links.receivers]
    clauses = []
    if faults.crashed.any():
        clauses.append(
            f"{list_names([links.names[k] for k in np.flatnonzero(faults.crashed).tolist()])} had crashed"
        )
    if up.any() and (down.any() or clauses):
        planned = faults.sides(np.ones(len(links), bool), np.flatnonzero(up))
        if len(sides := faults.sides(~down & between_living, np.flatnonzero(up))) > len(planned):
            clauses.append(describe_partition(sides).replace("separates", "separated"))
        elif cut := dict.fromkeys(
            "-".join(sorted(links.ends(k))) for k in np.flatnonzero(down & between_living).tolist()
        ):
            clauses.append(f"a cut held {list_names(list(cut))} down")
    return " and ".join(clauses)
