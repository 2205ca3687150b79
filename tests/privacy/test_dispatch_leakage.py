"""What an observer learns of generators and buses, and what each defence of a dispatch costs."""

from itertools import product

import numpy as np
import pytest

import gridgossip
from gridgossip.privacy.linear.reading import Reader
from tests.dispatch.exact_agents import run_exactly

OTHERS = {"G1", "G3", "G4", "G5", "G6"}
THREE = {
    "protocol": "bisection",
    "system": {
        "demand": 150,
        "units": [
            {"a": alpha / 2, "b": beta, "pmin": 10, "pmax": pmax}
            for alpha, beta, pmax in ((0.08, 2, 80), (0.06, 3, 90), (0.07, 4, 70))
        ],
    },
    "params": {"search": "bisection", "bracket": [0, 10]},
}


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


def run(scenario="ieee30-lossy", **overrides):
    return gridgossip.run(scenario, engine="events", **({"observer": "G2"} | overrides))


def costs_found(result, rel=1e-8):
    """The units whose a and b are both recovered. Every claim and every interval must be right."""
    table = result.privacy_table
    claims = table[table["finding"] == "identified"]
    assert claims["estimate"].tolist() == pytest.approx(claims["truth"].tolist(), rel=rel, abs=1e-9)
    assert not ((table["low"] > table["truth"]) | (table["high"] < table["truth"])).any()
    recovered = table["recovered"].unstack()
    return set(recovered.index[recovered["a"].eq(True) & recovered["b"].eq(True)])


@pytest.mark.slow
def test_two_steps_of_bisection_give_a_cost_away():
    simulation = gridgossip.Simulation(THREE, observer="G2")
    table = simulation.run().privacy_table
    reader = Reader(simulation.view())
    assert [reader.inputs(number).inputs[0, 0] for number in (1, 2)] == pytest.approx([37.5, 68.75], rel=1e-9)
    assert table.loc["G1", "estimate"][["a", "b"]].tolist() == pytest.approx([0.08 / 2, 2], rel=1e-9)


def test_one_step_gives_no_cost():
    assert costs_found(run(THREE, params={"steps": 1})) == set()


@pytest.mark.parametrize("scenario", ["ieee30-lossless", "ieee30-lossy"])
@pytest.mark.parametrize("graph", ["ring", "path"])
def test_distance_is_no_protection(scenario, graph):
    result = run(scenario, graph=graph, observer="G1")
    assert costs_found(result) == {"G2", "G3", "G4", "G5", "G6"}
    assert result.privacy["recovered"] == 20


def test_a_leaf_of_a_star_identifies_only_the_hub():
    assert costs_found(run("ieee30-lossless", graph="star")) == {"G1"}


