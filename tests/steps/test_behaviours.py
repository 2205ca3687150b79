"""A user's behaviour gets the averages, the fast engine and the hooks that ours get."""

import pickle
from pathlib import Path

import mesa
import numpy as np
import pytest

import gridgossip
from tests.random_cases import outcome
from tests.steps.protocols import AskingOnce, Bisecting, Metropolis

ROUGH = {"loss": 0.2, "delay": "15ms", "jitter": "20ms", "duplicate": 0.1}
VALUES = [3.0, 14.0, 15.0, 92.0, 65.0]


def both(scenario, **changes):
    events, auto = (gridgossip.run(scenario, engine=engine, **changes) for engine in ("events", "auto"))
    assert outcome(events) == outcome(auto)
    return auto


def consensus(behaviour, base=gridgossip.ConsensusProtocol, **members):
    protocol = type("Mine", (base,), {"behaviour": staticmethod(behaviour), **members})
    return {"protocol": protocol, "system": {"values": VALUES}}


@pytest.mark.slow
def test_a_nested_dispatch_runs_on_the_fast_engine():
    result = both("ieee30-lossless", protocol=Bisecting, cut="G1-G2@1s..2s", **ROUGH)
    assert (result.status, result.engine) == ("converged", "fast")
    assert {"rho", "diameter", "link_timeout_ticks"} <= result.assumptions.keys()


def test_a_directed_graph_takes_push_sum_and_params_can_choose():
    class Chosen(Bisecting):
        class Params(Bisecting.Params, gridgossip.AveragingParams):
            pass

    assert (
        gridgossip.run("ieee30-lossless", protocol=Bisecting, directed=True, loss=0.2).status == "converged"
    )
    chosen = gridgossip.run("ieee30-lossless", protocol=Chosen, params={"rho": 0.7})
    assert (chosen.status, chosen.assumptions["rho"]) == ("converged", 0.7)


def test_vectors_may_grow_while_messages_are_on_their_way():
    def behaviour(agent, params):
        mean = yield from agent.average(agent.value)
        powers = yield from agent.average(agent.value ** np.arange(6.0).reshape(2, 3))
        assert powers == pytest.approx(np.mean([v ** np.arange(6.0).reshape(2, 3) for v in VALUES], axis=0))
        for count in (40, 2, 33):  # so wide that only the entries in use are copied
            most = yield from agent.maximum(np.full(count, -agent.value))
            assert (yield from agent.average(most)) == pytest.approx(np.full(count, -3))
        agent.estimate = mean

    assert both(consensus(behaviour), **ROUGH).status == "converged"


@pytest.mark.parametrize("seed", range(6))
def test_a_behaviour_that_does_more_goes_on_with_events(seed):
    def behaviour(agent, params):
        first = yield from agent.average(agent.value)
        heard = agent.news("own")
        agent.broadcast(agent.value, "own")
        agent.estimate = yield from agent.average(first)
        assert all(message.topic == "own" for message in agent.inbox)
        heard |= agent.news("own")
        yield agent.sleep(0.3)
        assert set(heard | agent.news("own")) == set(agent.neighbours) or params.accuracy < 1e-6

    lossy = {"loss": 0.2, "params": {"accuracy": 1e-7}} if seed % 2 else {}
    result = both(consensus(behaviour), seed=seed, jitter="40ms", crash="2@0.1..0.2", **lossy)
    assert (result.status, result.engine, result.warnings) == ("converged", "events", [])
    with pytest.raises(gridgossip.InputError, match="does more than wait for averages"):
        gridgossip.run(consensus(behaviour), engine="fast")


def test_the_topic_of_the_averages_is_refused_only_where_they_are_taken():
    def behaviour(agent, params):
        agent.broadcast(agent.value, "average")
        yield
        agent.estimate = (yield from agent.average(agent.value)) if params.accuracy < 1 else 37.8

    assert gridgossip.run(consensus(behaviour), params={"accuracy": 1}).status == "converged"
    with pytest.raises(gridgossip.InputError, match="sends on the topic 'average', which"):
        gridgossip.run(consensus(behaviour), delay="30ms")


