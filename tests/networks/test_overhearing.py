"""An observer's view is the same on both engines."""

import pytest

import gridgossip

ROUGH = {"delay": "8ms", "jitter": "25ms", "loss": 0.2, "duplicate": 0.1, "quantum": 1e-9}
FAULTS = {"cut": "1-2@100ms..200ms", "crash": "1@250ms..330ms"}


class Halving(gridgossip.ConsensusProtocol):
    class Message(gridgossip.Fields):
        estimate: float

    @staticmethod
    def step(me, links, params):
        for link in links:
            if link.fresh:
                me.estimate += 0.5 * link.weight * (link.heard.estimate - me.estimate)

    @staticmethod
    def send(me, link, params):
        link.out.estimate = me.estimate


class ThenTalking(gridgossip.ConsensusProtocol):
    @staticmethod
    def behaviour(agent, params):
        agent.estimate = yield from agent.average(agent.value)
        for _ in range(5):
            agent.broadcast(agent.estimate)
            yield


def viewed(engine, pause=None, **settings):
    simulation = gridgossip.Simulation("consensus-ring", engine=engine, observer="1", tap="3>4", **settings)
    if pause:
        simulation.run_until(pause)
    else:
        simulation.run()
    view = simulation.view()
    return simulation.result().engine, [
        [repr(message) for message in part] for part in (view.heard, view.sent)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("pause", [None, "285ms"])
@pytest.mark.parametrize("network", [{}, ROUGH | FAULTS])
def test_step_functions_are_observed_on_the_fast_engine(network, pause):
    settings = {"protocol": Halving, "params": {"rounds": 1200 if network else 50}, **network}
    engine, fast = viewed("auto", pause, **settings)
    assert engine == "fast"
    assert len(fast[0]) > 40
    assert fast == viewed("events", pause, **settings)[1]


@pytest.mark.slow
def test_the_view_survives_a_change_of_engine():
    settings = {"protocol": ThenTalking, "delay": "25ms", "loss": 0.1}
    engine, mixed = viewed("auto", **settings)
    assert engine == "events"
    assert mixed == viewed("events", **settings)[1]


def test_the_linear_analysis_keeps_to_events():
    with pytest.raises(gridgossip.InputError, match="what an observer learns"):
        gridgossip.run("consensus-ring", observer="1", engine="fast")
