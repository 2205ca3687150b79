"""The controller as agents: hands each its own data, and wires it to its own terminal of the grid."""

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import expm

from gridgossip.agents.coordinator import Border, CellCoordinator
from gridgossip.agents.voltage_control import VoltageControl
from gridgossip.agents.zonal_bus import Gains, Producer, ZonalBus
from gridgossip.arrays import Floats, Phasors
from gridgossip.grid.dynamics.model import Lines
from gridgossip.networks.clock import SECOND, to_ns
from gridgossip.networks.links import list_names
from gridgossip.protocols.zonal.controller import Controller, Motion
from gridgossip.protocols.zonal.graph import coordinator_names

_SILENT_TICKS = 50


class Sampled(Controller):
    default_step_s = 0.1

    def create_agents(self) -> None:
        model, market = self.layout.model, self.layout.market
        self._period_s = self.network.period_ns / SECOND
        figures = zip(
            model.producers.tolist(),
            np.transpose(market.supply).tolist(),
            self._voltage_controls(),
            strict=True,
        )
        producers = {k: Producer(w, b, low, high, voltage) for k, (w, b, low, high), voltage in figures}
        heads, kappa = coordinator_names(market), market.kappa.tolist()
        self._buses = [
            ZonalBus(self.network, name, producers.get(k), kappa[cell], heads[cell] if heads else None)
            for k, (name, cell) in enumerate(zip(self.layout.names, market.cell.tolist(), strict=True))
        ]
        self._terminals = [bus.terminal for bus in self._buses]
        self._producing = [self._terminals[k] for k in producers]
        self._set_points, self._load = self.layout.set_points.tolist(), self.plant.load
        starts = dict(zip(heads, kappa, strict=False))
        self._coordinators = [
            CellCoordinator(
                self.network, name, self._border(k, heads), starts, self.params.tau_psi, self.params.threshold
            )
            for k, name in enumerate(heads)
        ]

    def prepare(self) -> None:
        params, network = self.params, self.network
        timeout = _SILENT_TICKS + max(map(network.latency_ticks, network.links.models))
        if params.timeout is not None:
            timeout = to_ns(params.timeout) // network.period_ns
        memories = params.tau / self._period_s, params.tau_g / self._period_s
        limit = params.price_limit or self._price_limit()
        self._gains = Gains(*memories, params.rho, params.alpha, timeout, limit, params.timeout is None)
        for bus in self._buses:
            bus.gains = self._gains

    def act(self) -> None:
        self.plant.output = np.array([terminal.output for terminal in self._producing])
        if (set_points := [terminal.voltage for terminal in self._producing]) != self._set_points:
            self._set_points = set_points
            self.plant.set_voltages(np.array(set_points))

    def measure(self) -> None:
        plant = self.plant
        if plant.load is not self._load:
            self._load = plant.load
            for terminal, load in zip(self._terminals, plant.load.p.tolist(), strict=True):
                terminal.load = load
        for terminal, share in zip(self._terminals, plant.point.loss_share.tolist(), strict=True):
            terminal.loss_share = share
        for terminal, frequency in zip(self._producing, plant.frequency.tolist(), strict=True):
            terminal.frequency = frequency

    def prices(self) -> Floats:
        return np.array([bus.kappa * bus.base_price for bus in self._buses])

    def kappa(self) -> Floats:
        return (
            np.array([agent.kappa for agent in self._coordinators])
            if self._coordinators
            else self.layout.market.kappa
        )

    def final_set_points(self, ticks: int) -> Floats:
        return np.array([control.final_value(ticks) for control in self._voltage_controls()])

    def modes(self, motion: Motion) -> Phasors:
        """Linearise a tick of `ZonalBus` and a period of the grid. Each name is a matrix on the state."""
        model, gains, (senders, receivers) = self.layout.model, self._gains, self.bus_links()
        buses, producers, states = len(model.buses), model.producers, len(motion.dynamics)
        sizes = np.cumsum([states, buses, len(producers), len(senders)])
        grid, price, output, z, _ = np.split(np.eye(sizes[-1]), sizes)
        owner = np.eye(buses)[receivers]  # the z of a link is kept where it arrives

        stiffness = (gains.price_memory + gains.rho * owner.sum(axis=0))[:, None]
        demand = gains.price_memory * price + motion.losses @ grid + gains.rho * owner.T @ z
        kappa, pull = motion.kappa[producers, None], 1 / stiffness[producers]
        drag = gains.output_memory + 1 / self.layout.market.supply.w[:, None]
        drive = gains.output_memory * output - grid[model.frequencies]
        output = motion.free[:, None] * (drive + kappa * pull * demand[producers]) / (drag + kappa * pull)
        demand[producers] -= output
        price = demand / stiffness
        returning = np.lexsort((senders, receivers))
        z = z + gains.alpha * (2 * price[senders] - z[returning] - z)

        held = np.zeros((states + len(producers),) * 2)
        held[:states] = np.hstack([motion.dynamics, motion.drive])
        grid = expm(held * self._period_s)[:states] @ np.vstack([grid, output])
        factors = np.linalg.eigvals(np.vstack([grid, price, output, z])).astype(complex)
        return np.asarray(np.log(factors[abs(factors) > 1e-9]) / self._period_s)

    def assumptions(self) -> dict[str, Any]:
        gains = self._gains
        return {
            "rho": gains.rho,
            "alpha": gains.alpha,
            "timeout_s": gains.timeout_ticks * self._period_s,
            "timeout_adapts": gains.adaptive,
            "price_limit": gains.price_limit if gains.price_limit < np.inf else "none",
        }

    def remark(self) -> str:
        dropped = [bus.name for bus in self._buses if bus.gave_up_at is not None]
        if dropped and self.params.timeout is not None and not self.network.faults.dead_links().any():
            return (
                f"At bus {list_names(dropped)}, a silence outlasted params.timeout: raise it, or remove it."
            )
        limit = self._gains.price_limit
        if any(abs(bus.base_price) >= limit for bus in self._buses):
            return f"A base price is held at params.price_limit, {limit:g}."
        return ""

    def _voltage_controls(self) -> list[VoltageControl]:
        gain = self._period_s / self.params.tau
        return [VoltageControl(start, *self.layout.bounds, gain) for start in self.layout.set_points.tolist()]

    def _price_limit(self) -> float:
        """Without a limit, a load bus that is cut off would wind its price up while the cut lasts."""
        market = self.layout.market
        w, b, pmin, pmax = market.supply
        highest = abs(b + np.array([pmin, pmax]) / w) / market.kappa[market.cell[self.layout.model.producers]]
        return 4 * float(highest.max())

    def _border(self, cell: int, heads: list[str]) -> Border:
        market = self.layout.market
        start, end = market.cell[market.ties.tail], market.cell[market.ties.head]
        own = (start == cell) | (end == cell)
        scale = (np.where(start == cell, 1, -1) / market.limits)[own]
        across = [heads[other] for other in (start + end - cell)[own]]
        return Border(across, partial(self._loading, market.ties.only(own), scale))

    def _loading(self, lines: Lines, scale: Floats) -> Floats:
        return scale * lines.flows(self.plant.point.phasors)
