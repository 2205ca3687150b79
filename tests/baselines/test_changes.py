"""A dispatch whose problem changes: events, profiles, stages and the tracking figures."""

import json
import math

import numpy as np
import pytest

import gridgossip
from gridgossip import InputError, Simulation

STEPS, SIX = "ieee30-steps", "ieee30-lossless"
RAMP = {"profile": [{"at": 5, "demand": 300}, {"at": 11, "demand": 360}], "interpolate": True}
A, B = np.array([0.04, 0.03, 0.035, 0.03, 0.04, 0.04]), np.array([2, 3, 4, 4, 2.5, 2.5])


def price_at(demand):
    """In closed form, while no limit binds."""
    return (demand + (B / (2 * A)).sum()) / (1 / (2 * A)).sum()


def short(events=(), *, protocol="dual-admm", rounds=150, engine="events", system=None, **keys):
    system = {"events": list(events), **(system or {})}
    return Simulation(SIX, protocol=protocol, system=system, params={"rounds": rounds}, engine=engine, **keys)


def check(result, expected):
    """A whole number is a stage's settling rounds, and a float the final error of one that never settles."""
    for stage, cell in zip(result.details["stages"], expected, strict=True):
        if isinstance(cell, int):
            assert (stage["settling_rounds"], stage["settling_s"]) == (cell, pytest.approx(cell / 100))
        else:
            assert (stage["settling_rounds"], stage["final_error"]) == (None, pytest.approx(cell, rel=0.01))
    assert (result.status == "converged") == all(isinstance(cell, int) for cell in expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "stages", "imbalance", "regret"),
    [
        ("dual-admm", [20, 21, 62, 23], 0.002630, 0.001507),
        ("leader", [28, 31, 112, 35], 0.002481, 0.001780),
        ("robust-tracking", [86, 124, 184, 127], 0.01153, 0.004206),
        ("tracking", [86, 124, 184, 127], 0.01153, 0.004191),
        ("extra", [21, 24, 74, 23], 0.005936, 0.003233),
        ("centre-free", [26, 28, 2.435, 29], 0.008106, 0.003350),
        ("dgd", [1.019, 2.320, 5.616, 2.320], 0.01949, 0.01006),
        ("innovations", [0.0879, 18.41, 45.90, 14.55], 0.1601, 0.05942),
    ],
)
def test_the_stages_of_ieee30_steps(protocol, stages, imbalance, regret):
    result = gridgossip.run(STEPS, protocol=protocol)
    check(result, stages)
    assert result.engine == "fast"
    details = result.details
    assert (details["imbalance_mwh"], details["regret"]) == pytest.approx((imbalance, regret), rel=1e-3)
    best = [stage["reference"] for stage in details["stages"]]
    assert [each["price"] for each in best] == pytest.approx(
        [6.594406, 7.299301, 8.393103, 7.299301], abs=1e-6
    )
    assert [each["cost"] for each in best] == pytest.approx(
        [1425.007, 1841.818, 2033.591, 1841.818], abs=1e-3
    )


@pytest.mark.slow
def test_ieee30_steps_under_faults():
    check(gridgossip.run(STEPS, delay="40ms"), [73, 75, 190, 83])
    check(gridgossip.run(STEPS, protocol="leader", delay="40ms"), [120, 134, 240, 121])
    for protocol, error in (("robust-tracking", 1.1), ("extra", 75.0), ("centre-free", 67.6)):
        stage = gridgossip.run(STEPS, protocol=protocol, delay="40ms").details["stages"][2]
        assert stage["final_error"] == pytest.approx(error, rel=0.01)
    for protocol in ("dual-admm", "leader", "robust-tracking"):
        assert gridgossip.run(STEPS, protocol=protocol, loss=0.2).status == "converged"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "settling", "behind"),
    [("dual-admm", 17, 0.0501), ("leader", 42, 0.156), ("extra", 35, 0.135), ("robust-tracking", 129, 1.175)],
)
def test_a_new_limit_and_a_ramp(protocol, settling, behind):
    result = gridgossip.run(
        STEPS, protocol=protocol, system={"events": [{"at": 5, "unit": "G1", "pmax": 40}]}
    )
    assert (result.details["stages"][1]["settling_rounds"], result.solution["dispatch"]["G1"]) == (
        settling,
        40,
    )
    result = gridgossip.run(SIX, protocol=protocol, system=RAMP, params={"rounds": 1100})
    assert (result.error, len(result.details["stages"])) == (pytest.approx(behind, rel=0.01), 1)


