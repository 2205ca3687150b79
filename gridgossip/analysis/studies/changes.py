"""The columns of a study that only some protocols fill: settling, tracking, and the harm of lies."""

from typing import Any

from gridgossip.analysis.json_data import plain
from gridgossip.inputs.schema import Section, parse
from gridgossip.protocols.base import Protocol

BY_EVENT = [f"settling_rounds_{k}" for k in range(1, 7)]
"""After the first event, the second and so on. A scenario with more events has only the longest."""
LONGEST = ["settling_rounds", "settling_s"]
SETTLING = [*BY_EVENT, *LONGEST]
TRACKING = ["tracking_error_mw", "imbalance_mwh", "regret"]
CHANGES = {name: "int" if "rounds" in name else "float" for name in (*SETTLING, *TRACKING)}


class _Declared(Section):
    """What `Protocol.figures_for_studies` may return."""

    settling_rounds: list[int | None] = []
    settling_s: list[float | None] = []
    tracking_error_mw: float | None = None
    imbalance_mwh: float | None = None
    regret: float | None = None
    harm: float | None = None


def figures_of(protocol: Protocol[Any, Any]) -> dict[str, Any]:
    """By column, as the run stands."""
    declared = parse(_Declared, plain(protocol.figures_for_studies()), "figures_for_studies()")
    figures = declared.model_dump(exclude_unset=True)
    if len(declared.settling_rounds) <= len(BY_EVENT):
        figures |= zip(BY_EVENT, declared.settling_rounds, strict=False)
    for name in LONGEST:
        if times := figures.pop(name, None):
            figures[name] = None if None in times else max(times)
    return figures
