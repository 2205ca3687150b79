"""A user's step functions: what they are handed, and that both engines give one answer."""

import math
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import gridgossip
from gridgossip.grid.costs import Quadratic
from tests.random_cases import metropolis_matrix, outcome, random_consensus
from tests.steps.protocols import Everything, Metropolis

TRACKING = Path(__file__).parents[2] / "examples" / "tracking.toml"
ENGINES = ("events", "fast")


def consensus(protocol, values=(1.0, 2.0, 6.0), **changes):
    return gridgossip.run({"protocol": protocol, "system": {"values": values}}, **changes)


def estimates(result):
    return np.array(list(result.solution["estimates"].values()), float)


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(k, marks=pytest.mark.slow) for k in range(12, 100))]
)
def test_engines_agree_across_graphs_and_faults(seed):
    scenario, rng = random_consensus(seed), np.random.default_rng(seed)
    count = len(scenario["system"]["values"])
    scenario |= {"protocol": Everything, "params": {}, "system": {"values": rng.normal(size=count)}}
    if seed % 3 == 0:
        graph = nx.cycle_graph(count, nx.DiGraph)
        graph.add_edges_from((u, v) for u, v in rng.integers(count, size=(count, 2)).tolist() if u != v)
        scenario["network"] = {k: v for k, v in scenario["network"].items() if k != "cut"} | {"graph": graph}
    scenario["network"] |= {"quantum": 0.01} if seed % 4 == 1 else {}
    events, fast = (gridgossip.run(scenario, engine=engine) for engine in ENGINES)
    assert (events.engine, fast.engine) == ENGINES
    assert (events.rounds, events.messages) == (fast.rounds, fast.messages)
    assert estimates(events) == pytest.approx(estimates(fast), rel=1e-12, abs=1e-12)
    assert events.trace.to_numpy() == pytest.approx(fast.trace.to_numpy(), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_users_metropolis_is_a_matrix_power_scored_in_every_round(engine):
    graph, values = nx.cycle_graph(14), np.random.default_rng(1).uniform(0, 100, 14)
    result = consensus(Metropolis, values, graph=graph, params={"rounds": 400}, engine=engine)
    weights, x, errors = metropolis_matrix(graph), values, []
    for _ in range(400):
        errors.append(abs(x - values.mean()).max() / values.max())
        x = weights @ x
    settled = np.flatnonzero(np.array(errors) > 1e-6)[-1] + 1
    assert estimates(result) == pytest.approx(x, abs=1e-11)
    assert result.trace["error"][:400].tolist() == pytest.approx(errors, abs=1e-13)
    assert (result.status, result.rounds, result.messages["sent"]) == ("converged", 400, 400 * 28)
    expected = {"round": settled, "resolution": 1, "messages": settled * 28, "bytes": settled * 28 * 16}
    assert {key: result.convergence[key] for key in expected} == expected


def test_it_meets_the_same_fates_as_ours():
    changes = {"values": list(range(9)), "loss": 0.3, "jitter": "30ms", "seed": 4}
    own = consensus(Metropolis, params={"rounds": 50}, **changes)
    ours = consensus("consensus", params={"rounds": 50, "method": "metropolis"}, **changes)
    assert (own.solution, own.messages) == (ours.solution, ours.messages)


def test_the_example_dispatch():
    events, fast = (gridgossip.run(TRACKING, engine=engine) for engine in ENGINES)
    assert outcome(events) == outcome(fast)
    assert (fast.status, fast.solution["price"]) == ("converged", pytest.approx(6.594406, abs=1e-6))
    assert fast.trace.iloc[-1][["price", "cost"]].tolist() == [fast.solution["price"], fast.solution["cost"]]
    assert gridgossip.run(TRACKING, loss=0.2).status == "inaccurate"


def test_lockstep_gives_the_fault_free_values():
    locked = gridgossip.run(TRACKING, loss=0.3, jitter="20ms", params={"timing": "lockstep", "rounds": 60})
    assert (locked.rounds, locked.solution) == (60, gridgossip.run(TRACKING, params={"rounds": 60}).solution)


def test_the_clock_ends_the_run_whoever_has_drifted_or_crashed():
    result = gridgossip.run(TRACKING, drift=0.1, crash="G3@1s")
    assert (result.rounds, result.engine) == (400, "events")
    assert "roll_call = false" in result.reason


def test_a_swing_and_a_divergence_are_named():
    swinging = gridgossip.run(TRACKING, params={"gain": 0.08, "rounds": 3000})
    assert (swinging.status, "period of" in swinging.reason) == ("oscillating", True)
    for engine in ENGINES:
        assert gridgossip.run(TRACKING, params={"gain": 1e300}, engine=engine).status == "diverged"


def test_messages_hold_only_what_is_sent_and_exact_fields_are_not_rounded():
    simulation = gridgossip.Simulation({"protocol": Everything, "system": {"values": [1, 2]}}, quantum=0.25)
    seen = []
    for _ in range(20):
        simulation.step()
        seen += [(message.size, message.payload) for message in simulation.agents["0"].inbox]
    assert {size - 8 * len(payload.recent) for size, payload in seen} == {32}
    assert {len(payload.recent) for _, payload in seen} == {0, 1, 2, 3}
    assert {payload.marker for _, payload in seen} == {1 / 3}
    assert not any(number % 0.25 for _, payload in seen for number in (payload.estimate, *payload.recent))
    assert simulation.agents["0"].me.round == 20
    assert simulation.result().assumptions == {"window": 3, "pull": 0.5}


class Scribbling(gridgossip.ConsensusProtocol):
    class Params(gridgossip.ConsensusProtocol.Params):
        room: int

    class State(gridgossip.Fields):
        _memory: float

    class Message(gridgossip.Fields):
        numbers = gridgossip.array("room")

    @staticmethod
    def step(me, links, params):
        numbers = links[0].heard.numbers
        numbers[0], numbers[1] = numbers[0] - 1, numbers[1] - 1
        me._memory = me.estimate = numbers[0] + numbers[1]

    @staticmethod
    def send(me, link, params):
        link.out.numbers[0], link.out.numbers[1], link.out.numbers_length = 5.0, 100.0, 1


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("room", [2, 9, 200])
def test_entries_that_are_not_sent_arrive_as_zero_whatever_a_step_left_there(engine, room):
    result = consensus(Scribbling, engine=engine, params={"rounds": 5, "room": room})
    assert list(estimates(result)) == [(5 - 1) + (0 - 1)] * 3


class Drawing(gridgossip.ConsensusProtocol):
    class State(gridgossip.Fields):
        draws = np.zeros((3, 2000))

    @staticmethod
    def step(me, links, params):
        for k in range(2000):
            me.draws[0, k], me.draws[1, k] = gridgossip.uniform(me), gridgossip.normal(me)
            me.draws[2, k] = gridgossip.laplace(me)
        me.done = True


def test_private_draws_have_their_distributions_and_are_independent():
    from scipy import stats

    simulation = gridgossip.Simulation({"protocol": Drawing, "system": {"values": [1, 2]}})
    assert simulation.run().rounds == 1
    first, second = (agent.me.draws for agent in simulation.agents.values())
    for draws, name in zip(first, ("uniform", "norm", "laplace"), strict=True):
        assert stats.kstest(draws, name).pvalue > 0.001
    assert abs(np.corrcoef([*first, *second]) - np.eye(6)).max() < 0.08


class Answering(gridgossip.DispatchProtocol):
    class Params(gridgossip.DispatchProtocol.Params):
        rounds: int = 1
        price: float = 0.0
        pull: float = 0.0

    class State(gridgossip.Fields):
        slope: float

    def metered(self):
        return ["G1"]

    @staticmethod
    def step(me, links, params):
        me.output = gridgossip.output_at(me, params.price, params.pull, 30.0)
        me.slope = gridgossip.marginal_cost(me, 45.0)


UNITS = [
    {"a": 0.04, "b": 2.0, "pmin": 10, "pmax": 80},
    {"a": 0, "b": 5.0, "pmin": 5, "pmax": 60},
    {"points": [[0, 0], [20, 60], [50, 210], [90, 530]], "pmin": 10, "pmax": 70},
    {"cubic": 1e-4, "a": 0.01, "b": 2, "pmin": 0, "pmax": 90},
    {"a": 0.01, "b": 1.0, "exp_scale": 3.0, "exp_rate": 0.05, "pmin": 0, "pmax": 100},
]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("pull", [0.0, 0.07])
def test_output_at_serves_every_cost(engine, pull):
    for price in (-3.0, 2.5, 4.0, 5.5, 7.0, 40.0):
        scenario = {"protocol": Answering, "system": {"units": UNITS, "demand": 200}}
        simulation = gridgossip.Simulation(scenario, engine=engine, params={"price": price, "pull": pull})
        started = sum(agent.output for agent in simulation.agents.values())
        simulation.run()
        for agent in simulation.agents.values():
            unit, grid = agent.unit, np.linspace(agent.unit.pmin, agent.unit.pmax, 2001)
            losses = [unit.cost(p) - price * p + pull * (p - 30) ** 2 / 2 for p in (agent.output, *grid)]
            assert unit.pmin <= agent.output <= unit.pmax
            assert losses[0] <= min(losses) + 1e-9
            assert agent.me.slope == pytest.approx((unit.cost(45.001) - unit.cost(44.999)) / 0.002)
            assert isinstance(unit.cost, Quadratic) != math.isnan(agent.me.a)
        assert simulation.agents["G1"].me.mismatch == pytest.approx(started - 200)
        assert math.isnan(simulation.agents["G2"].me.mismatch)


def test_own_hooks_are_called_in_every_round():
    class Judged(Metropolis):
        def error(self):
            return abs(self.peers[0].estimate - 3)

        def trace(self):
            return {"first": self.peers[0].estimate}

    result = consensus(Judged, graph="path", params={"rounds": 300})
    assert result.engine == "fast"
    assert result.trace["round"].tolist() == list(range(301))
    assert result.trace["error"].tolist() == abs(result.trace["first"] - 3).tolist()


@pytest.mark.slow
def test_vectors_are_arrays():
    class Halving(gridgossip.ConsensusProtocol):
        class Message(gridgossip.Fields):
            estimate = gridgossip.array(2)

        @staticmethod
        def step(me, links, params):
            me.estimate[:] = (me.estimate + links[0].heard.estimate) / 2

        @staticmethod
        def send(me, link, params):
            link.out.estimate = me.estimate

    for engine in ENGINES:
        result = consensus(Halving, [[0, 10], [4, 30]], params={"rounds": 1}, engine=engine)
        assert (result.status, estimates(result).tolist()) == ("converged", [[2, 20]] * 2)
