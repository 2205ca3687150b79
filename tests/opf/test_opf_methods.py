"""Our four methods and a user's own: their answers, their rounds, and what each area knows."""

import numpy as np
import pytest

import gridgossip
from gridgossip.grid.opf.areas import part_of, split
from gridgossip.protocols.opf import OpfProtocol
from gridgossip.protocols.opf.scaled import Scaled
from tests.opf.cases import find, scenario, tables

slow = pytest.mark.slow


def picked(numbers, *keys):
    return [numbers[key] for key in keys]


def test_opf118_dc():
    result = gridgossip.run("opf118-dc")
    assert result.status == "converged"
    assert 62 / 2 <= result.rounds <= 62 * 2
    assert result.reference["cost"] == pytest.approx(126128.8277, rel=1e-6)
    for answer in (result.solution, result.reference):
        dispatch = picked(answer["dispatch"], "G5", "G12", "G28", "G30")
        assert dispatch == pytest.approx([456.092, 294.226, 359.781, 478.718], abs=0.05)
        prices = picked(answer["lmp"], "5", "38", "65", "69")
        assert prices == pytest.approx([40.4757, 40.4811, 38.4031, 38.5406], abs=0.01)
        assert answer["binding"] == pytest.approx({"38-65": 100, "8-5": 300, "26-30": 200}, abs=0.01)
        assert answer["tie_flow"]["38-65"] == pytest.approx(-100, abs=0.01)
    gaps = result.table.filter(like="dispatch.", axis=0)["difference"]
    assert result.solution["dispatch_distance"] == pytest.approx(abs(gaps).max())
    assert result.details["angle_deg"]["69"] == 30
    assert result.details["angle_deg"] == pytest.approx(result.details["reference"]["angle_deg"], abs=0.01)
    for residual in ("mismatch", "price_mismatch", "breach"):
        assert result.trace[residual].iloc[-1] < 1e-4 * result.trace[residual].max()
    automatic = gridgossip.Simulation("opf118-dc", system={"areas": 3}).result()
    assert list(automatic.details["areas"].values()) == list(result.details["areas"].values())


@slow
def test_opf30_ac():
    result = gridgossip.run("opf30-ac")
    assert result.status == "converged"
    assert 124 / 2 <= result.rounds <= 124 * 2
    for answer in (result.solution, result.reference):
        dispatch = list(answer["dispatch"].values())
        assert dispatch == pytest.approx([41.542, 55.402, 22.740, 39.909, 16.267, 16.200], abs=0.05)
        assert picked(answer["lmp"], "1", "8", "30") == pytest.approx([3.6617, 5.3827, 4.0508], abs=0.01)
        assert list(answer["binding"]) == ["6-8", "25-27"]


@pytest.mark.parametrize(
    ("case", "areas", "model", "method", "rounds"),
    [
        ("case14", 2, "dc", "scaled", 30),
        ("case14", 2, "dc", "admm", 160),
        ("case14", 2, "dc", "app", 158),
        ("case14", 2, "dc", "atc", 127),
        ("case30", "area", "dc", "scaled", 43),
        pytest.param("case30", "area", "dc", "admm", 214, marks=slow),
        pytest.param("case30", "area", "dc", "atc", 123, marks=slow),
        pytest.param("case57", 4, "dc", "scaled", 158, marks=slow),
        pytest.param("case118", 8, "dc", "scaled", 139, marks=slow),
        pytest.param("case300", 4, "dc", "scaled", 84, marks=slow),
        pytest.param("pg30_ieee", 3, "dc", "scaled", 86, marks=slow),
        pytest.param("pg39_epri", "area", "dc", "scaled", 140, marks=slow),
        pytest.param("pg118_ieee", 4, "dc", "scaled", 133, marks=slow),
        pytest.param("case14", 2, "ac", "scaled", 112, marks=slow),
        pytest.param("case14", 2, "ac", "admm", 291, marks=slow),
        pytest.param("case14", 2, "ac", "atc", 137, marks=slow),
    ],
)
def test_rounds_are_those_of_an_independent_implementation(case, areas, model, method, rounds):
    result = gridgossip.run(scenario(find(case), areas, model=model, method=method))
    assert result.status == "converged", result.reason
    assert rounds / 2 <= result.convergence["round"] <= rounds * 2