@pytest.mark.slow
def test_if_the_only_leader_leaves_its_output_stays_unmet():
    result = gridgossip.run(STEPS, protocol="leader", system={"events": [{"at": 5, "leave": "G1"}]})
    assert result.solution["mismatch"] == pytest.approx(-57.43, abs=0.01)
    assert "the stage from 5 s, when G1 leaves" in result.reason


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["dual-admm", "leader", "extra", "robust-tracking", "centre-free"])
@pytest.mark.parametrize("faults", [{}, {"loss": 0.2, "jitter": "30ms", "crash": "G2@0.9s..1.6s"}], ids=str)
def test_the_engines_agree(protocol, faults):
    events = [
        {"at": 0, "demand": 280},
        {"at": 0.2, "leave": "G2"},
        {"at": 0.3, "join": "G2"},
        {"at": 0.5, "unit": "G3", "a": 0.05, "pmax": 30},
        {"at": 1, "leave": "G2"},
        {"at": 1, "leave": "G3"},
        {"at": 1.5, "join": "G2"},
    ]
    system = {"profile": [{"at": 0.4, "demand": 290}, {"at": 0.6, "demand": 250}], "interpolate": True}
    slow, fast = (
        short(events, protocol=protocol, rounds=200, engine=engine, system=system, **faults).run()
        for engine in ("events", "fast")
    )
    assert (slow.messages, slow.status) == (fast.messages, fast.status)
    assert slow.trace.to_numpy() == pytest.approx(fast.trace.to_numpy(), abs=1e-9)
    assert slow.details["regret"] == pytest.approx(fast.details["regret"])


def test_the_tracking_figures_sum_every_round():
    profile = [{"at": 0.2, "demand": 300}, {"at": 0.6, "demand": 330}, {"at": 0.8, "demand": 290}]
    result = short(system={"profile": profile, "interpolate": True}).run()
    rows = result.trace.iloc[1:]
    demand = np.interp(rows["time_s"], [0.2, 0.6, 0.8], [300, 330, 290])
    outputs = rows[[f"dispatch.G{k}" for k in range(1, 7)]].to_numpy()
    price = price_at(demand)
    best, mismatch = (price[:, None] - B) / (2 * A), outputs.sum(axis=1) - demand
    errors = np.maximum(abs(outputs - best).max(axis=1), abs(mismatch))
    assert rows[["demand", "reference.price"]].to_numpy() == pytest.approx(np.column_stack([demand, price]))
    assert result.details["tracking_error_mw"] == pytest.approx(math.sqrt((errors**2).mean()))
    assert result.details["imbalance_mwh"] == pytest.approx(abs(mismatch).sum() * 0.01 / 3600)
    assert result.details["regret"] == pytest.approx((A * (outputs - best) ** 2).sum() * 0.01 / 3600)


@pytest.mark.slow
def test_a_profile_is_held_between_rows_and_may_come_from_a_file(tmp_path):
    (file := tmp_path / "load.csv").write_text("time (ms),load (kW)\n25,330000\n50,270000\n")
    result = short(rounds=6, system={"profile": file}).run()
    assert result.trace["demand"].tolist() == [300, 300, 300, 330, 330, 270, 270]
    assert gridgossip.run(result.scenario).trace["demand"].tolist() == result.trace["demand"].tolist()