@pytest.mark.parametrize("tolerance", [0, -1e-3, float("nan")])
def test_a_tolerance_must_be_positive(tolerance):
    with pytest.raises(gridgossip.InputError, match="Give one above 0"):
        gridgossip.run(consensus(lambda agent, _: agent.average([1, 2], tolerance)))


def test_looking_at_an_agent_does_not_change_a_run_that_goes_on_with_events():
    def step(me, links, params):
        Metropolis.step(me, links, params)
        me.done = me.round == (5 if me.value < 10 else 12)

    def behaviour(agent, params):
        assert agent.me.round == 0
        yield from agent.steps()
        yield

    for seed in range(12):  # in some, a late message from before the change is no news after it
        both(consensus(behaviour, Metropolis, step=staticmethod(step)), jitter="80ms", seed=seed)


def test_a_message_of_step_functions_can_be_pickled():
    simulation = gridgossip.Simulation("consensus-ring", protocol=Metropolis, params={"rounds": 5})
    simulation.step()
    message = simulation.agents["1"].inbox[0]
    twin = pickle.loads(pickle.dumps(message))
    assert (twin.sender, twin.receiver, twin.sequence, twin.arrival_s) == ("0", "1", 1, 0.0)
    assert twin.payload.estimate == message.payload.estimate


def test_agents_may_come_to_an_average_at_different_times():
    def behaviour(agent, params):
        yield agent.sleep(0.4 * agent.index + 0.01)
        agent.estimate = yield from agent.average(agent.value)

    assert both(consensus(behaviour), loss=0.1).status == "converged"


@pytest.mark.parametrize("defence", ["none", "masks", "decaying"])
def test_a_behaviour_that_averages_once_may_do_anything_after_it(defence):
    def behaviour(agent, params):
        agent.estimate = (yield from agent.average([agent.value, 1, -agent.value]))[0]
        agent.broadcast(agent.estimate)
        early = agent.news()
        yield agent.sleep(0.3)
        assert (early | agent.news()).keys() == set(agent.neighbours)

    result = both(consensus(behaviour, AskingOnce), jitter="20ms", privacy={"defence": defence})
    assert result.status == "converged"


def twice(agent, params):
    yield from agent.average((yield from agent.average(agent.value)))


def late(agent, params):
    yield
    yield from agent.average(agent.value)


@pytest.mark.parametrize(
    ("behaviour", "params", "complaint"),
    [
        (twice, {}, "asks for a second average. Remove it"),
        (late, {}, "0 waits before its average. Remove it"),
        (lambda agent, _: agent.maximum(agent.value), {}, "0 takes a maximum. Remove it"),
        (lambda agent, _: agent.average(agent.value), {"rounds": 5}, "or pass identical=False"),
        (lambda agent, _: agent.average([1] * (1 + agent.index)), {}, "length 1 and another one of 2"),
        (lambda agent, _: agent.average([1] * (5 - agent.index)), {}, "length 5 and another one of 4"),
    ],
)
def test_a_broken_promise_to_average_once_is_an_error(behaviour, params, complaint):
    with pytest.raises(gridgossip.InputError, match=complaint):
        gridgossip.run(consensus(behaviour, AskingOnce), params=params, engine="events")


@pytest.mark.parametrize("roll_call", [True, False])
def test_an_agent_that_stays_out_of_the_one_average_is_not_taken_for_a_zero(roll_call):
    def behaviour(agent, params):
        if agent.index:
            agent.estimate = yield from agent.average(agent.value)

    params = {"roll_call": roll_call, "max_rounds": 400}
    result = gridgossip.run(consensus(behaviour, AskingOnce), params=params, graph="complete")
    assert (result.status, list(result.solution["estimates"].values())) == ("stalled", VALUES)


@pytest.mark.slow
def test_a_behaviour_hands_over_to_its_step_functions_and_resumes():
    def step(me, links, params):
        Metropolis.step(me, links, params)
        me.done = me.round == 40

    def behaviour(agent, params):
        agent.estimate = 2 * agent.value
        yield from agent.steps()
        agent.estimate /= 2
        yield from agent.steps()
        assert agent.me.round == 40

    result = both(consensus(behaviour, Metropolis, step=staticmethod(step)))
    assert (result.status, result.engine, result.rounds) == ("converged", "fast", 80)
    assert (result.convergence["round"], result.convergence["resolution"]) == (40, 1)


