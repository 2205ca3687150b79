"""Defences on protocols that a user wrote, as step functions or as a behaviour."""

from collections import defaultdict

import numpy as np
import pytest

import gridgossip
from gridgossip import InputError, Simulation
from tests.privacy.audited import Tracking, values

LAPLACE = {"defence": "laplace", "epsilon": 0.5, "sensitivity": 1}


class Stepped(gridgossip.ConsensusProtocol):
    class Message(gridgossip.Fields):
        estimate: float

    @staticmethod
    def step(me, links, params):
        own = me.estimate
        for link in links:
            me.estimate += link.weight * (link.heard.estimate - own)

    @staticmethod
    def send(me, link, params):
        link.out.estimate = me.estimate


class Behaving(gridgossip.ConsensusProtocol):
    class Params(gridgossip.ConsensusProtocol.Params):
        rounds: int

    @staticmethod
    def behaviour(agent, params):
        for _ in range(params.rounds):
            agent.broadcast({"estimate": agent.estimate})
            yield
            agent.estimate += sum(heard["estimate"] - agent.estimate for heard in agent.news().values()) / 3


class Counting(gridgossip.ConsensusProtocol):
    """It reads back what it wrote, and has every kind of field."""

    class Message(gridgossip.Fields):
        total: float
        count: int
        limit: float = gridgossip.exact()
        row: np.ndarray = gridgossip.array(3)

    @staticmethod
    def step(me, links, params):
        me.estimate = links[0].out.total + links[0].out.row[1] + 0 * gridgossip.normal(me)

    @staticmethod
    def send(me, link, params):
        link.out.total += 1
        link.out.row[1] += 1
        link.out.count, link.out.limit, link.out.row_length = me.round, 7.0, 2


class Averaging(gridgossip.DispatchProtocol):
    @staticmethod
    def behaviour(agent, params):
        yield
        agent.price = yield from agent.average(agent.unit.pmax)
        agent.output = yield from agent.maximum(agent.unit.pmax)


def simulate(protocol, rounds, engine="events", **privacy):
    scenario = {"protocol": protocol, "system": {"values": values(5)}, "params": {"rounds": rounds}}
    simulation = Simulation(scenario, engine=engine, privacy={"observer": "0"} | privacy)
    return simulation.run(), simulation.view()


def number(message):
    payload = message.payload
    return payload["estimate"] if isinstance(payload, dict) else payload.estimate


@pytest.mark.parametrize("protocol", [Stepped, Behaving])
@pytest.mark.parametrize("defence", ["masks", "decaying"])
def test_masks_and_decaying_noise_hide_the_first_message_and_keep_the_mean(protocol, defence):
    result, view = simulate(protocol, 250, defence=defence)
    assert result.status == "converged"
    assert all(abs(number(first) - values(5)[int(first.sender)]) > 0.1 for first in view.heard[:2])
    assert result.privacy["defence"]["deviation"] == 10


@pytest.mark.parametrize("protocol", [Stepped, Behaving])
def test_laplace_noise_has_its_scale_and_counts_every_number(protocol):
    result, view = simulate(protocol, 600, **LAPLACE)
    by_round = defaultdict(list)
    for message in view.sent:
        by_round[message.sent_round].append(number(message))
    gaps = [one - other for one, other in by_round.values()]  # of two independent draws of scale 2
    assert np.var(gaps) == pytest.approx(2 * 2 * 2**2, rel=0.2)
    assert result.privacy["defence"]["total_epsilon"] == 2 * 600 * 0.5
    assert "Laplace noise shifts every number sent" in result.reason


def test_steps_keep_what_they_wrote_and_bare_fields_are_named():
    result, view = simulate(Counting, 5, **LAPLACE)
    assert set(result.solution["estimates"].values()) == {10.0}
    for message in view.heard:
        total, count, limit, row = message.payload
        assert (count, limit, len(row)) == (message.sent_round, 7.0, 2)
        assert total != count + 1 != row[1]
    assert result.privacy["defence"]["releases"] == 2 * 5 * 3
    assert "Message.count" in result.warnings[0]
    assert "Message.limit" in result.warnings[0]


