"""Lies in messages, on both engines."""

import json
import math
from typing import NamedTuple

import numpy as np
import pytest

import gridgossip
from gridgossip import InputError

METROPOLIS = {"method": "metropolis", "rounds": 30}


class Quote(NamedTuple):
    number: int
    price: float
    flows: np.ndarray


def heard(payload_at, ticks=6, **settings):
    """What agent 1 reads from agent 0, who sends `payload_at(tick)` to both its neighbours."""
    read = []

    class Talk(gridgossip.ConsensusProtocol):
        @staticmethod
        def behaviour(agent, params):
            for tick in range(ticks):
                if agent.name == "0":
                    agent.broadcast(payload_at(tick))
                yield
                if agent.name == "1":
                    read.extend(message.payload for message in agent.inbox)

    gridgossip.run("consensus-ring", protocol=Talk, **settings)
    return read


@pytest.mark.parametrize("timing", ["clocked", "lockstep"])
@pytest.mark.parametrize(
    ("lie", "expected"),
    [
        ("0@20ms..40ms bias=0.5", [0, 1, 2.5, 3.5, 4, 5]),
        ("0>1@30ms scale=-2", [0, 1, 2, -6, -8, -10]),
        ("1-0 stuck=7", [7] * 6),
        ("0>9 stuck=7", [0, 1, 2, 3, 4, 5]),
        ("0 replay=20ms", [0, 0, 0, 1, 2, 3]),
        ("0@40ms replay=25ms", [0, 1, 2, 3, 1, 2]),
        (["0 bias=1", "* scale=10"], [10, 20, 30, 40, 50, 60]),
        ({"on": "0", "function": lambda x, time: x + 100 * time}, [0, 2, 4, 6, 8, 10]),
    ],
)
def test_each_kind_changes_what_travels_within_its_span(lie, expected, timing):
    assert heard(float, lie=lie, params={"timing": timing}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("payload", "field", "expected"),
    [
        (3, "", 4),
        ((7, 1.0, 2.0), "", (7, 2.0, 2.0)),
        ((7, 1.0, 2.0), "field=2", (7, 1.0, 3.0)),
        ({"p": 1.0, "q": [1.0, 2.0]}, "field=q", {"p": 1.0, "q": [2.0, 3.0]}),
        (Quote(7, 1.0, np.zeros(2)), "field=0", Quote(7, 2.0, np.zeros(2))),
        (Quote(7, 1.0, np.zeros(2)), "field=*", Quote(7, 2.0, np.ones(2))),
    ],
)
def test_field_picks_the_number(payload, field, expected):
    before = repr(payload)
    np.testing.assert_equal(heard(lambda _: payload, 1, lie=f"0 bias=1 {field}"), [expected])
    assert repr(payload) == before


def test_noise_has_its_deviation_and_follows_the_seed():
    first, again, other = (heard(lambda _: 0.0, 800, lie="* noise=2", seed=seed) for seed in (1, 1, 2))
    assert first == again != other
    assert (np.mean(first), np.std(first)) == pytest.approx((0, 2), abs=0.2)


@pytest.mark.parametrize("lie", ["bias=3", "scale=1.5", "noise=2", "stuck=500", "stuck=nan", "bias=inf"])
def test_the_engines_agree(lie):
    rough = {"loss": 0.2, "jitter": "25ms", "duplicate": 0.1, "quantum": 0.001}
    lies = [f"3@50ms..250ms {lie}", "5>6 noise=1"]
    fast, events = (
        gridgossip.run("consensus-ring", engine=engine, lie=lies, params=METROPOLIS, **rough)
        for engine in ("fast", "events")
    )
    assert (fast.status, fast.rounds, fast.messages) == (events.status, events.rounds, events.messages)
    estimates = (np.array(list(each.solution["estimates"].values()), float) for each in (fast, events))
    np.testing.assert_allclose(*estimates, rtol=1e-12)
    assert fast.status != "converged"


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["fast", "events"])
def test_a_lie_reaches_the_value_or_the_maximum_and_spares_the_roll_call(engine):
    """Under admm a bias that ends is forgotten, and the run can only stop if the roll call is sound."""
    values = {"system": {"values": [1, 2, 3, 4]}, "engine": engine}
    simulation = gridgossip.Simulation("consensus-ring", lie="2@0s..100ms bias=50", **values)
    simulation.run_until("90ms")
    assert simulation.agents["1"].estimate > 10
    assert simulation.run().solution["estimates"]["0"] == pytest.approx(2.5)

    result = gridgossip.run("consensus-ring", lie="2 stuck=99", params={"operation": "max"}, **values)
    assert (result.status, result.solution["estimates"]["0"]) == ("inaccurate", 99)


