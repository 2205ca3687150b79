import pytest

import gridgossip
from gridgossip.scenarios.loading import load_scenario


@pytest.fixture(scope="session")
def stage4():
    """The load of the built-in scenarios from 1200 s, which congests line 38-48, as a first stage."""
    stage = load_scenario("zonal57-uniform").system.stages[4]
    return {"p": stage.p, "q": stage.q}


@pytest.fixture(scope="session")
def hold(stage4):
    """Run a built-in scenario with that one stage, by default at a long period, in one step each."""

    def run(coupling, duration=300, system=None, params=None, period=0.5, **network):
        scenario = {
            "extends": f"zonal57-{coupling}",
            "system": {"stages": [stage4]} | (system or {}),
            "params": {"duration": duration, "plant_step": period} | (params or {}),
        }
        return gridgossip.run(scenario, period=period, **network)

    return run


@pytest.fixture(scope="session")
def chain():
    """A scenario of buses 1, 2, ... in a row, of the given kinds, joined by equal lines."""

    def scenario(kinds, stages, r=0.0, x=0.5, system=None, **params):
        numbers = range(1, len(kinds) + 1)
        case = {
            "baseMVA": 100,
            "bus": [[k, 3 if k == 1 else 1, 0, 0, 0, 0, 1, 1, 0, 135, 1, 1.1, 0.9] for k in numbers],
            "gen": [[1, 0, 0, 0, 0, 1, 100, 1, 1000, -1000]],
            "branch": [[k, k + 1, r, x, 0, 0, 0, 0, 0, 0, 1, -360, 360] for k in numbers[:-1]],
        }
        buses = [{"bus": k, "kind": kind} for k, kind in zip(numbers, kinds, strict=True)]
        tables = {"case": case, "buses": buses, "stages": stages} | (system or {})
        return {"protocol": "zonal", "system": tables, "params": params}

    return scenario
