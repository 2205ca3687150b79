"""What must hold on every graph and under every fault."""

import gc
import weakref

import networkx as nx
import numpy as np
import pytest

import gridgossip
from gridgossip.analysis.trace import MAX_ROWS
from tests.random_cases import outcome, random_consensus, random_dispatch
from tests.steps.protocols import Asking, AskingOnce

METHODS = ["admm", "metropolis", "push-sum"]


def assert_engines_agree(scenario):
    events, fast = (gridgossip.run(scenario, engine=engine) for engine in ("events", "fast"))
    assert (events.engine, fast.engine) == ("events", "fast")
    assert outcome(events) == outcome(fast)
    assert events.trace.equals(fast.trace)
    counts = fast.messages
    assert counts["sent"] == counts["delivered"] + counts["lost"] + counts["in_flight"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_engines_agree_on_consensus(seed):
    extra = [{}, {}, {"rounds": 90}, {"operation": "max"}][seed % 4]
    assert_engines_agree(random_consensus(seed, method=METHODS[seed % 3], max_rounds=3000, **extra))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_engines_agree_on_dispatch(seed):
    assert_engines_agree(random_dispatch(seed, method=METHODS[seed % 3], max_rounds=5000))


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"cut": "0-1"},
        {"crash": "3@40ms"},
        {"crash": "3@40ms", "params": {"roll_call": False}},
        {"quantum": 1e-4, "params": {"tolerance": 0.01}},
        {"directed": True, "params": {"method": "push-sum"}},
        {"delay": "400ms"},
    ],
)
def test_engines_agree_under_lasting_faults(changes):
    assert_engines_agree(gridgossip.load_scenario("consensus-ring", loss=0.1, **changes))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 250))
def test_engines_agree_on_many_more(seed):
    extra = [{}, {"roll_call": seed % 8 == 1}, {"rounds": 90}, {"operation": "max"}][seed % 4]
    make = random_dispatch if seed % 4 < 3 and seed % 5 == 0 else random_consensus
    assert_engines_agree(make(seed, method=METHODS[seed % 3], max_rounds=4000, **extra))


@pytest.mark.parametrize("seed", range(60))
def test_admm_finds_the_mean_once_faults_heal(seed):
    scenario = random_consensus(seed)
    result = gridgossip.run(scenario)
    values = scenario["system"]["values"]
    found = np.array(list(result.solution["estimates"].values())).reshape(values.shape)
    assert result.status == "converged"
    assert abs(found - values.mean(axis=0)).max() <= 1e-8 * abs(values).max()


@pytest.mark.parametrize("seed", [0, 3, *(pytest.param(k, marks=pytest.mark.slow) for k in range(6, 60))])
def test_a_single_average_ends_as_one_of_many_does(seed):
    params = {"tolerance": [None, 1e-4][seed % 5 == 4], "roll_call": [None, False][seed % 7 == 6]}
    scenario = random_consensus(seed, method=METHODS[seed % 3], max_rounds=5000, **params)
    ours = gridgossip.run(scenario)
    single, many = (gridgossip.run(scenario | {"protocol": each}) for each in (AskingOnce, Asking))
    assert (single.solution, single.rounds) == (many.solution, many.rounds)
    assert single.messages | {"bytes": 0} == many.messages | {"bytes": 0}
    assert (single.rounds, single.messages) == (ours.rounds, ours.messages)
    assert single.solution == ours.solution or ours.status == "stalled"  # ours shows the estimate under way


