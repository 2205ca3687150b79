"""The paper's own controller: differential equations (41) to (51) and (87), with no messages.

Its prices ring at hundreds of rad/s with almost no damping, so a compiled Runge-Kutta loop takes many small
steps for each of the grid's. The meters hold still meanwhile, and the grid gets the mean output.
"""

import math

import numpy as np

from gridgossip.arrays import Floats, Integers, Phasors
from gridgossip.errors import InputError
from gridgossip.jit import compiled
from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.links import LinkModel
from gridgossip.notices import warn
from gridgossip.protocols.zonal.controller import Controller, Motion

_RADIANS_PER_STEP = 0.35  # of the fastest ring. Runge-Kutta then damps it much less than the loop does.
_FASTEST = 1e5  # rad/s. Beyond it a simulated minute would take hours.


class Bystander(Agent):
    """Stands for a bus in the graph, and does nothing."""

    daemon = True

    def behaviour(self) -> Behaviour[None]:
        yield from ()


class Continuous(Controller):
    """The state is each bus's price, each link's ν, and each producer's output, μ₋ and μ₊.

    Mended, the price in the state is the base price λ/κ. As printed, it is λ, and the links have weights.
    """

    default_step_s = 0.01

    def create_agents(self) -> None:
        for name in self.layout.names:
            Bystander(self.network, name)

    def prepare(self) -> None:
        model, market, params = self.layout.model, self.layout.market, self.params
        senders, receivers = self.bus_links()
        self._ends = np.array([senders[senders < receivers], receivers[senders < receivers]])
        self._degree = int(np.bincount(senders).max(initial=1))
        self._state = np.zeros(len(model.buses) + self._ends.shape[1] + 3 * len(model.producers))
        self._work = np.zeros((3, len(self._state)))
        self._supply = np.array(market.supply)
        self._psi = np.log(market.kappa)
        tie_ends = market.cell[np.concatenate([market.ties.tail, market.ties.head])]
        self._psi_lag_s = params.tau_psi + self.plant.step_s * np.bincount(tie_ends, minlength=len(self._psi))
        self._couple()
        self._warned = False
        self._elapsed_s, self._still_s = 0.0, self._bounces().max() * math.pi * params.tau
        self._advance = compiled(_advance, *self._arguments())

    def act(self) -> None:
        market, plant = self.layout.market, self.plant
        if market.threshold is not None:
            pressure = market.pressure(self._psi, market.ties.flows(plant.point.phasors))
            self._psi = self._psi + plant.step_s / self._psi_lag_s * pressure  # implicit in a cell's own ψ
            self._couple()
        self._advance(*self._arguments())
        if self._elapsed_s < self._still_s:
            self._elapsed_s += plant.step_s
            plant.set_voltages(self._set_points(self._elapsed_s))

    def measure(self) -> None:
        network = self.network
        perfect = LinkModel(reorder_delay=network.links.models[0].reorder_delay)
        if not self._warned and (network.faults.history or set(network.links.models) != {perfect}):
            self._warned = True
            warn(f"The {self.params.controller} controller sends no messages, so faults do not touch it.")

    def prices(self) -> Floats:
        return self._scale * self._state[: len(self._scale)]

    def kappa(self) -> Floats:
        return np.exp(self._psi)

    def final_set_points(self, ticks: int) -> Floats:
        return self._set_points(self._still_s)

    def modes(self, motion: Motion) -> Phasors:
        model, params, (tail, head) = self.layout.model, self.params, self._ends
        scale, weights = self._coupling(motion.kappa)
        buses, producers = np.eye(len(model.buses)), model.producers
        sizes = np.cumsum([len(motion.dynamics), len(buses), len(tail), len(producers)])
        grid, price, flows, output, _ = np.split(np.eye(sizes[-1]), sizes)
        incidence = buses[tail] - weights[:, None] * buses[head]
        profit = (
            (scale[:, None] * price)[producers] - grid[model.frequencies] - output / self._supply[0, :, None]
        )
        rates = [
            motion.dynamics @ grid + motion.drive @ output,
            (motion.losses @ grid - buses[:, producers] @ output - incidence.T @ flows) / params.tau,
            incidence @ price / params.tau,
            motion.free[:, None] * profit / params.tau_g,
        ]
        return np.linalg.eigvals(np.vstack(rates)).astype(complex)

    def remark(self) -> str:
        if self.params.controller == "printed" and np.ptp(self._psi) > 0 and self.layout.market.coupled:
            return "As printed, (57) and (58) do not restore the frequency when the cells' κ differ."
        return "The continuous controller's prices ring for many minutes after a step."

    def _couple(self) -> None:
        self._scale, self._weights = self._coupling(np.exp(self._psi)[self.layout.market.cell])

    def _coupling(self, kappa: Floats) -> tuple[Floats, Floats]:
        """The factor from each bus's state to its price, and the weight η of each link."""
        if self.params.controller == "printed":
            return np.ones(len(kappa)), kappa[self._ends[0]] / kappa[self._ends[1]]
        return kappa, np.ones(self._ends.shape[1])

    def _arguments(self) -> tuple[object, ...]:
        plant, tau, tau_g = self.plant, self.params.tau, self.params.tau_g
        fastest = max(
            math.sqrt(2 * self._degree) * self._weights.max(initial=1) / tau,
            math.sqrt((1 + self._scale.max()) / (tau * tau_g)),
            _RADIANS_PER_STEP / (self._supply[0].min() * tau_g),
        )
        if fastest > _FASTEST:
            raise InputError(
                f"params.controller: it would move at {fastest:.2g} rad/s, too fast to integrate. "
                'Raise tau, tau_g or the smallest w, bring the κ closer together, or use "sampled".'
            )
        steps = math.ceil(plant.step_s * fastest / _RADIANS_PER_STEP)
        demand = plant.load.p + plant.point.loss_share
        loop = (
            demand,
            plant.frequency,
            self._scale,
            self._weights,
            self._ends,
            plant.model.producers,
            self._supply,
            tau,
            tau_g,
        )
        return self._state, self._work, plant.output, plant.step_s / steps, steps, loop

    def _bounces(self) -> Floats:
        """How many half swings bring each voltage set point within its bounds."""
        (low, high), start = self.layout.bounds, self.layout.set_points
        return np.asarray(np.ceil(np.maximum(np.maximum(low - start, start - high), 0) / (high - low)))

    def _set_points(self, time_s: float) -> Floats:
        """The voltage controller, solved exactly: it swings for half a turn about the bound it is beyond."""
        (low, high), start = self.layout.bounds, self.layout.set_points
        turns = np.minimum(time_s / (math.pi * self.params.tau), self._bounces())
        done = np.floor(turns)
        side = np.where(start < low, -1, 1) * (-1) ** done
        beyond = np.maximum(low - start, start - high) - done * (high - low)
        return np.asarray(np.where(side < 0, low, high) + side * beyond * np.cos(math.pi * (turns - done)))


