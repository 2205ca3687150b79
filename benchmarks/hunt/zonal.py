"""Small grids under zonal control, judged by SciPy's root finder on steady-state equations written here."""

import numpy as np
from scipy.optimize import root

from benchmarks.hunt._markets import Rng, random_faults, random_grid
from benchmarks.hunt.tally import Judgement, Trial

RUNS = 300


def draw(rng: Rng, mw: float | None = None) -> Trial:
    """`mw` replaces the drawn scale of the loads, and leaves the rest of the trial as it is."""
    grid = random_grid(rng, load=1e-3, base=1, r_over_x=0.1, loops=int(rng.integers(3)))
    grid, drawn = grid._replace(impedance=5 * grid.impedance), float(rng.choice([1e-4, 1, 100]))
    mw, buses = mw or drawn, len(grid.load)
    load, producers = mw * grid.load, np.array([0, rng.integers(1, buses)])
    w, b = rng.uniform(1, 3, 2), mw * rng.uniform(0, 2e-4, 2)
    pmax, kappa = mw * np.array([2e-3, rng.choice([2e-4, 2e-3])]), rng.uniform(0.7, 1.4, 2)
    rows = [
        {"bus": int(bus) + 1, "kind": "inverter", "w": w[k], "b": b[k], "pmin": -pmax[k], "pmax": pmax[k]}
        for k, bus in enumerate(producers)
    ]
    network, heals = random_faults(rng, grid.lines[0], "2", healed_s=30, period_s=0.5, burst=40)
    scenario = {
        "protocol": "zonal",
        "seed": int(rng.integers(2**31)),
        "system": {
            "case": grid._replace(load=0 * load).case(),
            "cells": {"a": [1], "b": list(range(2, buses + 1))},
            "buses": rows,
            "stages": [
                {"p": dict(enumerate(load.real.tolist(), 1)), "q": dict(enumerate(load.imag.tolist(), 1))}
            ],
        },
        "network": network | {"period": 0.5},
        "params": {"kappa": kappa.tolist(), "duration": 400, "plant_step": 0.5},
    }

    size, loads = mw * 1e-3, np.setdiff1d(np.arange(buses), producers)
    admittance = grid.incidence.T / grid.impedance @ grid.incidence

    def outputs(base_price):
        return np.clip(w * (kappa * base_price - b), -pmax, pmax)

    def mismatch(unknowns):
        """The unknowns are the base price, the angles, and the loads' voltages less 1, in units of `size`."""
        base_price, angles, sags = np.split(size * unknowns, [1, buses])
        voltage = (1 + np.bincount(loads, sags, buses)) * np.exp(1j * np.append(0, angles))
        surplus = np.bincount(producers, outputs(base_price), buses) - load
        surplus -= voltage * np.conj(admittance @ voltage)
        return np.append(surplus.real, surplus.imag[loads]) / size

    def judge(result):
        found = root(mismatch, np.eye(buses + len(loads))[0] / 4, options={"eps": 1e-8})
        if abs(found.fun).max() > 1e-6:
            return None
        base_price = size * found.x[0]

        def is_right(answer, allowed):
            stage = answer["stages"][0]
            held = [*stage["generation"].values(), *stage["prices"].values(), stage["frequency_deviation"]]
            return bool(
                abs(np.subtract(held, [*outputs(base_price), *(kappa * base_price), 0])).max() <= allowed
            )

        sound = bool(result.reference and result.reference["stages"][0]) and is_right(
            result.reference, 1e-5 * size
        )
        return Judgement(is_right(result.solution, min(1.1e-6, 2e-4 * size)), sound)

    return Trial(scenario, judge, heals)