@pytest.mark.parametrize("model", ["dc", pytest.param("ac", marks=slow)])
def test_piecewise_costs(model):
    result = gridgossip.run(scenario("case30pwl", 3, model=model))
    assert result.status == "converged"
    points = tables("case30pwl")["gencost"][:, 4:]
    outputs = result.solution["dispatch"].values()
    costs = [np.interp(mw, row[::2], row[1::2]) for mw, row in zip(outputs, points, strict=True)]
    assert result.solution["cost"] == pytest.approx(sum(costs))


@slow
@pytest.mark.parametrize(("name", "seed"), [("opf118-dc", 0), ("opf118-dc", 1), ("opf30-ac", 0)])
def test_scaled_outlasts_loss_and_delay(name, seed):
    result = gridgossip.run(name, loss=0.3, jitter="40ms", seed=seed)
    assert result.status == "converged"
    assert result.rounds <= 1000


def test_a_delay_costs_no_more_than_its_length():
    prompt, late = (gridgossip.run(scenario("case14", 2), delay=delay) for delay in (0, "40ms"))
    assert late.status == "converged"
    assert late.rounds <= 4.5 * prompt.rounds


@pytest.mark.parametrize("fault", [{"cut": "1-2@0s..3s"}, {"cut": "2>1@100ms..3s"}, {"crash": "2@100ms..3s"}])
def test_a_fault_that_heals_only_delays_the_answer(fault):
    result = gridgossip.run(scenario("case14", 2, patience=50), **fault)
    assert result.status == "converged"
    assert 300 < result.rounds < 360


@slow
def test_textbook_admm_agrees_on_a_dearer_answer_under_loss():
    result = gridgossip.run("opf118-dc", params={"method": "admm"}, loss=0.1, seed=1)
    assert result.status == "inaccurate"
    assert result.details["breach"] < 1e-4 < 1e-3 < result.details["cost_gap"]
    assert "no longer cancel" in result.reason


def test_lockstep_gives_the_textbook_its_perfect_links():
    plain = gridgossip.run(scenario("case14", 2, method="admm"))
    waiting = gridgossip.run(scenario("case14", 2, method="admm", timing="lockstep"), loss=0.2)
    assert waiting.solution == plain.solution


@pytest.mark.parametrize("seed", range(4))
def test_the_result_is_the_snapshot_that_every_area_tested(seed):
    simulation = gridgossip.Simulation(scenario("case14", 3), loss=0.5, jitter="30ms", seed=seed)
    result, areas = simulation.run(), simulation.agents.values()
    assert result.status == "converged"
    assert len({area.epochs.epoch for area in areas}) == 1
    frozen = np.concatenate([area.epochs.snapshot.point.output.real for area in areas])
    assert sorted(result.solution["dispatch"].values()) == sorted(100 * frozen)


def first_solutions(case, **overrides):
    simulation = gridgossip.Simulation(scenario(case, "area"), **overrides)
    while not all(area.latest for area in simulation.agents.values()):
        simulation.step()
    areas = simulation.agents.items()
    solutions = {
        name: np.concatenate([*area.latest.values, area.latest.point.output]) for name, area in areas
    }
    return solutions, {name: [edge.matrix for edge in area.edges] for name, area in areas}


