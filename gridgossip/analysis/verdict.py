"""The verdict: whether the agents stopped, and whether their answer is right, are separate facts."""

from typing import Any

import numpy as np

from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.analysis.trace import ERROR, Sample, Trace
from gridgossip.networks.network import describe_faults
from gridgossip.protocols.base import Finding, Protocol
from gridgossip.protocols.cycles import find_cycle


def judge(
    protocol: Protocol[Any, Any], error: float, infeasible: str | None, ending: Finding | None, trace: Trace
) -> Finding:
    """The status and its reason. `ending` is why the run ended, if the agents did not stop by themselves."""
    if infeasible:
        return Finding("infeasible", infeasible)
    network = protocol.network
    if network.driver and network.driver.done:
        network.lies.account()
    status, reason = _finding(protocol, error, ending, trace)
    if lies := network.lies.describe(network.clock.now):
        reason = f"{reason} {lies}"
    return Finding(status, reason if status == "converged" else f"{reason} {protocol.remark()}".strip())


def _finding(protocol: Protocol[Any, Any], error: float, ending: Finding | None, trace: Trace) -> Finding:
    tolerance, faults = protocol.tolerance(), describe_faults(protocol.network)
    finding = ending or protocol.objection()
    if finding is None or finding.reason.startswith("The budget"):
        finding = _oscillation(protocol, trace) or finding
    if finding is None:
        measure = ErrorMeasure.of(protocol)
        limit = measure.amount(tolerance, "g")
        by_the_clock = protocol.duration_s is not None or protocol.network.tick == protocol.last_stepped_round
        ended = "The run ended" if by_the_clock else "The agents stopped"
        figures = f"{ended} {measure.amount(error)} from {protocol.error_origin}"
        if error <= tolerance:
            excused = " of the survivors' problem" if protocol.excused() else ""
            return Finding("converged", measure.explained(f"{figures}{excused}, within {limit}"))
        context = f", while {faults}" if faults else ""
        finding = Finding("inaccurate", measure.explained(f"{figures}, beyond {limit}{context}"))
    return finding


def _oscillation(protocol: Protocol[Any, Any], trace: Trace) -> Finding | None:
    """The cycle in which the solution ends, even if its last round happens to be right."""
    if protocol.duration_s is not None:  # its loads may cycle, so only the protocol can tell
        return None
    names, rows = trace.recent()
    tolerance, unit, scale = protocol.tolerance(), protocol.units.get("error"), protocol.error_scale
    errors = rows[:, ERROR]
    # A search swings by design, but its trials are many rounds apart.
    flips = (np.diff(errors[len(errors) // 2 :] <= tolerance) != 0).sum() >= 3
    if errors[-1] <= tolerance and not (flips and np.median(np.diff(rows[:, 0])) <= 1):
        return None
    # Only the numbers in the error's own unit can be held to its tolerance.
    first = len(Sample._fields)
    alike = [k for k in range(first, len(names)) if protocol.units.get(names[k].partition(".")[0]) == unit]
    each = [k for k in alike if "." in names[k]]
    # An answer that is right is only overruled by an error that goes on swinging out of the tolerance.
    candidates = [] if errors[-1] <= tolerance else [(each or alike, tolerance * scale)]
    for columns, least in (*candidates, ([ERROR], tolerance)):
        cycle = find_cycle(rows[:, columns], least, ended=True)
        if cycle and errors[-cycle.period - 1 :].max() > tolerance:
            period = round(cycle.mean_period * float(np.median(np.diff(rows[:, 0]))))
            about, size = "" if cycle.exact else "about ", "a growing" if cycle.growing else "a"
            amplitude = f"{cycle.amplitude:.4g} {unit or ''}".strip()
            return Finding(
                "oscillating",
                f"The solution cycles: {names[columns[cycle.column]]} swings with a period of {about}"
                f"{period:,} rounds and {size} peak-to-peak amplitude of {amplitude}.",
            )
    return None
