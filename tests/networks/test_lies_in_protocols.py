"""The nested protocols and the grid's protocols under a lasting lie, and studies of lies."""

import json

import pytest

import gridgossip

# A scenario, what makes it short, the liar, and a bias that matters there.
CASES = {
    "consensus": ("consensus-ring", {}, "3", 5),
    "bisection": ("ieee30-lossless", {}, "G3", 5),
    "lambda-iteration": ("ieee30-lossy", {}, "G3", 5),
    "dso-market": ("feeder33-congested", {"params": {"max_rounds": 100}}, "G1", 1),
    "zonal": ("zonal57-uniform", {"period": 1, "params": {"duration": 600}}, "28", 0.01),
    "aggregation": ("aggregation-4bus", {"params": {"intervals": 6}}, "G1", 5),
    "measured-dispatch": ("pmu9-outage", {"params": {"physics": "dc"}}, "G1", 5),
    "opf": ("opf118-dc", {"params": {"max_rounds": 200}}, "A", 0.01),
}


@pytest.mark.slow
@pytest.mark.parametrize("lie", ["bias={}", "stuck=nan", "stuck=inf field=*", "stuck=1e300"])
@pytest.mark.parametrize("protocol", CASES)
def test_a_lasting_lie_spoils_the_run_and_is_named(protocol, lie):
    name, short, liar, bias = CASES[protocol]
    result = gridgossip.run(name, lie=f"{liar} {lie.format(bias)}", **short)
    assert json.loads(result.to_json())["status"] in ("inaccurate", "stalled", "diverged", "oscillating")
    assert f"{liar} lied (" in result.reason
    assert "raise params" not in result.reason
    counts = result.messages
    assert counts["sent"] == counts["delivered"] + counts["lost"] + counts["in_flight"]


@pytest.mark.parametrize("timing", ["clocked", "lockstep"])
def test_a_market_discards_absurd_numbers(timing):
    params = {"max_rounds": 5, "timing": timing}
    result = gridgossip.run("feeder33-congested", lie="G1 stuck=nan", params=params)
    assert result.status == "stalled"
    assert "of those messages as absurd" in result.reason


STUDY = {"seeds": 1, "workers": 1, "progress": False}


@pytest.mark.slow
def test_the_margin_of_an_undefended_consensus_is_the_edge_of_the_hull():
    found = gridgossip.margin(
        "consensus-liar", {"stuck": (50, 500)}, params={"trim": 0, "rounds": 400}, **STUDY
    ).attrs
    assert 95 < found["holds_at"] <= 100 < found["breaks_at"] < 105


@pytest.mark.slow
def test_weak_points_makes_each_agent_the_liar():
    settings = {"graph": "star", "system": {"agents": 4}, "params": {"method": "metropolis", "rounds": 60}}
    ranked = gridgossip.weak_points("consensus-ring", lie="bias=5", **settings, **STUDY)
    assert ranked["fault"].tolist() == ["lie"] * 4 + ["none"]
    assert ranked["target"][0] == "0"  # the hub
    assert "Agent 0 lied (bias 5)" in ranked["reason"][0]


@pytest.mark.slow
def test_weak_points_ranks_the_liars_of_a_dispatch_by_harm():
    settings = {"protocol": "dual-admm", "lie": "bias=5", "during": "1s", "graph": "path"}
    harm = gridgossip.weak_points("ieee30-lossless", **settings, **STUDY)["harm"][:6]
    assert harm.round(6).is_monotonic_decreasing
    assert harm[0] > 1.5 * harm[5] > 0