@pytest.mark.parametrize(
    "params",
    [
        {"method": "metropolis"},
        {"method": "push-sum"},
        {"timing": "lockstep"},
        {"rounds": 60},
        {"damping": "relaxation"},
        {"damping": 3},
        {"search": "bisection"},
        {"search": "bisection", "damping": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("passes", [slow(1), 2])
def test_the_penalty_factor_comes_out_under_any_settings(params, passes):
    assert costs_found(run(params=params | {"passes": passes}), rel=1e-6) >= {"G1", "G3"}


def test_a_cost_is_called_rough_when_b0_does_not_show():
    """G1 is only ever seen at a limit of 0 MW, which no penalty factor changes."""
    units = [{"a": 0.1, "b": 8.4, "pmin": 0, "pmax": 100}, {"a": 0.01, "b": 2.6, "pmin": 0, "pmax": 100}]
    losses = {"B": [[1e-4, 0], [0, 2e-4]], "B0": [-0.01, 0.002]}
    scenario = {"protocol": "lambda-iteration", "system": {"units": units, "demand": 80, "losses": losses}}
    result = run(scenario, params={"bracket": [0, 20]})
    assert result.privacy_table.loc["G1", "estimate"][["a", "b"]].tolist() == pytest.approx(
        [0.1, 8.4], rel=0.03
    )
    assert "The costs of G1 are rough" in result.privacy["notes"][0]


def test_a_listener_works_out_the_trial_prices():
    assert costs_found(run(observer=[], tap="G1>G2")) == {"G2", *OTHERS}


@pytest.mark.slow
def test_units_that_stay_at_a_limit_get_true_intervals():
    result = run("gaing15", params={"max_rounds": 1500})
    assert "G8" in costs_found(result)
    assert result.privacy_table.loc["G13", "b"]["finding"] == "interval"


@pytest.mark.slow
def test_the_edges_of_prohibited_zones_are_left_out():
    assert costs_found(run("ieee14-zones", params={"zones": "paper", "passes": 3})) >= {"G3", "G4"}


def test_a_linear_cost_shows_as_a_step():
    units = [{"a": 0, "b": 5, "pmin": 0, "pmax": 100}, *THREE["system"]["units"][1:]]
    assert "G1" in costs_found(run(THREE, system={"units": units, "demand": 100}), rel=1e-6)


@pytest.mark.parametrize(
    "faults", [{"loss": 0.2}, {"jitter": "30ms"}, slow({"params": {"method": "gossip"}})], ids=str
)
def test_first_messages_betray_neighbours_whatever_the_schedule(faults):
    assert costs_found(run(**faults)) == {"G1", "G3"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "faults", [{"cut": "G4-G5@20ms..1s"}, {"crash": "G5@20ms..1s"}, {"drift": {"G1": 0.3}}], ids=str
)
def test_unseen_faults_lead_to_no_false_claim(faults):
    assert costs_found(run(**faults)) >= {"G1", "G3"}


@pytest.mark.parametrize("rounds", [None, 40])
def test_a_listener_that_misses_the_start_takes_no_later_state_for_the_inputs(rounds):
    params = {"method": "metropolis", "rounds": rounds}
    simulation = gridgossip.Simulation("ieee30-lossless", tap="G1>G2", cut="G1>G2@0s..5ms", params=params)
    simulation.run()
    assert Reader(simulation.view()).inputs(1) is None


def test_bus_loads():
    scenario = {"protocol": "bisection", "system": {"case": "case9"}}
    alone = run(scenario, observer="G1").privacy_table
    assert alone.loc[["5", "7", "9"], "recovered"].tolist() == [
        False,
        True,
        False,
    ]  # 5 and 9 mirror each other
    table = run(scenario, observer=["G1", "G2"]).privacy_table
    assert table.loc[["5", "7", "9"], "estimate"].tolist() == pytest.approx([90, 100, 125])
    assert (
        run(scenario, observer="G1", defence="masks").privacy_table.loc[["5", "7", "9"], "recovered"].sum()
        == 0
    )


@pytest.mark.parametrize(
    "faults",
    [
        {},
        {"loss": 0.2},
        *map(slow, [{"delay": "20ms", "jitter": "20ms"}, {"cut": "G1-G2@1s"}, {"crash": "G3@0s..1s"}]),
    ],
    ids=str,
)
def test_masks_hide_everything_and_keep_the_optimum(faults):
    result = run(defence="masks", **faults)
    assert (result.status, result.privacy["recovered"]) == ("converged", 0)
    defence = result.privacy["defence"]
    assert abs(defence["accuracy_lost"]) < 1e-5
    plain = gridgossip.run("ieee30-lossy", engine="events", **faults)
    assert defence["extra_rounds"] == result.rounds - plain.rounds
    assert defence["extra_messages"] == result.messages["sent"] - plain.messages["sent"] > 0


@pytest.mark.slow
def test_both_neighbours_together_defeat_masks():
    result = run(defence="masks", observer=["G2", "G6"])
    assert costs_found(result) == {"G1"}
    assert "Masks do not protect G1" in result.privacy["defence"]["warnings"][0]


def test_every_average_has_fresh_masks():
    """Or else the difference of two steps would give the slope away."""
    simulation = gridgossip.Simulation(THREE, observer="G1", defence="masks")
    simulation.run()
    first, second = (
        question.inputs[0] for question in simulation.view().members["G1"]["averages"][0]["journal"][:2]
    )
    assert abs((first - 37.5) - (second - 68.75)) > 1


@pytest.mark.slow
def test_decaying_noise_keeps_the_optimum_but_fails_on_a_complete_graph():
    ring, complete = (
        run("ieee30-lossless", defence="decaying", graph=graph) for graph in ("ring", "complete")
    )
    assert ring.status == complete.status == "converged"
    assert ring.privacy["recovered"] == 0
    assert costs_found(complete, rel=1e-4) == OTHERS


@pytest.mark.slow
def test_laplace_noise_unbalances_a_bisection():
    """A total epsilon of 1 over 15 steps, with a sensitivity of 1 MW, leaves about 26 MW."""
    privacy = {"defence": "laplace", "epsilon": 1 / 15, "sensitivity": 1}
    results = [
        run(THREE, observer=[], privacy=privacy, params={"steps": 15}, seed=seed) for seed in range(40)
    ]
    assert np.sqrt(np.mean([r.solution["mismatch"] ** 2 for r in results])) == pytest.approx(26, rel=0.3)
    defence = results[0].privacy["defence"]
    assert (defence["releases"], defence["total_epsilon"]) == pytest.approx((15, 1))
    assert results[0].status == "inaccurate"
    assert "Laplace" in results[0].reason


@pytest.mark.slow
def test_noisy_passes_end():
    result = run(privacy={"defence": "laplace", "epsilon": 1, "sensitivity": 0.01})
    assert (result.status, result.details["passes"]) == ("inaccurate", 10)
    assert result.privacy["defence"]["warnings"] == []


def slope_from_moves(simulation, name):
    """A neighbour's `a`, fitted to its first number in the question on each pass's move.

    With its moves d, 2aP + b + 2·price_before·S·d = price·(1 - 2·coupling - B0) holds in every pass.
    """
    view, seat = simulation.view(), int(name[1:]) - 1
    plan, journal = view.public["groups"][0], view.members["G2"]["averages"][0]["journal"]
    coupling = np.cumsum([6 * asked.answer[seat] for asked in journal if len(asked.answer) == 6])[:7]
    price = np.array([price for price, _ in simulation.agents["G2"].recent])[:7]
    numbers = [number for number, asked in enumerate(journal, 1) if len(asked.answer) == 2][1:8]
    heard, reader, moves = plan.by_number(view.heard), Reader(view), []
    for number in numbers:
        first = next(row for row in plan.rows(heard[number]) if row.heard.sender == name)
        moves.append(first.maxima[0] if len(first.maxima) else reader.inputs(number).inputs[seat, 0])
    fits = []
    for signs in product((1, -1), repeat=6):
        steps, paid = moves * np.r_[1, signs], price * (1 - 2 * coupling)
        terms = np.c_[2 * np.cumsum(steps), np.ones(7), 2 * np.r_[0, price[:-1]] * steps, price]
        fit = np.linalg.lstsq(terms, paid)[0]
        fits.append((abs(terms @ fit - paid).max() if fit[0] > 0 else np.inf, fit[0]))
    return min(fits)[1]


@pytest.mark.slow
@pytest.mark.parametrize("defence", ["none", "masks"])
def test_the_moves_give_costs_away_only_without_a_defence(defence):
    simulation = gridgossip.Simulation("ieee30-lossy", observer="G2", defence=defence)
    assert simulation.run().status == "converged"
    found = np.array([slope_from_moves(simulation, name) for name in ("G1", "G3")])
    errors = abs(found / [0.04, 0.035] - 1)
    assert errors.max() < 1e-6 if defence == "none" else errors.min() > 0.5


@pytest.mark.parametrize(
    ("name", "params", "bare"),
    [
        ("ieee30-lossless", {}, False),
        ("ieee30-lossy", {"damping": "relaxation"}, False),
        ("gaing15", {}, False),
        ("ieee14-zones", {}, True),
    ],
)
def test_under_a_defence_only_a_zone_in_the_way_takes_maxima(name, params, bare):
    run = run_exactly(gridgossip.load_scenario(name).to_dict()["system"], defended=True, **params)
    assert run.right
    assert (np.max in run.questions) == bare


@pytest.mark.slow
def test_the_search_over_zones_is_the_first_warning():
    result = run("ieee14-zones", system={"losses": "none"}, defence="masks", observer=["G2", "G5"])
    assert result.status == "converged"
    assert "sends maxima" in result.warnings[0] == result.privacy["defence"]["warnings"][0]


@pytest.mark.parametrize("mw", [1e-4, 1e3])
def test_masks_follow_the_scale_of_the_fleet(mw):
    units = [
        {"a": row["a"] / mw, "b": row["b"], "pmin": row["pmin"] * mw, "pmax": row["pmax"] * mw}
        for row in THREE["system"]["units"]
    ]
    system = {"units": units, "demand": 150 * mw, "losses": {"B": np.diag([1e-4, 2e-4, 3e-4]) / mw}}
    result = run({"protocol": "lambda-iteration", "system": system}, defence="masks")
    assert (result.status, result.privacy["recovered"]) == ("converged", 0)
    assert 100 * mw <= result.privacy["defence"]["deviation"] * 10 <= 1e5 * mw
