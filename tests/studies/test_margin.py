import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import gridgossip
from gridgossip import InputError
from gridgossip.cli import main
from gridgossip.studies.bracket import Bracket

pytestmark = pytest.mark.usefixtures("pool")

# The largest value starts at one end of a path of 6, so it needs 5 hops.
FLOOD = {
    "protocol": "consensus",
    "system": {"values": [1, 0, 0, 0, 0, 0]},
    "network": {"graph": "path"},
    "params": {"operation": "max", "rounds": 40},
}


def finding(counts, seeds=20, share=0.8, values=None):
    values = range(len(counts)) if values is None else values
    tried = pd.DataFrame({"x": values, "converged": counts, "runs": seeds, "failed": 0})
    return Bracket(tried.assign(share=tried["converged"] / seeds), "x", share).finding()


@pytest.mark.slow
def test_delay_margin_of_textbook_consensus(own):
    # x(k + 1) = x(k) - a·x(k - d) is stable if a < 2·cos(dπ / (2d + 1)): Levin and May (1976).
    # For short steps that is Olfati-Saber and Murray's π / (2·gain·λ), where λ = 2 for two agents.
    gain, period = 7, 0.01
    ticks = max(d for d in range(100) if 2 * gain * period < 2 * math.cos(d * math.pi / (2 * d + 1)))
    scenario = own("DelayedConsensus", values=[0, 2], gain=gain, ticks=6000)
    found = gridgossip.margin(scenario, {"delay": "0..310ms"}, seeds=1).attrs
    assert found["outcome"] == "break"
    assert found["holds_at"] <= ticks * period < found["breaks_at"] <= found["holds_at"] + 0.0031
    assert found["holds_at"] == pytest.approx(math.pi / (4 * gain), abs=1.5 * period)


@pytest.mark.slow
def test_delay_margin_of_congestion_control():
    stage = gridgossip.load_scenario("zonal57-congestion").system.stages[4]
    held = {"stages": [{"p": stage.p, "q": stage.q}]}
    search = {"seeds": 1, "points": 2, "resolution": "50%"}
    tried = gridgossip.margin("zonal57-congestion", {"delay": "5s..9s"}, system=held, **search)
    assert (tried.attrs["holds_at"], tried.attrs["breaks_at"]) == (5, 7)
    assert tried["oscillating"][1] == 1


@pytest.mark.slow
def test_loss_margin_against_its_closed_form():
    # One of 10 messages must arrive, which has the chance 1 - loss¹⁰.
    scenario = FLOOD | {"system": {"values": [1, 0]}, "params": {"operation": "max", "rounds": 10}}
    tried = gridgossip.margin(scenario, {"loss": (0.7, 1)}, share=0.5, seeds=50, points=3, resolution=0.07)
    for row in tried.itertuples():
        assert binomtest(row.converged, 50, 1 - row.loss**10).pvalue > 0.01
    assert tried.attrs["surely_holds_at"] <= 0.5**0.1 <= tried.attrs["surely_breaks_at"]
    assert tried.attrs["holds_at"] == pytest.approx(0.5**0.1, abs=0.04)  # three standard errors


@pytest.mark.slow
def test_a_count_that_must_be_large_enough(tmp_path, pool):
    def margin():
        return gridgossip.margin(FLOOD, {"params.rounds": "1..1000"}, seeds=1, log=True, out=tmp_path)

    tried = margin()
    assert (tried.attrs["breaks_at"], tried.attrs["holds_at"]) == (4, 5)
    assert tried["holds"].tolist() == (tried["params.rounds"] >= 5).tolist()
    assert margin().attrs == tried.attrs
    assert pool.submitted == len(tried)
    assert json.loads((tmp_path / "margin.json").read_text()) == {"format": 1} | tried.attrs


@pytest.mark.parametrize(("span", "outcome"), [("0..80ms", "no break"), ("81ms..1s", "never converges")])
def test_no_break_in_the_range(span, outcome):
    found = gridgossip.margin(FLOOD, {"delay": span}, seeds=1).attrs
    assert (found["outcome"], found["holds_at"], found["confidence"]) == (outcome, None, None)
    assert "no break in the range" in found["reason"]


