"""The ISO of measured dispatch: it prices on its model and on its estimate, and acts on one of them."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from gridgossip.agents.iso import ISO
from gridgossip.agents.pmu import FRAME
from gridgossip.agents.timetable import Timetable
from gridgossip.arrays import Integers
from gridgossip.errors import InfeasibleError, SolverError
from gridgossip.grid.case import Grid
from gridgossip.grid.market.clearing import Clearing, clear
from gridgossip.grid.market.estimation import UnidentifiableError, estimate
from gridgossip.grid.market.lines import Line
from gridgossip.grid.market.offers import Offer
from gridgossip.grid.market.sensitivities import Sensitivities, dc_sensitivities, loss_hessian, slack_of
from gridgossip.networks.agent import Behaviour
from gridgossip.networks.clock import SECOND
from gridgossip.networks.links import list_names
from gridgossip.networks.network import Network
from gridgossip.protocols.measured_dispatch.params import MeasuredParams
from gridgossip.protocols.measured_dispatch.window import Window


class MeasuringISO(ISO):
    """`model` is the grid as it believes it to be, with the nominal loads. It is never told of an outage."""

    def __init__(
        self,
        network: Network,
        timetable: Timetable,
        traders: list[str],
        model: Grid,
        lines: Sequence[Line],
        injecting: Integers,
        params: MeasuredParams,
    ) -> None:
        super().__init__(network, timetable, traders)
        self._grid, self._injecting, self._params = model, injecting, params
        self._frame_s = network.period_ns / SECOND
        self.model = dc_sensitivities(model, lines)
        measured = model.index(injecting)
        self._hessian = loss_hessian(model)[np.ix_(measured, measured)] if params.curvature else None
        self._loss_price = 0.0
        self.window = Window(model, lines, injecting, params.stamps)
        self.estimate: Sensitivities | None = None
        """Its last valid one."""
        self.estimate_time_s: float | None = None
        """The time of the newest frames behind that estimate."""
        self.stamps = 0
        """How many were complete at its latest dispatch."""
        self.clearings: dict[str, Clearing] = {}
        """Those of its latest dispatch, by mode. One that it could not find is missing."""
        self.set_points: dict[str, float] = {}
        """The last that it gave each unit."""

    def read_mail(self) -> None:
        super().read_mail()
        for message in self.inbox:
            if message.topic == FRAME:
                self.window.add(message.sender, message.payload)

    def dispatch(self, interval: int) -> Behaviour[Clearing]:
        yield from ()
        self._renew_estimate()
        markets = {"model": (self.model, self.offers)}
        if self.estimate:
            markets["measured"] = self.estimate, self._damped_offers()
        acting = self._params.mode if self.estimate else "model"
        self.clearings = {}
        for mode in markets.keys() - {acting}:
            with suppress(InfeasibleError, SolverError):
                self.clearings[mode] = self._clear(*markets[mode])
        self.clearings[acting] = self._clear(*markets[acting])
        self._loss_price = float(abs(self.clearings[acting].lmp).mean())
        self.set_points |= self.clearings[acting].dispatch
        return self.clearings[acting]

    def _clear(self, network: Sensitivities, offers: dict[str, Offer]) -> Clearing:
        loads = self._grid.buses.load_mw[self._grid.index(network.buses)]
        if network.curvature and not self._loss_price:  # its first dispatch: it has no price to go by yet
            self._loss_price = float(abs(clear(network, loads, offers).lmp).mean())
        return clear(network, loads, offers, loss_price=self._loss_price)

    def _damped_offers(self) -> dict[str, Offer]:
        """With a charge for each move, which steadies a dispatch that overshoots."""
        pull = self._params.damping if self._params.mode == "measured" else 0.0
        return {
            name: offer.held_near(self.set_points[name], pull) if name in self.set_points else offer
            for name, offer in self.offers.items()
        }

    def _renew_estimate(self) -> None:
        stamps, injections, flows = self.window.complete()
        self.stamps, params = len(stamps), self._params
        weights = np.power(params.forget or 1.0, stamps.max(initial=0) - stamps)
        slack = int(self._grid.buses.number[slack_of(self._grid)])
        try:
            self.estimate = estimate(
                self._injecting,
                slack,
                self.model.limits_mw,
                injections,
                flows,
                weights,
                params.noise,
                self._hessian,
            )
        except UnidentifiableError as error:
            silent = self.window.silent()
            cause = f"no frames came from {list_names(silent)}" if silent else error
            if self.estimate:
                self.notes.append(f"The ISO kept its estimate from {self.estimate_time_s:.6g} s, as {cause}.")
            else:
                self.notes.append(f"The ISO has only its model and no estimate, as {cause}.")
        else:
            self.estimate_time_s = round(int(stamps[-1]) * self._frame_s, 4)