@pytest.mark.parametrize("method", ["admm", "push-sum", "gossip"])
def test_the_log_marks_lies_and_shows_that_the_stop_rule_is_spared(method):
    params = {"method": method, "roll_call": True, "max_rounds": 12}
    honest, lying = (
        gridgossip.run("consensus-ring", messages=True, params=params, lie=lie).message_log
        for lie in ([], "3 stuck=777")
    )
    assert "lie" not in honest
    marked = lying[lying["lie"] != ""]
    assert set(marked["sender"]) == {"3"}
    assert set(marked["lie"]) == {"stuck at 777"}
    vectors = [
        json.loads(text)[2 if topic == "gossip" else 0] for topic, text in marked[["topic", "payload"]].values
    ]
    assert all(abs(roll) < 10 and value == 777 for roll, value in vectors)


def test_a_function_changes_the_message_of_step_functions():
    def run(lie):
        return gridgossip.run("consensus-ring", params=METROPOLIS, lie=lie, engine="events").solution

    doubled = run({"on": "3", "function": lambda message, _: message._replace(values=2 * message.values)})
    assert doubled == run("3 scale=2")
    assert run({"on": "3", "function": lambda *_: 500}) == run("3 stuck=500")
    with pytest.raises(InputError, match="returned None"):
        run({"on": "3", "function": lambda *_: None})


def test_the_result_names_the_lie_and_can_be_run_again(tmp_path):
    result = gridgossip.run("consensus-ring", lie=["3@50ms..1s stuck=nan", "4@9s bias=1"], params=METROPOLIS)
    assert result.status == "diverged"
    assert "Agent 3 lied (stuck at nan from 0.05 s to 1 s)." in result.reason
    assert result.faults == [{"kind": "lie", "target": "3", "start_s": 0.05, "end_s": 1.0}]
    assert any("lie on 4 has no effect" in warning for warning in result.warnings)
    (file := tmp_path / "saved.json").write_text(json.dumps(result.scenario, allow_nan=False))
    assert math.isnan(gridgossip.load_scenario(file).network.lies[0].stuck)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"lie": "33 bias=1"}, "no agent '33'"),
        ({"lie": "3>5 bias=1"}, "no link 3>5"),
        ({"lie": "3"}, "has no kind"),
        ({"lie": "bias=1"}, "on: is missing"),
        ({"lie": "3 bias=1 scale=2"}, "has bias and scale"),
        ({"lie": "3 bais=1"}, "unknown key 'bais'"),
        ({"lie": "3 noise=-1"}, "negative"),
        ({"lie": "3 bias=1 field=price"}, "no field 'price'.*values"),
        ({"lie": "3 bias=1 field=low"}, "no field 'low'"),
        ({"lie": "3 bias=1 field=4"}, "no number at position 4"),
        ({"lie": "3 replay=1s", "engine": "fast"}, "fast engine cannot"),
        ({"lies": [f"{k} bias=1" for k in range(10)]}, "every agent lies"),
        ({"lie": {"on": "3", "function": "f"}}, "no function"),
        ({"bias": 3}, "there is no lie"),
    ],
)
def test_a_bad_lie_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        gridgossip.run("consensus-ring", **settings)


def test_a_lie_on_payloads_with_no_number_is_refused():
    with pytest.raises(InputError, match="covers have no number"):
        heard(lambda _: "hello", lie="0 bias=1")


@pytest.mark.parametrize("key", ["bias", "lie.bias", "lies.2.bias", "network.lies.2.bias"])
def test_a_key_reaches_the_size_of_a_lie(key):
    scenario = gridgossip.load_scenario("consensus-liar", **{key: 7}, lie="4 bias=1")
    assert [(lie.on, lie.stuck, lie.bias) for lie in scenario.network.lies] == [
        ("3", 500, None),
        ("4", None, 7),
    ]


def test_too_large_a_graph_is_refused_before_any_agent_is_created(monkeypatch):
    monkeypatch.setattr(gridgossip.Agent, "__init__", None)
    with pytest.raises(InputError, match="edges; the limit"):
        gridgossip.run("consensus-ring", graph="complete", system={"agents": 500_000})
    monkeypatch.setattr("gridgossip.protocols.consensus.system.MAX_AGENTS", 3)
    with pytest.raises(InputError, match="it has 4 agents"):
        gridgossip.run("consensus-ring", system={"values": [1, 2, 3, 4]})
