"""What the hunts of the four grid protocols share: small random grids, faults, and an optimiser from SciPy.

Nothing here imports the product.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

Rng = np.random.Generator


class Grid(NamedTuple):
    """Buses count from 0 here and from 1 in a case. Bus 0 is the slack. Impedances are in p.u."""

    ends: np.ndarray
    impedance: np.ndarray
    load: np.ndarray
    """In MW + j·MVAr."""
    base: float

    @property
    def lines(self) -> list[str]:
        return [f"{start + 1}-{end + 1}" for start, end in self.ends]

    @property
    def incidence(self) -> np.ndarray:
        buses = np.eye(len(self.load))
        return buses[self.ends[:, 0]] - buses[self.ends[:, 1]]

    def case(self, mw: float = 1.0) -> dict[str, Any]:
        """As MATPOWER's tables, in a unit of power that makes each figure `mw` times as large."""
        return {
            "baseMVA": self.base * mw,
            "bus": [
                [k + 1, 1 if k else 3, mw * load.real, mw * load.imag, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9]
                for k, load in enumerate(self.load.tolist())
            ],
            "gen": [[1, 0, 0, 0, 0, 1, 100, 1, 1000, -1000]],
            "branch": [
                [start + 1, end + 1, z.real, z.imag, 0, 0, 0, 0, 0, 0, 1, -360, 360]
                for (start, end), z in zip(self.ends.tolist(), self.impedance.tolist(), strict=True)
            ],
        }

    def dc_flows(self, injections: np.ndarray) -> np.ndarray:
        by_angle = self.incidence[:, 1:] / self.impedance.imag[:, None]
        return by_angle @ np.linalg.solve(self.incidence[:, 1:].T @ by_angle, injections[1:])

    def ac_flow(self, added: np.ndarray) -> tuple[np.ndarray, np.ndarray, complex]:
        """The voltages, the currents in MVA at nominal voltage, and what the slack gives, by Z-bus passes."""
        incidence, power = self.incidence, (added - self.load) / self.base
        z_bus = np.linalg.inv(incidence[:, 1:].T / self.impedance @ incidence[:, 1:])
        voltage = np.ones(len(power), complex)
        for _ in range(200):
            before, voltage[1:] = voltage.copy(), 1 + z_bus @ np.conj(power / voltage)[1:]
            if abs(voltage - before).max() < 1e-15:
                break
        currents = incidence @ voltage / self.impedance * self.base
        return voltage, currents, complex(np.conj(incidence[:, 0] @ currents) - power[0] * self.base)


def random_grid(rng: Rng, load: float, base: float, r_over_x: float, loops: int) -> Grid:
    """Three to five buses: a tree, and up to `loops` more lines."""
    count = int(rng.integers(3, 6))
    ends = {(int(rng.integers(k)), k) for k in range(1, count)}
    ends |= {tuple(sorted(rng.choice(count, 2, replace=False).tolist())) for _ in range(loops)}
    impedance = rng.uniform(0.02, 0.08, len(ends)) * (1j + r_over_x * rng.uniform(0.5, 1.5, len(ends)))
    loads = np.append(0, rng.uniform(0.3, 1, count - 1)) * (1 + 0.25j)
    return Grid(np.array(sorted(ends)), impedance, loads * load / loads.real.sum(), base)


def random_scale(rng: Rng) -> float:
    return float(rng.choice([1, 1, 1e-4, 1e3]))


def random_faults(
    rng: Rng, link: str, agent: str, healed_s: float, period_s: float, burst: float
) -> tuple[dict, bool]:
    """A `[network]`, and whether all its faults heal. Those that are scheduled do so by `healed_s`.

    `burst` bounds a burst's mean length in messages. On a link with few, a long one would outlast the run.
    """
    start, end = np.sort(rng.uniform(0, healed_s, 2))
    healing = [
        {},
        {"loss": rng.uniform(0, 0.3)},
        {"delay": period_s * rng.uniform(0, 3), "jitter": period_s * rng.uniform(0, 3), "duplicate": 0.1},
        {"burst_start": 0.01, "burst_length": rng.uniform(1, burst)},
        {"mean_uptime": 200 * period_s, "mean_downtime": period_s * rng.uniform(2, 20)},
        {"cut": f"{link}@{start:.6f}s..{end + 1e-3:.6f}s"},
        {"crash": f"{agent}@{start:.6f}s..{end + 1e-3:.6f}s"},
    ]
    lasting = [{"loss": 1.0}, {"cut": link}, {"cut": f"{link}@{start:.6f}s"}]
    choice = int(rng.integers(len(healing) + len(lasting)))
    return [*healing, *lasting][choice], choice < len(healing)


