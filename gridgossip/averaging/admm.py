"""Averaging by relaxed ADMM. An agent with the value v sends 2ρx - z_j to each neighbour j, and then

    z_j ← z_j + α(m_j - z_j)            on a message m_j
    x   ← (v + Σ_j z_j) / (1 + ρk)      over the k live links

Bastianello, Carli, Schenato and Todescato, "Asynchronous distributed optimization over lossy networks via
relaxed ADMM" (2021). It keeps the mean under loss, delay and cuts.
"""

import math
from typing import Any

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.averaging.liveness import hears
from gridgossip.averaging.rule import Rule, entries
from gridgossip.engines.fields import array
from gridgossip.engines.steps import Record

ALPHA = 0.9


class Admm(Rule):
    class State(Rule.State):
        rho: float
        kept: np.int32  # the leading entries that go on from the last average, as their values are the same

    class Link(Rule.Link):
        z: Floats = array("capacity")

    drops_links = True
    noisy_field = "value"

    @staticmethod
    def start(me: Record, links: Any, params: Record) -> None:
        for link in links:
            for k in range(me.kept, me.size):
                link.z[k] = me.rho * me.value[k]

    @staticmethod
    def step(me: Record, links: Any, params: Record) -> None:
        x, live = me.estimate, 0
        for k in entries(me):
            x[k] = me.value[k]
        for link in links:
            z, message = link.z, link.heard.values
            if link.fresh:
                for k in entries(me):
                    z[k] += ALPHA * (message[k] - z[k])
            if link.live:
                live += 1
                for k in entries(me):
                    x[k] += z[k]
        for k in entries(me):
            x[k] /= 1 + me.rho * live

    @staticmethod
    def send(me: Record, link: Record, params: Record) -> None:
        # A link that only one end counts would shift the mean. NaN tells the other end to drop it too.
        gain = 2 * me.rho if hears(link) else math.nan
        message, x, z = link.out.values, me.estimate, link.z
        for k in entries(me):
            message[k] = gain * x[k] - z[k]
