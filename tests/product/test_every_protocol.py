"""Each protocol under each kind of fault. Whatever happens, the verdict must fit the figures."""

import json

import pytest

import gridgossip
from gridgossip.protocols.registry import BASELINES, BUILT_IN

# A scenario, what makes it short, a link, an agent, and a span in which the run is still going.
CASES = {
    "consensus": ("consensus-ring", {}, "0-1", "3", "50ms..1s"),
    "bisection": ("ieee30-lossless", {}, "G1-G2", "G3", "50ms..1s"),
    "lambda-iteration": ("ieee30-lossy", {}, "G1-G2", "G3", "1s..3s"),
    "dso-market": ("feeder33-congested", {}, "DSO-G2", "G4", "100ms..1s"),
    "zonal": ("zonal57-uniform", {"period": 1, "params": {"duration": 600}}, "38-48", "28", "100s..330s"),
    "aggregation": ("aggregation-4bus", {"params": {"intervals": 6}}, "ISO-A", "G1", "0s..10min"),
    "measured-dispatch": ("pmu9-outage", {"params": {"physics": "dc"}}, "PMU3-ISO", "PMU7", "5s..40s"),
    "opf": ("opf118-dc", {}, "A-B", "C", "100ms..1s"),
}


def run(protocol, **fault):
    name, short, *_ = CASES[protocol]
    result = gridgossip.run(name, **short, **fault)
    counts = result.messages
    assert counts["sent"] == counts["delivered"] + counts["lost"] + counts["in_flight"]
    assert json.loads(result.to_json())["status"] == result.status
    assert result.status != "converged" or result.error <= result.tolerance
    return result


def test_no_protocol_is_left_out():
    assert CASES.keys() == BUILT_IN.keys() - BASELINES.keys()  # tests/baselines has those


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["delay", "loss", "cut", "crash"])
@pytest.mark.parametrize("protocol", CASES)
def test_the_defaults_ride_out_a_fault(protocol, kind):
    *_, link, agent, span = CASES[protocol]
    fault = {"delay": "50ms", "loss": 0.1, "cut": f"{link}@{span}", "crash": f"{agent}@{span}"}[kind]
    result = run(protocol, **{kind: fault})
    assert result.status == "converged", result.reason
    if kind != "delay":  # the fault struck: a crashed agent that is sent nothing loses nothing, but says less
        assert result.messages["lost"] or result.messages["sent"] < run(protocol).messages["sent"]


@pytest.mark.slow
@pytest.mark.parametrize("protocol", CASES)
def test_an_agent_that_never_speaks_spoils_the_run_and_is_named(protocol):
    agent = CASES[protocol][3]
    result = run(protocol, crash=agent)
    assert result.status in ("stalled", "inaccurate")
    assert agent in result.reason