def test_only_those_named_are_told():
    simulation = short(
        [
            {"at": 0.015, "demand": 330, "seen_by": ["G2", "G5"]},
            {"at": 0.03, "leave": "G2"},
            {"at": 0.04, "leave": "G1"},
            {"at": 0.05, "join": "G2"},
        ]
    )
    shares = []
    for _ in range(5):
        simulation.step()
        shares.append([agent.share_mw for agent in simulation.agents.values()])
    assert shares == [
        [50, 50, 50, 50, 50, 50],
        [50, 65, 50, 50, 65, 50],
        [115, 0, 50, 50, 65, 50],
        [0, 0, 115, 50, 65, 100],
        [0, 115, 50, 50, 65, 50],
    ]


class Watching(gridgossip.DispatchProtocol):
    @staticmethod
    def behaviour(agent, params):
        agent.seen = {}
        while agent.tick < 10:
            agent.seen[agent.tick] = agent.share_mw, agent.unit.pmax, len(agent.inbox)
            agent.output = agent.share_mw
            agent.broadcast(1.0)
            yield


def test_a_behaviour_finds_its_data_changed_and_does_not_run_while_out():
    events = [
        {"at": 0.02, "unit": "G2", "pmax": 85},
        {"at": 0.03, "leave": "G2"},
        {"at": 0.06, "join": "G2"},
        {"at": 0.07, "demand": 360},
        {"at": 0.08, "leave": "G6"},
    ]
    simulation = Simulation(SIX, protocol=Watching, system={"events": events})
    result = simulation.run()
    seen = simulation.agents["G2"].seen
    assert list(seen) == [0, 1, 2, 6, 7, 8, 9]
    assert [seen[tick] for tick in (1, 2, 6, 7)] == [(50, 90, 2), (50, 85, 2), (50, 85, 0), (60, 85, 2)]
    assert result.trace["dispatch.G2"].tolist()[2:7] == [50, 0, 0, 0, 50]
    # The run does not wait for G6, and an absence is no fault.
    assert (result.status, result.rounds, result.faults, len(result.details["stages"])) == (
        "inaccurate",
        10,
        [],
        6,
    )


class Sleeping(gridgossip.DispatchProtocol):
    @staticmethod
    def behaviour(agent, params):
        agent.price = price_at(300)
        agent.output = agent.unit.output_at(agent.price)
        yield agent.sleep(1)

    def objection(self):
        return None  # which must not hide a stage that failed


def test_rounds_in_which_nobody_acts_count_too():
    events = [{"at": 0.5, "demand": 336}, {"at": 0.6, "demand": 300}]
    result = gridgossip.run(SIX, protocol=Sleeping, system={"events": events})
    check(result, [0, 36.0, 0])
    assert result.details["imbalance_mwh"] == pytest.approx(36 * 0.1 / 3600)
    assert result.error < 1e-9
    assert "the stage from 0.5 s, when the demand becomes 336 MW" in result.reason


def test_agents_that_stop_before_an_event_have_not_converged():
    result = gridgossip.run(SIX, protocol=Sleeping, system={"events": [{"at": 2, "demand": 310}]})
    assert result.status == "inaccurate"
    assert "missed the stage from 2 s" in result.reason


def test_lockstep_counts_a_stage_in_its_own_rounds():
    keys = {"params.timing": "lockstep", "delay": "20ms"}
    stage = (
        short([{"at": 1.6, "demand": 360, "seen_by": "G1"}], rounds=120, **keys).run().details["stages"][1]
    )
    assert (stage["settling_rounds"], stage["settling_s"]) == (21, pytest.approx(0.42))


def test_a_unit_may_be_out_from_the_start():
    result = short([{"at": 0, "leave": "G2"}, {"at": 1, "join": "G2"}], engine="auto").run()
    assert (result.status, [stage["at_s"] for stage in result.details["stages"]]) == ("converged", [0, 1])
    assert not result.trace["dispatch.G2"][:100].any()


