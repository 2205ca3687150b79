"""What a study keeps of a run whose problem changes: how soon it settles again, and how well it tracks."""

from typing import TYPE_CHECKING, Any

from gridgossip.networks.clock import ticks_in, to_ns

if TYPE_CHECKING:
    from gridgossip.analysis.result import ResultData
    from gridgossip.scenarios.scenario import Scenario

BY_EVENT = [f"settling_rounds_{k}" for k in range(1, 7)]
"""After the first event, the second and so on. A scenario with more events has only the longest."""
LONGEST = ["settling_rounds", "settling_s"]
SETTLING = [*BY_EVENT, *LONGEST]
TRACKING = ["tracking_error_mw", "imbalance_mwh", "regret"]
CHANGES = {name: "int" if "rounds" in name else "float" for name in (*SETTLING, *TRACKING)}


def columns_for(scenario: "Scenario") -> list[str]:
    """Those of `CHANGES` that its runs can fill."""
    system: Any = scenario.system
    if scenario.protocol == "zonal":
        return ["settling_s"] if len(system.stages) > 1 else []
    is_dispatch, period = hasattr(system, "misreports"), scenario.network.period
    if not (is_dispatch and period and (system.events or system.profile)):
        return []
    count = len({ticks_in(to_ns(event.at), to_ns(period)) for event in system.events} - {0})
    return [*(BY_EVENT[:count] if count <= len(BY_EVENT) else ()), *(LONGEST if count else ()), *TRACKING]


def figures_of(result: "ResultData") -> dict[str, Any]:
    """The first stage is left out, as it begins with a cold start and not with a change."""
    details = result.details
    if {"tie_limits", "stages"} <= details.keys():
        return {"settling_s": _longest([stage["settling_time_s"] for stage in details["stages"][1:]])}
    if not {"stages", *TRACKING} <= details.keys():
        return {}
    later = details["stages"][1:]
    return {
        **{name: stage["settling_rounds"] for name, stage in zip(BY_EVENT, later, strict=False)},
        **{name: _longest([stage[name] for stage in later]) for name in LONGEST},
        **{name: details[name] for name in TRACKING},
    }


def _longest(times: list[Any]) -> Any:
    return None if None in times else max(times, default=None)
