"""Dispatch where the buses know the load and a case gives the units."""

import csv
from pathlib import Path

import networkx as nx
import pytest

import gridgossip

with (Path(__file__).parents[1] / "data" / "matpower_cases.csv").open() as file:
    CASES = [
        row for row in csv.DictReader(line for line in file if line[0] != "#") if int(row["buses"]) <= 3400
    ]
# The file's costs leave the shunts out. With their conductance in the demand, these are the maxima of the
# dual function, found by bisection on the price.
WITH_SHUNTS = {
    "case89pegase": 5733.37087,
    "case145": 10555491.82,
    "case300": 706292.3242,
    "case2737sop": 764008.5899,
    "case2746wop": 1178163.981,
    "case2869pegase": 132447.2471,
}


def dispatch(case, **overrides):
    return gridgossip.run({"protocol": "bisection", "system": {"case": case}}, **overrides)


@pytest.mark.parametrize(
    "row",
    [pytest.param(row, id=row["case"], marks=[pytest.mark.slow] * (int(row["buses"]) > 75)) for row in CASES],
)
def test_lossless_cost_of_matpowers_cases(row):
    case = f"matpower:{row['case']}"
    if not row["lossless_cost"]:
        with pytest.raises(gridgossip.InputError, match="gives no cost"):
            dispatch(case)
    elif row["lossless_cost"] == "infeasible":
        assert dispatch(case).status == "infeasible"
    else:
        result = dispatch(case)
        assert result.status == "converged"
        expected = WITH_SHUNTS.get(row["case"], float(row["lossless_cost"]))
        assert result.solution["cost"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_ieee118_with_kron_losses_over_a_faulty_network():
    result = gridgossip.run("ieee118-dispatch", loss=0.1, delay="20ms")
    assert result.status == "converged"
    assert (result.solution["cost"], result.solution["losses"]) == pytest.approx(
        (130156.035, 89.079), abs=1e-3
    )
    assert result.details["passes"] < 323 / 3  # proximal damping takes 323 without the acceleration


def test_ieee118_buses_agree_on_the_mean_load():
    result = gridgossip.run("consensus-ieee118", loss=0.3)
    assert result.status == "converged"
    assert result.solution["estimates"]["69"] == pytest.approx(4242 / 118)


def test_the_grid_graph_follows_the_lines():
    simulation = gridgossip.Simulation("ieee118-dispatch")
    graph = simulation.graph
    generators = graph.subgraph(name for name in graph if name.startswith("G"))
    lines = simulation.scenario.system.case.graph()
    assert (len(generators), len(graph)) == (54, 54 + 118)
    assert nx.is_connected(generators)
    assert generators.number_of_edges() < 2 * 54
    assert nx.utils.edges_equal(graph.subgraph(map(str, lines)).edges, nx.relabel_nodes(lines, str).edges)


def test_generators_learn_the_demand_from_the_buses_alone():
    simulation = gridgossip.Simulation({"protocol": "bisection", "system": {"case": "case9"}})
    assert all(str(simulation.agents[f"G{k}"].share_mw) == "nan" for k in (1, 2, 3))
    assert simulation.run().status == "converged"
    assert simulation.agents["G2"].share_mw == pytest.approx(315 / 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"loss": 0.3, "jitter": "50ms"},
        {"delay": "400ms", "params": {"method": "push-sum"}},
        {"params": {"method": "metropolis"}},
        {"params": {"method": "metropolis", "rounds": 600}},
        {"params": {"timing": "lockstep"}, "loss": 0.1},
        {"cut": "4-5", "crash": "7@100ms..3s"},
        {"crash": "7@1.5s"},
        {"graph": "ring"},
        {"graph": [["G1", "G2"], ["G2", "G3"]]},
    ],
)
def test_both_layers_work_under_faults(changes):
    result = dispatch("case9", **changes)
    assert result.status == "converged"
    assert result.solution["cost"] == pytest.approx(5216.02661, rel=1e-6)


def test_a_bus_that_never_speaks_stalls_the_dispatch():
    result = dispatch("case9", crash="7")
    assert result.status == "stalled"
    assert "7 crashed" in result.reason


def test_engines_agree_across_both_layers():
    events, fast = (
        dispatch("case9", loss=0.2, jitter="40ms", engine=engine) for engine in ("events", "fast")
    )
    assert (events.solution, events.messages, events.rounds) == (fast.solution, fast.messages, fast.rounds)