_Loop = tuple[Floats, Floats, Floats, Floats, Integers, Integers, Floats, float, float]


def _rates(state: Floats, rates: Floats, loop: _Loop) -> None:
    demand, frequency, scale, weights, ends, producers, supply, tau, tau_g = loop
    buses, links, count = len(demand), len(weights), len(producers)
    for bus in range(buses):
        rates[bus] = demand[bus] / tau
    for link in range(links):
        tail, head, flow = ends[0, link], ends[1, link], state[buses + link] / tau
        rates[tail] -= flow
        rates[head] += weights[link] * flow
        rates[buses + link] = (state[tail] - weights[link] * state[head]) / tau
    for k in range(count):
        bus, own = producers[k], buses + links + k
        output, below, above = state[own], max(state[own + count], 0.0), max(state[own + 2 * count], 0.0)
        marginal = output / supply[0, k] + supply[1, k]
        rates[bus] -= output / tau
        rates[own] = (scale[bus] * state[bus] - marginal - frequency[k] + below - above) / tau_g
        short, excess = supply[2, k] - output, output - supply[3, k]
        rates[own + count] = short / tau if below > 0 or short > 0 else 0.0
        rates[own + 2 * count] = excess / tau if above > 0 or excess > 0 else 0.0


def _advance(state: Floats, work: Floats, mean_output: Floats, step: float, steps: int, loop: _Loop) -> None:
    trial, rates, total = work[0], work[1], work[2]
    count, size = len(mean_output), len(state)
    for k in range(count):
        mean_output[k] = 0.0
    for _ in range(steps):
        for k in range(size):
            trial[k] = total[k] = state[k]
        for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
            _rates(trial, rates, loop)
            for k in range(count):
                mean_output[k] += weight * trial[size - 3 * count + k] / steps
            for k in range(size):
                total[k] += weight * step * rates[k]
                trial[k] = state[k] + reach * step * rates[k]
        for k in range(size):
            state[k] = total[k] if k < size - 2 * count else max(total[k], 0.0)
