"""Incremental cost consensus with a leader. Each agent moves its price λ halfway to its neighbours' mean:

    λ ← λ + (mean of the λ_j − λ)/2,  and a leader adds ε(D − ΣP)

Zhang and Chow, "Convergence analysis of the incremental cost consensus algorithm under different
communication network topologies in a smart grid" (2012). A leader reads the whole system's shortfall from a
meter that is never late or wrong, which no other baseline has.
"""

from typing import Any

from pydantic import PositiveFloat

import gridgossip


class Leader(gridgossip.SingleLoop):
    serves_directed_graphs = True

    class Params(gridgossip.SingleLoop.Params):
        step: PositiveFloat | None = None
        """ε, in $/MWh for each MW. By default mean(d)/(2S·Σ of the leaders' degrees d)."""
        leaders: list[str] | str | None = None
        """The units that have a meter, or `"all"`. By default the first."""

    def metered(self) -> list[str]:
        names, leaders = [generator.name for generator in self.generators], self.params.leaders
        if leaders == []:
            raise gridgossip.InputError('params.leaders: it is empty. Name a unit, or give "all".')
        if isinstance(leaders, str):
            return names if leaders == "all" else [leaders]
        return leaders or names[:1]

    def derived_params(self) -> dict[str, float]:
        degrees, leaders = self.figures.degrees, set(self.metered())
        leading = degrees[[generator.name in leaders for generator in self.generators]].sum()
        return {"step": self.params.step or degrees.mean() / (2 * self.figures.slope * leading)}

    @staticmethod
    def step(me: Any, links: Any, params: Any) -> None:
        total, count = 0.0, 0
        for link in links:
            if gridgossip.check_live(link, link.heard.price) and link.known:
                total, count = total + link.heard.price, count + 1
        if count:
            me.price += (total / count - me.price) / 2
        if me.metered:
            me.price -= params.step * me.mismatch
        me.output = gridgossip.output_at(me, me.price)
