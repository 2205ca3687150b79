"""The ISO of today's practice: it spreads each aggregator over its buses by distribution factors."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridgossip.agents.aggregator import AWARD, BID, Award
from gridgossip.agents.iso import ISO
from gridgossip.agents.state_estimator import ESTIMATE, Estimate
from gridgossip.agents.timetable import Timetable
from gridgossip.arrays import Floats
from gridgossip.grid.market.bids import MeritOrderBid
from gridgossip.grid.market.clearing import Clearing, clear
from gridgossip.grid.market.offers import Offer
from gridgossip.grid.market.sensitivities import Sensitivities
from gridgossip.networks.agent import Behaviour
from gridgossip.networks.network import Network
from gridgossip.protocols.aggregation.params import AggregationParams, FactorRule

AVERAGED_ESTIMATES = 3
_NOTHING_MW = 1e-6  # or this share of a capacity below 1 MW


def distribution_factors(rule: FactorRule, capacities: Floats, outputs: list[Floats]) -> Floats:
    """The share of an aggregator at each of its buses, given its latest estimated outputs, oldest first."""

    def shares(weights: Floats) -> Floats:
        weights = weights if weights.sum() >= _NOTHING_MW * min(1, capacities.sum()) else capacities
        return np.asarray(weights / (weights.sum() or 1))

    if rule == "fixed" or not outputs:
        return shares(capacities)  # (1)
    if rule == "average":
        return np.asarray(np.mean([shares(output) for output in outputs], axis=0))
    return shares(outputs[-1] if rule == "estimate" else capacities - outputs[-1])  # (2)


class FactorISO(ISO):
    """Knows the network and the loads. It enforces every limit, on flows that it can only guess."""

    def __init__(
        self,
        network: Network,
        timetable: Timetable,
        traders: list[str],
        model: Sensitivities,
        forecast: Callable[[int], Floats],
        params: AggregationParams,
    ) -> None:
        super().__init__(network, timetable, traders)
        self.model, self._forecast, self._params = model, forecast, params
        self.bids: dict[str, MeritOrderBid] = {}
        self.estimates: deque[Estimate] = deque(maxlen=AVERAGED_ESTIMATES)
        self.awards: dict[str, Award] = {}

    def read_mail(self) -> None:
        super().read_mail()
        self.bids = dict(sorted((self.bids | self.tenders(BID)).items()))
        self.estimates.extend(self.news(ESTIMATE).values())

    def dispatch(self, interval: int) -> Behaviour[Clearing]:
        """Each aggregator offers at a bus of its own, numbered below 0, with its weighted shift factors."""
        yield from ()
        model, count = self.model, len(self.bids)
        nodes = -1 - np.arange(count)
        weighted = np.array([self._shift_factors(name) for name in self.bids])
        weighted = weighted.reshape(count, len(model.limits_mw)).T
        network = replace(
            model,
            buses=np.concatenate([model.buses, nodes]),
            shift_factors=np.hstack([model.shift_factors, weighted]),
            flow_offsets_mw=self._offsets(weighted),
            loss_factors=np.pad(model.loss_factors, (0, count)),
        )
        offers = {
            name: Offer(node, bid.pmin_mw, bid.widths_mw, bid.prices)
            for node, (name, bid) in zip(nodes.tolist(), self.bids.items(), strict=True)
        }
        loads = np.pad(self._forecast(interval), (0, count))
        return clear(network, loads, self.offers | offers, penalty=self._params.penalty(self.offers.values()))

    def instruct(self, clearing: Clearing) -> None:
        super().instruct(clearing)
        for name, price in zip(self.bids, clearing.lmp[len(self.model.buses) :].tolist(), strict=True):
            self.awards[name] = Award(clearing.dispatch[name], price=price)
            self.send(name, self.awards[name], AWARD)

    def _shift_factors(self, name: str) -> Floats:
        bid = self.bids[name]
        buses = bid.buses.tolist()
        outputs = [np.array([e.der_outputs_mw[name][bus] for bus in buses]) for e in self.estimates]
        factors = distribution_factors(self._params.factors, bid.capacities_mw, outputs)
        return self.model.shift_factors[:, [self.model.column[bus] for bus in buses]] @ factors

    def _offsets(self, weighted: Floats) -> Floats:
        """(3) until an estimate arrives. Then (10): the estimated flows, less what the factors explain."""
        if not self.estimates:
            return self.model.flow_offsets_mw
        estimate = self.estimates[-1]
        totals = np.array([sum(estimate.der_outputs_mw[name].values()) for name in self.bids])
        explained = self.model.shift_factors @ estimate.injections_mw + weighted @ totals
        return np.asarray(estimate.flows_mw - explained)