@pytest.mark.parametrize("model", ["dc", pytest.param("ac", marks=slow)])
def test_an_area_learns_of_anothers_grid_only_what_the_border_matrix_tells(model):
    changed, params = tables("case30"), {"model": model}
    assert changed["branch"][6, :2].tolist() == [4, 6]  # within area 1
    changed["branch"][6, 3] *= 1.3
    changed["gencost"][0, 5] += 1
    changed["bus"][1, 2] -= 5
    before, matrices = first_solutions("case30", params=params)

    def same_areas(after):
        return [name for name in before if np.array_equal(before[name], after[name])]

    class OldMatrices(Scaled):
        @staticmethod
        def iterate(area, params):
            for edge, matrix in zip(area.edges, matrices[area.name], strict=True):
                edge.matrix = matrix
            return Scaled.iterate(area, params)

    assert same_areas(first_solutions(changed, params=params)[0]) == []
    assert same_areas(first_solutions(changed, params=params, protocol=OldMatrices)[0]) == ["2", "3"]
    # The textbook's methods send no matrix.
    before, _ = first_solutions("case30", params=params | {"method": "admm"})
    assert same_areas(first_solutions(changed, params=params | {"method": "admm"})[0]) == ["2", "3"]


def test_an_area_holds_nothing_of_a_far_bus_but_its_number():
    grid = gridgossip.load_case("case14")
    part = part_of(grid, split(grid, 2), "AB", 0)
    buses = part.grid.buses
    assert (buses.number.tolist(), part.own) == ([1, 2, 3, 4, 5, 6, 7, 9], 5)
    assert not np.any([buses.load_mw[5:], buses.shunt_mvar[5:], buses.voltage_pu[5:], buses.angle_deg[5:]])
    assert part.grid.generators.names == ["G1", "G2", "G3"]
    assert part.grid.branches.position.tolist() == list(range(1, 11))


def test_the_border_matrix_is_the_admittance_between_the_ties_midpoints():
    grid = gridgossip.load_case("case9")  # a ring, which ties 4-5 and 9-4 join to buses 1 and 4
    (block,) = part_of(grid, (~np.isin(grid.buses.number, [1, 4])).astype(int), "AB", 0).border_matrices()
    admittance = 2 / (abs(0.017 + 0.092j) + abs(0.01 + 0.085j))
    assert block == pytest.approx(admittance * np.array([[1, -1], [-1, 1]]))


class Relaxed(OpfProtocol):
    class Params(OpfProtocol.Params):
        penalty: float = 3000

    @staticmethod
    def iterate(area, params):
        pulls = [params.penalty * edge.values for edge in area.edges]
        while True:
            area.solve([params.penalty] * len(pulls), pulls)
            for edge, pull in zip(area.edges, pulls, strict=True):
                edge.out = 2 * params.penalty * edge.values - pull
            yield
            for edge, pull in zip(area.edges, pulls, strict=True):
                if edge.fresh:
                    pull += (edge.heard - pull) / 2


def test_a_users_method_gets_the_verdict_the_assumptions_and_the_estimator():
    result = gridgossip.run(scenario("case14", 2), protocol=Relaxed, loss=0.2, observer="1")
    assert result.status == "converged"
    assert result.assumptions == {"areas": 2, "penalty": 3000, "base_mva": 100, "tolerance": 1e-6}
    assert result.privacy_table.loc["2", "load"]["recovered"]


def forgets_to_yield(area, params):
    area.solve([1.0], [area.edges[0].values])


def sleeps(area, params):
    yield area.sleep(1)


def pulls_too_few(area, params):
    yield area.solve([1.0], [0.0])


@pytest.mark.parametrize(
    ("iterate", "words"),
    [(forgets_to_yield, "no `yield`"), (sleeps, "`yield` alone"), (pulls_too_few, "do not fit")],
)
def test_a_slip_in_a_users_method_is_named(iterate, words):
    protocol = type("Mine", (OpfProtocol,), {"iterate": staticmethod(iterate)})
    with pytest.raises(gridgossip.InputError, match=words):
        gridgossip.run(scenario("case14", 2), protocol=protocol)