def test_one_infeasible_stage_makes_the_run_so():
    result = short([{"at": 0.5, "demand": 500}, {"at": 0.55, "demand": 300}]).run()
    assert result.status == "infeasible"
    assert result.reason.startswith("At 0.5 s there is no solution. The demand of 500 MW exceeds")
    first, second, third = json.loads(result.to_json())["details"]["stages"]
    assert (second["reference"], second["final_error"]) == (None, None)
    assert max(first["final_error"], third["final_error"]) < 1e-3
    assert short([{"at": 0.5, "demand": 500}], rounds=60).run().status == "infeasible"


def test_a_load_that_cycles_is_no_oscillation():
    profile = [{"at": k * 0.4, "demand": 300 + 20 * (k % 2)} for k in range(15)]
    assert short(rounds=600, system={"profile": profile}).run().status == "converged"


def test_an_infinite_limit_follows_the_demand():
    keys = {"system.units.G1.pmax": math.inf, "params.rho": 6}
    result = short([{"at": 0.01, "demand": 50_000}], rounds=2, **keys).run()
    assert result.reference["dispatch"]["G1"] == pytest.approx(50_000 - 390)


def test_losses_stay_in_every_stage():
    result = gridgossip.run(
        "ieee30-lossy", protocol=Sleeping, system={"events": [{"at": 0.5, "demand": 280}]}
    )
    expected = gridgossip.Simulation("ieee30-lossy", system={"demand": 280}).result().reference
    assert result.reference["dispatch"] == pytest.approx(expected["dispatch"])


UNITS = [{"a": 0.04, "b": 2, "pmin": 0, "pmax": 80, "load": load} for load in (10, 0, 80)]


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "shares"), [("dual-admm", [10, 0, 80]), ("bisection", [30, 30, 30])])
def test_units_may_carry_their_own_load(protocol, shares):
    simulation = Simulation({"protocol": protocol, "system": {"units": UNITS}}, engine="auto")
    assert [agent.share_mw for agent in simulation.agents.values()] == shares
    result = simulation.run()
    assert list(result.solution["dispatch"].values()) == pytest.approx([30, 30, 30], abs=1e-3)
    assert (
        gridgossip.load_scenario(result.scenario, **{"system.units.1.load": 40}).system.total_demand() == 120
    )


def test_each_bus_gives_its_load_to_the_nearest_unit():
    # Buses 5, 7 and 9 draw 90, 100 and 125 MW. Each is two lines from two units, and takes the first.
    simulation = Simulation({"protocol": "dual-admm", "system": {"case": "case9", "shares": "nearest"}})
    assert [agent.share_mw for agent in simulation.agents.values()] == [215, 100, 0]


@pytest.mark.parametrize(
    ("system", "words"),
    [
        ({"events": [{"at": 1, "leave": "G9"}]}, r"events\[1\]: there is no unit 'G9'"),
        ({"events": [{"at": 1, "demand": 9, "seen_by": "G9"}]}, "no unit 'G9'"),
        ({"events": [{"at": 1, "demand": 9, "seen_by": ["G1", "G1"]}]}, "twice"),
        ({"events": [{"at": 20.001, "demand": 9}]}, "after the end of the run at 20 s"),
        ({"events": [{"at": 1e300, "demand": 9}]}, "after the end"),
        ({"events": [{"at": 1, "join": "G1"}]}, "G1 is in"),
        ({"events": [{"at": 2, "leave": "G1"}, {"at": 1, "leave": "G1"}]}, r"events\[1\]: G1 is out already"),
        ({"events": [{"at": 1, "leave": f"G{k}"} for k in range(1, 7)]}, "no unit would be left"),
        ({"events": [{"at": 1}]}, "give demand, or leave, or join, or unit"),
        ({"events": [{"at": 1, "leave": "G1", "demand": 5}]}, "not demand with leave"),
        ({"events": [{"at": 1, "leave": "G1", "pmax": 5}]}, "pmax goes with unit"),
        ({"events": [{"at": 1, "leave": "G1", "seen_by": ["G2"]}]}, "seen_by goes with demand"),
        ({"events": [{"at": 1, "unit": "G1"}]}, "nothing changes"),
        ({"events": [{"at": 1, "unit": "G1", "pmax": 5}]}, r"pmin \(10\) is above pmax"),
        ({"events": [{"at": 1, "unit": "G1", "a": 0}]}, "G1 is linear"),
        (RAMP | {"events": [{"at": 6, "demand": 9}]}, "profile sets the demand"),
        ({"profile": RAMP["profile"][::-1]}, r"profile\[2\]: 5 s is not after"),
        ({"units": UNITS}, "loads sum to 90 MW"),
        ({"units": [*UNITS, {"a": 1, "b": 1, "pmin": 0, "pmax": 1}]}, "but not G4"),
        ({"shares": "nearest"}, "needs the lines of a case"),
        ({"misreports": [{"unit": "G9", "scale": 2}]}, "no unit 'G9'"),
        ({"misreports": [{"unit": "G1", "scale": 2}] * 2}, "G1 comes twice"),
        ({"misreports": [{"unit": "G1", "scale": 0}]}, "greater than 0"),
    ],
)
def test_bad_input(system, words):
    with pytest.raises(InputError, match=words):
        Simulation(SIX, protocol="extra", system=system)