def test_a_behaviour_is_run_whatever_other_methods_its_class_has():
    class Mine(Bisecting):
        State = "anything"

        def step(self):
            raise AssertionError

    assert gridgossip.run("ieee30-lossless", protocol=Mine).status == "converged"


def even(agent, params):
    agent.output = agent.share_mw
    yield


@pytest.mark.parametrize("own_error", [False, True])
@pytest.mark.parametrize("calls_ours", [False, True])
def test_an_own_reference_is_the_one_that_is_used(own_error, calls_ours):
    def solve(self):
        ours = gridgossip.DispatchProtocol.solve(self) if calls_ours else {}
        return ours | {"dispatch": {f"G{k}": 50.0 for k in range(1, 7)}}

    members = {"behaviour": staticmethod(even), "solve": solve}
    members |= {"error": lambda self: max(abs(g.output - 50) for g in self.generators)} if own_error else {}
    result = gridgossip.run("ieee30-lossless", protocol=type("Mine", (gridgossip.DispatchProtocol,), members))
    assert (result.status, result.error) == ("converged", 0)
    assert result.agent_errors.filter(like="error.").iloc[-1].tolist() == [0] * 6
    assert result.plot().axes


def test_the_survivors_of_a_lasting_crash_can_be_judged_alone():
    class Patient(gridgossip.DispatchProtocol):
        @staticmethod
        def behaviour(agent, params):
            agent.output = agent.unit.output_at(6.594405594)
            yield agent.sleep(1)

    waiting = gridgossip.run("ieee30-lossless", protocol=Patient, crash="G4@0.5s")
    assert (waiting.status, "params.roll_call = false" in waiting.reason) == ("stalled", True)
    alone = gridgossip.run("ieee30-lossless", protocol=Patient, crash="G4@0.5s", params={"roll_call": False})
    assert (alone.status, "survivors" in alone.reason) == ("converged", True)


MINE = """import helper, gridgossip
class Mine(gridgossip.ConsensusProtocol):
    @staticmethod
    def behaviour(agent, params):
        agent.estimate = helper.ANSWER
        yield
"""


@pytest.mark.slow
def test_each_file_imports_the_present_module_beside_it(tmp_path):
    def answer(folder, value):
        (tmp_path / folder).mkdir(exist_ok=True)
        Path(tmp_path, folder, "mine.py").write_text(MINE)
        Path(tmp_path, folder, "helper.py").write_text(f"ANSWER = {value}\n")
        return gridgossip.load_scenario("consensus-ring", protocol=f"{tmp_path / folder / 'mine.py'}:Mine")

    scenarios = [answer("a", 1), answer("b", 2), answer("b", 3)]
    assert [gridgossip.run(each).solution["estimates"]["0"] for each in scenarios] == [1, 2, 3]
    runs = gridgossip.sweep(scenarios[1], seeds=1, workers=1, progress=False)
    assert runs["error"][0] == gridgossip.run(scenarios[1]).error


def model_with_collector(loss, **_):
    model = gridgossip.Simulation("consensus-ring", loss=loss).model
    model.datacollector = mesa.DataCollector({"time": "time"}, {"estimate": "estimate"})
    model.datacollector.collect(model)
    return model


def test_mesas_tools_work_on_the_model():
    model, whole = model_with_collector(0.1), gridgossip.run("consensus-ring", loss=0.1)
    for _ in range(4):
        model.step()
    assert (model.steps, model.time, model.running) == (4, 0.04, True)
    assert len(model.datacollector.get_agent_vars_dataframe()) == 50
    model.run_for(0.1)
    assert model.steps == 14
    model.run_model()
    assert (model.steps, model.running) == (whole.rounds, False)

    rows = mesa.batch_run(
        model_with_collector, {"loss": [0, 0.1]}, number_processes=1, display_progress=False
    )
    assert len(rows) == 20
    assert [row["estimate"] for row in rows] == pytest.approx([whole.solution["estimates"]["0"]] * 20)
