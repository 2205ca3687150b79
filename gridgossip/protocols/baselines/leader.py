"""Incremental cost consensus with a leader. Each agent moves its price λ halfway to its neighbours' mean:

    λ ← λ + (mean of the λ_j − λ)/2,  and a leader adds ε(D − ΣP)

Zhang and Chow, "Convergence analysis of the incremental cost consensus algorithm under different
communication network topologies in a smart grid" (2012). A leader reads the whole system's shortfall from a
meter that is never late or wrong, which no other baseline has.

With `trim` it withstands liars: the mean leaves out the extremes, as in W-MSR, and every unit leads.
"""

import math
from typing import Annotated, Any

from pydantic import Field, PositiveFloat

import gridgossip


class Leader(gridgossip.SingleLoop):
    serves_directed_graphs = True

    class Params(gridgossip.SingleLoop.Params):
        step: PositiveFloat | None = None
        """ε, in $/MWh for each MW. By default mean(d)/(2S·Σ of the leaders' degrees d)."""
        leaders: list[str] | str | None = None
        """The units that have a meter, or `"all"`. By default the first."""
        trim: Annotated[int, Field(ge=0, le=10**6)] = 0
        """How many of the highest prices above its own, and of the lowest below, an agent leaves out."""

    class Link(gridgossip.SingleLoop.Link):
        offer: float
        kept: bool

    def metered(self) -> list[str]:
        names, leaders = [generator.name for generator in self.generators], self.params.leaders
        if leaders == []:
            raise gridgossip.InputError('params.leaders: it is empty. Name a unit, or give "all".')
        if isinstance(leaders, str):
            return names if leaders == "all" else [leaders]
        return leaders or names[:1]

    def derived_params(self) -> dict[str, float]:
        degrees, leaders = self.figures.degrees, set(self.metered())
        if self.params.trim and len(leaders) < len(degrees):
            raise gridgossip.InputError(
                'params.trim: the others would trim a leader away. Set leaders = "all".'
            )
        leading = degrees[[generator.name in leaders for generator in self.generators]].sum()
        return {"step": self.params.step or degrees.mean() / (2 * self.figures.slope * leading)}

    def details(self) -> dict[str, Any]:
        trim = self.params.trim
        return super().details() | ({"robustness": self.robustness(trim)} if trim else {})

    @staticmethod
    def step(me: Any, links: Any, params: Any) -> None:
        for link in links:
            link.offer = link.heard.price if gridgossip.check_live(link, link.heard.price) else math.nan
        total, count = 0.0, gridgossip.trim(links, me.price, params.trim)
        for link in links:
            if link.kept:
                total += link.offer
        if count:
            me.price += (total / count - me.price) / 2
        if me.metered:
            me.price -= params.step * me.mismatch
        me.output = gridgossip.output_at(me, me.price)