def test_who_cannot_follow_a_change():
    for protocol in ("bisection", "lambda-iteration"):
        with pytest.raises(InputError, match=r"system\.events: .* single-loop"):
            Simulation(STEPS, protocol=protocol)
    with pytest.raises(InputError, match="lockstep would wait"):
        Simulation(STEPS, params={"timing": "lockstep"})


@pytest.mark.parametrize(
    ("system", "words"),
    [
        ({"interpolate": True}, "no effect"),
        (RAMP, "goes on to 11 s"),
        ({"profile": [{"at": at, "demand": 300} for at in (0.001, 0.002)]}, "within one period"),
    ],
)
def test_a_profile_that_is_not_all_used_is_pointed_out(system, words):
    (warning,) = short(rounds=2, system=system).run().warnings
    assert words in warning


def test_the_figures_mark_the_events_and_the_moving_reference():
    result = short([{"at": 0.3, "demand": 330}], rounds=60).run()
    prices = result.plot("dispatch").axes[0]
    *agents, reference = prices.lines
    assert [line.get_ydata()[0] for line in agents] == pytest.approx(2 * A * 50 + B)
    assert reference.get_ydata()[[29, 30]] == pytest.approx([price_at(300), price_at(330)])
    assert prices.collections[0].get_segments()[0][:, 0].tolist() == [0.3, 0.3]
    supply, demand = (line.get_ydata() for line in result.plot("balance").axes[0].lines)
    assert supply == pytest.approx(result.trace.filter(regex=r"^dispatch\.").sum(axis=1))
    assert demand[[29, 30]].tolist() == [300, 330]


@pytest.mark.slow
def test_the_terminal_and_the_report_list_the_stages(cli, tmp_path):
    events = 'system.events=[{at=0.3, leave="G2"}]'
    done = cli(
        "run",
        STEPS,
        "--set",
        events,
        "--set",
        "params.rounds=99",
        "--engine",
        "events",
        "--out",
        "o",
        "--figures",
        "none",
    )
    for text in (done.out, (tmp_path / "o" / "report.html").read_text(encoding="utf-8")):
        assert all(words in text for words in ("G2 leaves", "settling rounds", "regret"))


def test_new_limits_do_not_lift_a_ramp_limit():
    unit = {"a": 0.04, "b": 2, "pmin": 0, "pmax": 90, "p_previous": 50, "ramp_up": 10, "ramp_down": 30}
    events = [{"at": 0.1, "unit": "G1", "b": 0, "pmax": 80}]
    system = {"units": [unit, unit], "demand": 100, "events": events}
    scenario = {"protocol": "dual-admm", "system": system, "params": {"ramps": True, "rounds": 99}}
    result = Simulation(scenario).run()
    assert result.reference["dispatch"]["G1"] == pytest.approx(60) == result.solution["dispatch"]["G1"]
