"""What the result of a dispatch says of its settings: those to blame, and what the agents were told."""

from typing import Any

from gridgossip.arrays import Floats
from gridgossip.grid.dispatch_problem import Problem
from gridgossip.protocols.dispatch.params import DispatchParams


def assumptions(given: DispatchParams, told: DispatchParams) -> dict[str, Any]:
    """Each figure under the name of the parameter that sets it."""
    figures = {
        "power_scale": told.power_scale,
        "price_scale": told.price_scale,
        "tolerance": told.tolerance,
        "dispatch_tolerance": told.still_mw,
        "reach": told.reach,
        "bracket": told.bracket,
        "zones": told.zones if told.zones != given.zones else None,
    }
    return {name: value for name, value in figures.items() if value is not None}


def bare_maxima(told: DispatchParams, problem: Problem) -> str:
    """A warning, if the agents may have to send something that the defence cannot hide."""
    if not (told.defended and told.zones == "exact" and any(unit.zones for unit in problem.units)):
        return ""
    return (
        "If a prohibited zone is in the way, the search over the zones sends maxima, which no defence hides "
        "and no epsilon covers: how deep each unit lies in a zone, and which units are identical."
    )


def ignored_losses(problem: Problem, outputs: Floats, tolerance: float) -> str:
    """A remark, if the outputs meet the demand but not the losses."""
    losses = problem.loss(outputs)
    if not (losses > tolerance and abs(outputs.sum() - problem.demand) <= 0.01 * losses):
        return ""
    return (
        f"The shortfall equals the line losses of {losses:.3g} MW, so the algorithm seems to ignore them. "
        'Make it cover them, or set system.losses = "none".'
    )


def misfit(told: DispatchParams, problem: Problem, prices: list[float], reach: float | None) -> str:
    """A setting that keeps the agents from the answer on any network. `reach` is what the problem needs."""
    if told.bracket and prices:
        low, high = told.bracket
        near = (high - low) * max(1e-9, 1.01 * 0.5 ** (told.steps or 99))
        if min(prices[0] - low, high - prices[0]) <= near:
            return f"The price {prices[0]:.6g} is at an end of params.bracket: widen it."
    if told.zones == "paper" and any(unit.zones for unit in problem.units):
        return 'Zones make the supply jump, and no price may balance it: use zones = "exact".'
    if told.reach and told.reach < (reach or max(abs(limits).max() for limits in problem.limits())):
        return f"No unit may go beyond the {told.reach:g} MW of params.reach: raise it."
    return ""


def coarseness(given: DispatchParams, told: DispatchParams, problem: Problem, accuracy: float) -> str:
    """The settings that may have stopped the agents short of `accuracy`."""
    count, lossy = len(problem.units), problem.losses is not None
    fitting = DispatchParams().told(problem, None, defended=False)
    suspects = {
        "raise params.steps": given.steps,
        "raise params.passes": given.passes and lossy,
        "raise params.rounds": given.rounds,
        "lower params.tolerance": count * told.agreement_mw > accuracy / 100,
        "lower params.dispatch_tolerance": told.still_mw > accuracy / 10,
        "lower params.power_scale": told.power_unit > fitting.power_unit,
        "lower params.price_scale": told.price_unit > 100 * fitting.price_unit,
    }
    fixes = [fix for fix, suspect in suspects.items() if suspect]
    return f"A setting may have stopped them short: {', or '.join(fixes)}." if fixes else ""
