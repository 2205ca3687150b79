"""The replay must give the very numbers that were sent, for every method and under every fault."""

import numpy as np
import pytest

from gridgossip import Simulation
from gridgossip.privacy.defences import normal_draws
from gridgossip.privacy.linear.exact import injected_forms
from gridgossip.privacy.linear.reading import observations
from gridgossip.privacy.linear.replay import Replay, coefficients
from gridgossip.privacy.linear.sources import sources_of

EDGES = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 0], [1, 3], [4, 5]]
FAULTS = {
    "perfect": {},
    "rough": {"loss": 0.2, "delay": "10ms", "jitter": "30ms", "duplicate": 0.2, "reorder": 0.1},
    "outages": {"cut": ["1>2@20ms..400ms"], "crash": ["3@30ms..350ms"], "drift": 0.2},
    "lockstep": {"loss": 0.2, "jitter": "20ms", "params.timing": "lockstep"},
}


def replayed(method, **overrides):
    """Everyone observes, so that each injection is known and each message is heard."""
    scenario = {
        "protocol": "consensus",
        "system": {"agents": 6},
        "params": {"method": method, "max_rounds": 60},
    }
    simulation = Simulation(scenario, graph=EDGES, observer=list("012345"), **overrides)
    simulation.run()
    view, recorder = simulation.view(), simulation._protocol._analyst._recorder
    plan = view.public["groups"][0]
    seen = observations(plan, plan.by_number(view.heard)[1], lambda row: row.step)
    return view, plan, recorder, seen


@pytest.mark.parametrize(
    "defence",
    [pytest.param("none", marks=pytest.mark.slow), pytest.param("masks", marks=pytest.mark.slow), "decaying"],
)
@pytest.mark.parametrize("faults", FAULTS)
@pytest.mark.parametrize("method", ["admm", "metropolis", "push-sum", "gossip"])
def test_coefficients_times_injections_are_the_messages(method, faults, defence):
    view, plan, recorder, seen = replayed(method, defence=defence, **FAULTS[faults])
    members, steps = [own["averages"][0] for own in view.members.values()], recorder.steps()
    injections = np.array([[member["journal"][0].inputs[0] for member in members]])
    if defence == "decaying":
        noise = np.array([normal_draws(member["noise_key"], 1, steps) for member in members]).T
        injections = np.vstack([injections, np.diff(10 * 0.9 ** np.arange(steps)[:, None] * noise, axis=0)])

    forms = coefficients(plan, recorder.schedule(), [one.what for one in seen], injections.size)
    assert len(seen) > 20
    assert forms @ injections.ravel() == pytest.approx([one.values[0] for one in seen], abs=1e-9)


@pytest.mark.parametrize("method", ["admm", "metropolis", "push-sum", "gossip"])
def test_rational_coefficients_equal_the_floats(method):
    view, plan, recorder, seen = replayed(method, **FAULTS["rough"])
    object.__setattr__(view, "members", {})
    wanted, forms = [one.what for one in seen[:80]], injected_forms(sources_of(view, plan, {}, 1, 1), True)
    exact = [entries[0].rows[0] for entries in Replay(plan, recorder.schedule(), wanted).messages(forms)]
    assert np.array(exact, float) == pytest.approx(coefficients(plan, recorder.schedule(), wanted, 6))
