"""What users write: cells, buses, stages and limits, right and wrong."""

import json

import networkx as nx
import numpy as np
import pytest

import gridgossip
from gridgossip.errors import InputError
from gridgossip.grid.cells import split
from gridgossip.inputs.case import load_case
from gridgossip.scenarios.loading import load_scenario


def set_up(case="case30", params=None, network=None, **system):
    tables = {"case": case, "stages": [{"p": {5: 0.01}}]} | system
    return gridgossip.Simulation(
        {"protocol": "zonal", "system": tables, "params": params or {}, "network": network or {}}
    )


def test_the_built_in_scenarios_share_one_system():
    first, *others = (
        load_scenario(f"zonal57-{name}").system for name in ("uniform", "free", "isolated", "congestion")
    )
    assert all(other == first for other in others)


def test_a_result_runs_again_from_its_own_scenario(hold):
    first = hold(
        "congestion",
        10,
        {"initial_voltages": {4: 1.03}, "limits": {"48-38": 0.02}},
        {"kappa": [1, 2, 1]},
        loss=0.2,
    )
    again = gridgossip.run(json.loads(first.to_json())["scenario"])
    assert again.solution == first.solution
    assert again.details["tie_limits"]["38-48"] == 0.02


@pytest.mark.parametrize("case", ["case14", "case57", "case118", "case300"])
@pytest.mark.parametrize("count", [1, 2, 4, 5])
def test_automatic_cells_are_connected_and_have_producers(case, count):
    grid = load_case(case)
    producers = np.unique(grid.index(grid.generators.bus))
    cell = split(grid, producers, count)
    assert set(cell) == set(cell[producers]) == set(range(count))
    assert all(nx.is_connected(grid.graph().subgraph(grid.buses.number[cell == k])) for k in range(count))


def test_a_case_gives_areas_ratings_limits_and_costs():
    details = set_up().result().details
    assert details["cells"]["1"] == [1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 28]
    assert details["tie_limits"]["4-12"] == 0.65
    first, second, load = details["buses"][:3]
    assert (first["pmin"], first["pmax"]) == pytest.approx((-0.2354, 0.8 - 0.2354))
    assert first["w"] / second["w"] == pytest.approx(0.0175 / 0.02)
    assert load == {"bus": 3, "kind": "load", "damping": 1.45}


def test_buses_come_from_a_file(tmp_path):
    (tmp_path / "buses.csv").write_text("Bus,Type,A,M,w,pmax\n5,inverter,2,3,1.5,0.1\n2,load,,,,\n")
    buses = set_up(buses=str(tmp_path / "buses.csv")).result().details["buses"]
    assert buses[1]["kind"] == "load"
    assert [buses[4][key] for key in ("damping", "inertia", "w", "pmax")] == [2, 3, 1.5, 0.1]


def test_a_linear_cost_shifts_the_dispatch(chain):
    buses = [{"bus": 1, "kind": "inverter", "b": 0.01}, {"bus": 2, "kind": "inverter"}]
    result = gridgossip.run(chain(["inverter"] * 2, [{"p": {2: 0.1}}], system={"buses": buses}, duration=80))
    assert result.status == "converged"
    assert result.solution["stages"][0]["generation"] == pytest.approx({"1": 0.04, "2": 0.06})


def test_cells_with_their_own_prices_have_no_links_between_them():
    for graph in ("grid", "ring"):
        simulation = gridgossip.Simulation("zonal57-free", graph=graph, params={"duration": 1})
        cells = simulation.result().details["cells"].values()
        parts = [sorted(map(int, part)) for part in nx.connected_components(simulation.graph)]
        assert sorted(parts) == sorted(cells)


def test_a_duration_drops_the_stages_after_it():
    result = gridgossip.Simulation("zonal57-uniform", params={"duration": "10min"}).result()
    assert len(result.reference["stages"]) == 2


REST = list(range(2, 31))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cells": {"a": [1], "b": [1, *REST]}}, "bus 1 is in cells a and b"),
        ({"cells": {"a": REST}}, "no cell has bus 1"),
        ({"cells": {"a": [1, 99, *REST]}}, "has no bus 99"),
        ({"cells": {"a": [1.5]}}, "cells"),
        ({"cells": 7}, "there are 6"),
        ({"cells": 0}, "gives no cells"),
        ({"cells": True}, "gives no cells"),
        (
            {"cells": {"a": [1, 2, 4, *range(5, 31)], "b": [3]}, "params": {"coupling": "free"}},
            "b has no producer",
        ),
        (
            {"cells": {"a": [1, 13], "b": sorted({*REST} - {13})}, "params": {"coupling": "free"}},
            "within cell a",
        ),
        ({"cells": 1, "params": {"coupling": "congestion"}}, "needs a tie line with a limit"),
        ({"stages": []}, "system.stages"),
        ({"stages": [{"at": 5}, {"at": 5}]}, r"stages\[2\] begins at 5 s"),
        ({"stages": [{"at": 0}, {"at": 0.01}]}, r"stages\[1\]: it lasts less than a period"),
        ({"stages": [{"p": {31: 1}}]}, r"stages\[1\]: case30 has no bus 31"),
        ({"stages": [{"p": {3: float("nan")}}]}, "finite"),
        ({"stages": [{"p": {"3": 1, "03": 2}}]}, "bus 3 is given twice"),
        ({"stages": [{"at": 50}], "params": {"duration": 50}}, "ends before its first stage"),
        ({"buses": [{"bus": 3, "inertia": 5}]}, "bus 3: its kind is load, which has no inertia"),
        ({"buses": [{"bus": 1}, {"bus": 1}]}, "two rows"),
        ({"buses": [{"bus": 1, "pmin": 5}]}, "no output lies"),
        ({"buses": [{"bus": bus, "kind": "load"} for bus in range(1, 31)]}, "no bus is a producer"),
        ({"limits": {"1-2": 0.1}}, "lies within a cell"),
        ({"limits": {"1-30": 0.1}}, "no line 1-30"),
        ({"limits": {"4-12": 0.1, "12-4": 0.2}}, "4-12 is given twice"),
        ({"vmin": 1.03}, "vmin below vmax"),
        ({"initial_voltages": {3: 0.9}}, "bus 3 is a load"),
        ({"params": {"kappa": [1, 2]}}, "2 factors for 3 cells"),
        ({"params": {"kappa": {"4": 2}}}, "no cell '4'"),
        ({"params": {"kappa": [1, 0, 1]}}, "greater than"),
        ({"params": {"kappa": 2}}, "names no cells"),
        ({"params": {"controller": "continuous"}, "buses": [{"bus": 1, "w": 1e-8}]}, "too fast to integrate"),
        ({"network": {"graph": "ring", "directed": True}}, "Remove directed"),
        ({"network": {"graph": [[1, 2]]}}, "no path joins"),
        ({"network": {"graph": [[4, 12]]}, "params": {"coupling": "free"}}, "two cells one price"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        set_up(**settings)
