"""The verdict: whether the agents stopped, and whether their answer is right, are separate facts."""

from typing import Any

from gridgossip.networks.network import describe_faults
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