@pytest.mark.slow
def test_both_engines_draw_the_same_noise():
    views = [simulate(Counting, 5, engine, defence="decaying")[1] for engine in ("fast", "events")]
    fast, events = ([np.hstack(message.payload) for message in view.heard] for view in views)
    assert np.array(fast) == pytest.approx(np.array(events), rel=1e-12)


def test_masks_on_the_demand_keep_the_dispatch_and_say_what_they_miss():
    simulation = Simulation("ieee30-lossless", protocol=Tracking, defence="masks")
    shares = [agent.share_mw for agent in simulation.agents.values()]
    assert sum(shares) == pytest.approx(300)
    assert np.std(shares) > 30
    result = simulation.run()
    assert result.status == "converged"
    assert "travel bare" in result.warnings[0]


def test_a_subclass_that_replaces_prepare_is_still_defended():
    class Forgetful(Stepped):
        def prepare(self):
            pass

    _, view = simulate(Forgetful, 1, defence="masks")
    assert number(view.heard[0]) not in values(5)


def test_masks_warn_of_an_agent_that_they_leave_alone():
    result, view = simulate(Stepped, 3, defence="masks", observer=["0", "2"])
    assert result.warnings[0] == "Masks do not protect 1: the observer holds every mask there."
    masks, first = view.public["masks"], next(message for message in view.heard if message.sender == "1")
    assert number(first) + masks["0"]["1"] - masks["1"]["2"] == pytest.approx(values(5)[1])


@pytest.mark.parametrize("defence", ["masks", "decaying"])
def test_a_behaviours_averages_are_defended_and_its_maxima_are_warned_of(defence):
    simulation = Simulation("ieee30-lossless", protocol=Averaging, defence=defence, observer="G2")
    result = simulation.run()
    assert simulation.agents["G1"].price == pytest.approx(470 / 6, abs=1e-6)
    first = next(m for m in simulation.view().heard if m.topic == "average" and m.sender == "G1")
    assert abs(first.payload.low[-1] - 80) > 1
    assert any("agent.maximum" in warning for warning in result.warnings)
    assert not any("share of the demand" in warning for warning in result.warnings)


def test_masks_are_refused_for_a_maximum():
    with pytest.raises(InputError, match="not a maximum"):
        Simulation("consensus-ring", protocol=Stepped, defence="masks", params={"operation": "max"})


class Idle(gridgossip.DispatchProtocol):
    @staticmethod
    def behaviour(agent, params):
        while True:
            yield


@pytest.mark.parametrize("protocol", ["dual-admm", Idle])
def test_masks_stay_on_the_shares_when_the_problem_changes(protocol):
    def shares(time, defence="masks", **system):
        keys = {"protocol": protocol, "system": system, "defence": defence}
        simulation = Simulation("ieee30-lossless", **keys)
        simulation.run_until(time)
        return np.array([agent.share_mw for agent in simulation.agents.values()])

    masks = shares(0.01) - 50
    assert abs(masks).min() > 1
    assert shares(0.01, profile=[{"at": 0, "demand": 360}]) == pytest.approx(masks + 60)
    events = [{"at": 0.02, "demand": 330, "seen_by": "G1"}, {"at": 0.04, "leave": "G2"}]
    assert shares(0.03, events=events) == pytest.approx(masks + shares(0.03, "none", events=events))
    assert shares(0.05, events=events) == pytest.approx([130 + masks[:2].sum(), 0, *(50 + masks[2:])])


@pytest.mark.parametrize("trigger", [None, {}])
def test_no_epsilon_covers_the_choice_to_stay_silent(trigger):
    keys = {"protocol": "dual-admm", "params": {"rounds": 20, "trigger": trigger}}
    result = Simulation("ieee30-lossless", privacy=LAPLACE | {"sensitivity": 1e-3}, **keys).run()
    assert any("stay silent" in warning for warning in result.warnings) == (trigger is not None)
