"""What is private in a dispatch and what is public, for estimators, defences and audits."""

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gridgossip.agents.generator import Generator
from gridgossip.grid.case import Grid
from gridgossip.grid.cost_curves import PolynomialCurve
from gridgossip.grid.costs import Quadratic
from gridgossip.grid.dispatch_problem import Problem
from gridgossip.protocols.dispatch.fleet_params import FleetParams
from gridgossip.protocols.dispatch.params import DispatchParams
from gridgossip.protocols.dispatch.system import DispatchSystem
from gridgossip.protocols.open import OpenProtocol

FleetParamsT = TypeVar("FleetParamsT", bound=FleetParams)
Secrets = Mapping[str, Mapping[str, float]]

MASK_MW = 100.0


class DispatchSecrets(OpenProtocol[DispatchSystem, FleetParamsT]):
    generators: list[Generator]
    problem: Problem

    @abstractmethod
    def public_share(self) -> float:
        """The demand per generator, as each is told it at the start."""

    def secrets(self) -> dict[str, dict[str, float]]:
        secrets = {}
        for unit in (generator.unit for generator in self.generators):
            cost = {"a": unit.cost.a, "b": unit.cost.b} if isinstance(unit.cost, Quadratic) else {}
            limits = {"pmin": unit.pmin, "pmax": unit.pmax}
            secrets[unit.name] = cost | {name: mw for name, mw in limits.items() if math.isfinite(mw)}
        return secrets

    def public(self) -> dict[str, Any]:
        return super().public() | {"share_mw": self.public_share()}

    def with_secrets(self, system: DispatchSystem, secrets: Secrets) -> DispatchSystem:
        """The same system with other values for `secrets()`. Building its units checks them."""
        if system.case:
            return system.model_copy(update={"case": _case_with(system.case, secrets)})
        rows = zip(system.units or [], self.generators, strict=True)
        units = [
            row.model_copy(update=_within(type(row).model_fields, secrets[own.name])) for row, own in rows
        ]
        return system.model_copy(update={"units": units})

    def answer(self, members: Collection[str]) -> dict[str, Any]:
        """What an ideal protocol tells these agents. The total cost is no part of it."""
        outputs = self.reference.get("dispatch") or {}
        return {
            "price": self.reference.get("price"),
            "dispatch": {name: outputs.get(name) for name in members},
        }

    def _masked(self) -> tuple[str, ...]:
        return ("share_mw",)

    def _left_bare_by_masks(self) -> str:
        return (
            "Masks hide each generator's share of the demand, and no more. Prices, outputs and their "
            "changes travel bare, and can give costs away: gridgossip audit measures that."
        )

    def _noise_deviation(self) -> float:
        return MASK_MW * DispatchParams().told(self.problem, None, defended=True).power_unit


def _within(names: Collection[str], secrets: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in secrets.items() if name in names}


def _case_with(case: Grid, secrets: Secrets) -> Grid:
    generators, buses = case.generators, case.buses
    units, loads = (
        [secrets[name] for name in generators.names],
        [secrets.get(str(n), {}) for n in buses.number],
    )

    def column(owners: list[Mapping[str, float]], name: str, before: Any) -> Any:
        return np.array([own.get(name, value) for own, value in zip(owners, before, strict=True)])

    costs = (
        PolynomialCurve((own["a"], own["b"], *(curve.coefficients[-1:] or [0.0])))
        if "a" in own and isinstance(curve, PolynomialCurve)
        else curve
        for own, curve in zip(units, generators.cost, strict=True)
    )
    pmin, pmax = column(units, "pmin", generators.pmin_mw), column(units, "pmax", generators.pmax_mw)
    return replace(
        case,
        generators=replace(generators, cost=tuple(costs), pmin_mw=pmin, pmax_mw=pmax),
        buses=replace(buses, load_mw=column(loads, "load", buses.load_mw)),
    )