def cheapest(
    cost: Callable[[np.ndarray], float],
    room: Callable[[np.ndarray], np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
    start: np.ndarray,
    balance: Callable[[np.ndarray], float] | None = None,
) -> np.ndarray | None:
    """Minimise within the bounds, with `room` not negative and `balance` at 0. All should be of order 1."""

    unit = (high - low).max()  # one for all, or the slope of a tiny DER would not count

    def outputs(shares: np.ndarray) -> np.ndarray:
        return low + shares * unit

    rows = [{"type": "ineq", "fun": lambda shares: room(outputs(shares))}]
    rows += [{"type": "eq", "fun": lambda shares: balance(outputs(shares))}] if balance else []
    for first in (start, (low + high) / 2):  # SLSQP now and then fails from one start and not from another
        found = minimize(
            lambda shares: cost(outputs(shares)),
            (first - low) / unit,
            method="SLSQP",
            jac="3-point",
            bounds=[(0, top) for top in (high - low) / unit],
            constraints=rows,
            options={"ftol": 1e-12, "maxiter": 200},
        )
        best = outputs(found.x)
        if found.status in (0, 8) and room(best).min() > -1e-7 and (not balance or abs(balance(best)) < 1e-7):
            return best
    return None


class Market(NamedTuple):
    """Offers with the marginal cost price + slope·P from 0 to `pmax`, and limits that one dispatch keeps."""

    grid: Grid
    bus: np.ndarray
    price: np.ndarray
    slope: np.ndarray
    pmax: np.ndarray
    limits: np.ndarray
    witness: np.ndarray
    ac: bool

    def flows(self, outputs: np.ndarray) -> tuple[np.ndarray, float]:
        """Each line's MW at its first bus, and the MW that the outputs fall short by."""
        grid, added = self.grid, np.bincount(self.bus, outputs, len(self.grid.load))
        if not self.ac:
            return grid.dc_flows(added - grid.load.real), float(grid.load.real.sum() - added.sum())
        voltage, currents, supply = grid.ac_flow(added)
        return (voltage[grid.ends[:, 0]] * currents.conj()).real, supply.real

    def cost(self, outputs: np.ndarray) -> float:
        return float(outputs @ (self.price + self.slope * outputs / 2))

    def optimum(self) -> np.ndarray | None:
        return cheapest(
            lambda outputs: self.cost(outputs) / 1000,
            lambda outputs: (self.limits - np.outer([1, -1], self.flows(outputs)[0])).ravel() / 100,
            0 * self.pmax,
            self.pmax,
            self.witness,
            lambda outputs: self.flows(outputs)[1] / 100,
        )

    def is_right(self, outputs: np.ndarray, best: np.ndarray, share: float) -> bool:
        """Whether the balance, the limits and the cost are right to this share of what there is to decide."""
        (flows, shortfall), mw = self.flows(outputs), share * self.pmax.sum()
        spread = (self.price + self.slope * self.pmax).max() - self.price.min()
        gap = self.cost(outputs) - self.cost(best) + shortfall * self.price.mean()
        within = (outputs >= -mw).all() and (outputs <= self.pmax + mw).all()
        return bool(
            within and max(abs(shortfall), *(abs(flows) - self.limits)) <= mw and abs(gap) <= mw * spread
        )

    def system(self, units: int, mw: float, price: float) -> dict[str, Any]:
        """The first offers as units, in other units of power and of price."""
        rows = zip(self.bus.tolist(), self.price, self.slope, self.pmax, strict=True)
        return {
            "case": self.grid.case(mw),
            "units": [
                {"bus": bus + 1, "b": price * b, "a": price / mw * slope / 2, "pmax": mw * pmax}
                for bus, b, slope, pmax in list(rows)[:units]
            ],
            "limits": dict(zip(self.grid.lines, (mw * self.limits).tolist(), strict=True)),
        }


def random_market(rng: Rng, units: int, ders: int, ac: bool) -> Market:
    """Flat, nearly flat and steep offers on a load of 100 MW. The DERs' are flat, and may be tiny."""
    grid = random_grid(rng, load=100, base=100, r_over_x=0.2, loops=2)
    bus = np.append(0, rng.integers(len(grid.load), size=units + ders - 1))
    slope = np.append(rng.choice([0, 1e-4, 0.05, 0.5], units), np.zeros(ders))
    pmax = np.concatenate(
        [[150], rng.uniform(30, 80, units - 1), rng.choice([0.01, 5]) * rng.uniform(1, 2, ders)]
    )
    witness = pmax * rng.uniform(0.1, 0.4, len(pmax))
    market = Market(grid, bus, rng.uniform(10, 40, len(pmax)), slope, pmax, np.empty(0), witness, ac)
    witness[0] += market.flows(witness)[1]
    flows = abs(market.flows(witness)[0])
    return market._replace(limits=flows * rng.choice([1.1, 3], len(flows)) + 3)
