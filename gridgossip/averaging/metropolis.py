"""Averaging with Metropolis weights, over the messages that came:

    x ← x + Σ_j (x_j - x) / (1 + max(d, d_j))

Xiao and Boyd, "Fast linear iterations for distributed averaging" (2004).
A lost or late message shifts the mean.
"""

from typing import Any

from gridgossip.averaging.rule import Rule, entries
from gridgossip.engines.steps import Record


class Metropolis(Rule):
    @staticmethod
    def step(me: Record, links: Any, params: Record) -> None:
        x = me.estimate
        for k in entries(me):
            own, change = x[k], 0.0
            for link in links:
                if link.fresh:
                    change += link.weight * (link.heard.values[k] - own)
            x[k] = own + change

    @staticmethod
    def send(me: Record, link: Record, params: Record) -> None:
        for k in entries(me):
            link.out.values[k] = me.estimate[k]