def test_an_outcome_that_is_not_monotonic(own):
    # Too small a gain is too slow, and too large a one is unstable.
    scenario = own("DelayedConsensus", values=[0, 2], ticks=200)
    found = gridgossip.margin(scenario, {"params.gain": (0.1, 1000)}, seeds=1, log=True, resolution=0.1).attrs
    assert found["outcome"] == "not monotonic"
    assert found["breaks_at"] < found["holds_at"] <= 10
    assert "not monotonic" in found["reason"]


def test_confidence():
    assert finding([20, 0])["confidence"] == pytest.approx(1 - 0.8**20 - 0.2**20)
    assert finding([1, 0], seeds=1)["confidence"] == pytest.approx(0)
    found = finding([20, 20, 17, 14, 11, 0])
    assert [found[k] for k in ("surely_holds_at", "holds_at", "breaks_at", "surely_breaks_at")] == [
        1,
        2,
        3,
        4,
    ]
    assert "may be chance" in finding([20, 15, 16, 0])["reason"]
    assert "may be chance" not in finding([20, 0, 20])["reason"]


@pytest.mark.slow
def test_the_sure_bracket_covers_the_true_margin():
    # Each seed breaks at its own uniform threshold, so 80% converge up to 0.2.
    rng, values = np.random.default_rng(0), np.linspace(0, 1, 22)
    counts = (rng.uniform(size=(200, 20, 1)) > values).sum(axis=1)
    found = [finding(row, values=values) for row in counts]
    assert np.mean([f["surely_holds_at"] <= 0.2 <= f["surely_breaks_at"] for f in found]) >= 0.95


@pytest.mark.parametrize(
    ("vary", "options", "cause"),
    [
        ({"graph": "ring..path"}, {}, "not a finite number"),
        ({"loss": "0.5..0.1"}, {}, "low end first"),
        ({"loss": "0,0.1"}, {}, "LOW..HIGH"),
        ({"loss": "0..1", "delay": "0..1"}, {}, "one key"),
        ({"loss": "0..1"}, {"log": True}, "above 0"),
        ({"loss": "0..1"}, {"share": 0}, "share"),
        ({"loss": "0..1"}, {"points": 1}, "points"),
    ],
)
def test_bad_input(vary, options, cause):
    with pytest.raises(InputError, match=cause):
        gridgossip.margin("consensus-ring", vary, **options)


@pytest.mark.slow
def test_command(tmp_path, capsys):
    (tmp_path / "flood.json").write_text(json.dumps(FLOOD))
    with pytest.raises(SystemExit, match="0"):
        main(["margin", str(tmp_path / "flood.json"), "--vary", "delay=0..1s", "--seeds", "2", "--json"])
    found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert found["holds_at"] <= 0.4 / 5 < found["breaks_at"] <= found["holds_at"] + 0.01
    assert {row["holds"] for row in found["tried"]} == {True, False}


@pytest.mark.parametrize(
    ("key", "values", "words"),
    [
        ("delay", [0, 0.059375, 0.0609375, 0.2], "delay = 59 ms, and fewer at 61 ms."),
        ("delay", [0, 0.0588, 0.0603, 0.2], "58 ms, and fewer at 61 ms."),  # at 60 ms it may well hold
        ("system.demand", [0, 431.25, 437.5, 800], "= 431 MW, and fewer at 438 MW."),
        ("params.gain", [1e-4, 1.2345e-3, 1.3579e-3, 10], "= 0.0012, and fewer at 0.0014."),
        ("params.rounds", [1, 1234, 1299, 9000], "= 1234, and fewer at 1299."),
    ],
)
def test_the_bracket_is_rounded_outwards_and_has_its_unit(key, values, words):
    tried = pd.DataFrame({key: values, "converged": [1, 1, 0, 0], "runs": 1, "failed": 0})
    reason = Bracket(tried.assign(share=tried["converged"]), key, 0.8, 0.01).finding()["reason"]
    assert words in reason
    assert ("whole ticks of 10 ms" in reason) == (key == "delay")