@pytest.mark.parametrize(
    ("width", "params", "numbers"),
    [(1, {}, 10), (1, {"roll_call": False}, 9), (3, {}, 18), (3, {"tolerance": 1e-6}, 16)],
)
def test_the_size_of_a_message_under_the_stop_rule(width, params, numbers):
    """Five counters and flags; the values, with one for the roll call; lows, highs and what is allowed."""
    values = np.arange(5.0 * width).reshape(5, width)
    result = gridgossip.run({"protocol": "consensus", "system": {"values": values}}, params=params)
    assert result.messages["bytes"] == result.messages["sent"] * 8 * (1 + numbers)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_seed_fixes_a_run_with_or_without_a_log(seed):
    scenario = random_consensus(seed, method=["admm", "gossip"][seed % 2], max_rounds=400)
    scenario["network"] |= {"loss": 0.2, "drift": 0.01, "bandwidth": "1Mbit/s"}
    first = gridgossip.run(scenario)
    assert outcome(first) == outcome(gridgossip.run(scenario, messages=True))
    assert first.messages != gridgossip.run(scenario, seed=seed + 1).messages


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_lockstep_equals_the_fault_free_run(seed):
    method = [*METHODS, "gossip"][seed % 4]
    scenario = random_consensus(seed, method=method) if seed < 8 else random_dispatch(seed, ["quadratic"])
    scenario["network"] |= {"loss": 0.2, "drift": 0.02}
    faulty = gridgossip.run(scenario, params={"timing": "lockstep"})
    perfect = gridgossip.run(scenario | {"network": {"graph": scenario["network"]["graph"]}})
    assert (faulty.status, faulty.rounds, faulty.solution) == ("converged", perfect.rounds, perfect.solution)
    assert faulty.sim_time_s > perfect.sim_time_s


def test_lockstep_stalls_on_one_lasting_cut():
    result = gridgossip.run("consensus-ring", cut="0-1@50ms", params={"timing": "lockstep"})
    assert result.status == "stalled"
    assert "0-1" in result.reason


@pytest.mark.parametrize("changes", [{}, {"params": {"timing": "lockstep"}}, {"crash": "G2@300ms"}])
@pytest.mark.parametrize("engine", ["events", "auto"])
def test_stepping_to_the_end_equals_run(changes, engine):
    scenario = gridgossip.load_scenario("ieee30-lossless", loss=0.2, jitter="20ms", **changes)
    simulation, steps = gridgossip.Simulation(scenario, engine=engine), 1
    while simulation.step():
        steps += 1
    assert outcome(simulation.result()) == outcome(gridgossip.run(scenario))
    assert steps == simulation.rounds


def first_rounds_of_difference(scenario, changed, state):
    """For each agent, the first round at which its state differs between two runs."""
    runs, first = [gridgossip.Simulation(scenario), gridgossip.Simulation(scenario, **changed)], {}
    for round_ in range(400):
        for name in runs[0].agents:
            if state(runs[0].agents[name]) != state(runs[1].agents[name]):
                first.setdefault(name, round_)
        for simulation in runs:
            simulation.step()
    return first, runs[0].graph


def inbox(agent):
    return [repr(np.asarray(message.payload, object).tolist()) for message in agent.inbox]


@pytest.mark.slow
@pytest.mark.parametrize("method", [*METHODS, "gossip"])
def test_a_private_value_travels_one_hop_a_round(method):
    graph = nx.lollipop_graph(3, 6)
    scenario = {"protocol": "consensus", "network": {"graph": graph}}
    scenario = gridgossip.load_scenario(
        scenario, system={"values": list(range(9))}, params={"method": method}
    )
    changed = {"system": {"values": [*range(8), 1000]}}
    first, graph = first_rounds_of_difference(scenario, changed, lambda agent: (agent.estimate, inbox(agent)))
    assert first == nx.shortest_path_length(graph, "8")


@pytest.mark.slow
@pytest.mark.parametrize(("key", "value"), [("a", 0.05), ("pmax", 75)])
def test_a_generators_data_reaches_nobody_faster_than_messages(key, value):
    scenario = gridgossip.load_scenario("ieee30-lossy", graph="path")
    first, graph = first_rounds_of_difference(
        scenario, {f"system.units.G1.{key}": value}, lambda agent: (agent.output, agent.price, inbox(agent))
    )
    hops = nx.shortest_path_length(graph, "G1")
    assert all(first[name] - first["G2"] + 1 >= hops[name] for name in hops if name != "G1")
    assert first["G2"] >= 1


def test_the_trace_is_bounded():
    result = gridgossip.run("consensus-ring", params={"method": "metropolis", "rounds": 300_000}, loss=0.1)
    assert result.rounds == result.trace["round"].iloc[-1] == 300_000
    assert len(result.trace) <= MAX_ROWS


def test_a_finished_run_is_released():
    simulation = gridgossip.Simulation("ieee30-lossless")
    agent = weakref.ref(simulation.agents["G1"])
    result = simulation.run()
    del simulation
    gc.collect()
    assert agent() is None
    assert result.status == "converged"
