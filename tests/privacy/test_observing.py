"""The rules of measuring: what a view holds, that it changes nothing, and how the result reads."""

import gc
import json
from types import FunctionType, ModuleType

import numpy as np
import pytest

import gridgossip
from gridgossip import Agent, InputError, Result, Simulation
from gridgossip.networks.network import Network
from gridgossip.privacy import observer
from gridgossip.privacy.linear import bounds

METHODS = ["admm", "metropolis", "push-sum", "gossip"]
LAPLACE = {"defence": "laplace", "epsilon": 1, "sensitivity": 1}


def ring(**overrides):
    prior = {"privacy.prior": {"mean": 50, "deviation": 29}}
    return gridgossip.run("consensus-ring", engine="events", **prior, **overrides)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("defence", ["none", pytest.param("masks", marks=pytest.mark.slow)])
def test_measuring_changes_nothing(method, defence):
    shared = {
        "loss": 0.1,
        "jitter": "15ms",
        "defence": defence,
        "params": {"method": method, "max_rounds": 60},
    }
    watched, alone = ring(observer="0", tap="4-5", **shared), ring(**shared)
    assert (watched.solution, watched.messages) == (alone.solution, alone.messages)


@pytest.mark.parametrize(
    ("scenario", "who"),
    [
        ("consensus-ring", "0"),
        ("ieee30-lossy", "G2"),
        ("feeder33-congested", "DSO"),
        ("aggregation-4bus", "ISO"),
    ],
)
def test_estimates_do_not_change_when_the_stored_truth_does(scenario, who):
    simulation = Simulation(scenario, observer=who)
    before = simulation.run().privacy_table
    for agent in simulation.agents.values():
        if hasattr(agent, "value"):
            simulation._protocol._values[agent.index] += 100
        elif hasattr(agent, "unit"):
            object.__setattr__(agent.unit.cost, "b", 100.0)
        elif hasattr(agent, "active"):
            agent.active = agent.active._replace(price=100.0)
        elif hasattr(agent, "offer"):
            agent.offer = agent.offer._replace(prices=agent.offer.prices + 100)
    after = simulation.result().privacy_table
    assert after[["estimate", "low", "high"]].equals(before[["estimate", "low", "high"]])
    assert after["recovered"].sum() < before["recovered"].sum()


def test_nothing_in_a_view_leads_to_the_run():
    simulation = Simulation("ieee30-lossless", observer="G2", defence="decaying", params={"max_rounds": 50})
    simulation.run()
    reached, queue = set(), [simulation.view()]
    while queue:
        item = queue.pop()
        if id(item) not in reached and not isinstance(item, type | ModuleType | FunctionType):
            assert not isinstance(item, Agent | Network | gridgossip.Protocol)
            reached.add(id(item))
            queue += gc.get_referents(item)
    arrays = [part for heard in simulation.view().heard for part in heard.payload if hasattr(part, "base")]
    assert arrays
    assert all(array.base is None for array in arrays)


def test_a_view_holds_each_delivered_message_once():
    simulation = Simulation("consensus-ring", observer="0", tap="5>4", loss=0.3, duplicate=0.3, messages=True)
    log = simulation.run().message_log
    seen = log[(log["receiver"] == "0") | ((log["sender"] == "5") & (log["receiver"] == "4"))]
    delivered = seen[seen["outcome"] == "delivered"].drop_duplicates(["sender", "sequence"])
    assert len(delivered) < len(seen)
    assert sorted((m.sender, m.sent_round + 1) for m in simulation.view().heard) == sorted(
        zip(delivered["sender"], delivered["sequence"], strict=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("loss", [0, 0.2])
def test_the_estimator_never_beats_the_bound(method, loss):
    privacy = ring(observer="0", loss=loss, params={"method": method}).privacy
    recovered = {row["agent"] for row in privacy["secrets"] if row["recovered"]}
    assert recovered >= ({"1"} if loss else {"1", "9"})  # the first message of 9 is lost
    assert all(row["practical"] for row in privacy["secrets"] if row["recovered"] and row["error"] < 1e-6)
    assert (len(recovered) == 9) == (not loss and method != "gossip")
    assert any("stop rule" in note for note in privacy["notes"])


def test_lockstep_gives_away_as_much_under_loss_as_without():
    privacy = ring(tap="0-1", loss=0.3, params={"timing": "lockstep", "rounds": 20}).privacy
    assert privacy["recovered"] == 10


def test_predicted_variances_match_the_errors_of_many_trials():
    """Each lane is a trial with its own values and masks."""
    scenario = {
        "protocol": "consensus",
        "system": {"values": np.random.default_rng(1).normal(size=(5, 1500))},
    }
    privacy = {"defence": "masks", "deviation": 1}
    table = gridgossip.run(scenario, observer="0", privacy=privacy, params={"rounds": 6}).privacy_table
    squared = (table["error"] ** 2).groupby("agent").mean()
    assert squared.tolist() == pytest.approx(table["variance"].groupby("agent").first().tolist(), rel=0.12)


def test_rounded_messages_are_read_to_their_quantum():
    privacy = ring(observer="0", quantum=1e-3, params={"rounds": 40}).privacy
    assert privacy["delta"] == 1e-3
    assert all(row["error"] < 4 * row["variance"] ** 0.5 for row in privacy["secrets"])


def test_a_maximum_gives_neighbours_away():
    table = ring(observer="0", params={"operation": "max"}).privacy_table
    assert table.index[table["recovered"]].tolist() == [("1", "value"), ("9", "value")]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("defence", ["masks", "decaying"])
def test_masks_and_decaying_noise_keep_the_average(method, defence):
    assert ring(defence=defence, params={"method": method}).status == "converged"


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("defence", ["masks", "decaying"])
def test_they_keep_it_under_heavy_loss(defence, seed):
    result = ring(defence=defence, loss=0.4, jitter="30ms", duplicate=0.1, cut="0>1@5ms..700ms", seed=seed)
    assert result.status == "converged"


def test_masks_cost_a_key_and_an_acknowledgement_a_link():
    defence = ring(defence="masks", params={"method": "metropolis", "rounds": 50}).privacy["defence"]
    assert (defence["extra_messages"], defence["extra_rounds"]) == (2 * 10, 2)


def test_masks_wait_for_a_key_that_cannot_come():
    result = ring(defence="masks", cut="0-1")
    assert result.status == "stalled"
    assert "masks need a key on every link, and 0-1 is down" in result.reason


def test_a_crash_leaves_its_masks_in_the_average():
    result = ring(defence="masks", crash="3@50ms", params={"roll_call": False})
    assert result.status == "inaccurate"
    assert "no longer cancel" in result.reason


def test_a_vertex_cut_is_named_even_with_no_observer(caplog):
    assert ring(defence="masks", graph="star").privacy["secrets"] == []
    assert "vertex cut, as 0" in caplog.text


def test_an_exact_analysis_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(bounds, "_EXACT_WHOLE", 0)
    monkeypatch.setattr(bounds, "_EXACT_PART", 30_000)
    privacy = ring(observer="0").privacy
    assert {row["exact"] for row in privacy["secrets"]} == {True, None}
    assert any("tested up to round" in note for note in privacy["notes"])


def test_a_paused_run_and_a_coalition_of_all():
    simulation = Simulation("consensus-ring", observer="0", defence="masks")
    assert simulation.result().privacy["recovered"] == 0
    assert simulation.result().privacy["defence"]["undefended"] is None
    assert ring(observer=list(range(10))).privacy_table.empty


@pytest.mark.slow
def test_a_result_survives_saving_and_reruns(tmp_path):
    result = ring(observer=0, privacy=LAPLACE)
    result.save(tmp_path)
    assert Result.load(tmp_path).privacy == result.privacy == gridgossip.run(result.scenario).privacy
    assert ring().privacy is None


def test_the_summary_never_says_private(cli):
    out = cli("run", "ieee30-lossless", "--observer", "G2", "--set", "privacy.defence=masks").out
    assert out.count("not recovered by this estimator") == 20
    assert "extra messages" in out
    assert "private" not in out.lower()


def test_repeated_options_form_a_coalition(cli):
    out = cli("run", "consensus-ring", "--observer", 0, "--observer", 3, "--tap", "5-6", "--json").out
    privacy = json.loads(out)["privacy"]
    assert (privacy["observer"], privacy["tap"], len(privacy["secrets"])) == (["0", "3"], ["5-6"], 8)


def test_a_user_adds_an_estimator_to_a_protocol_of_their_own():
    def read_outputs(view):
        for message in view.heard:
            yield gridgossip.Estimate(message.sender, "pmax", message.payload)

    class Boasting(gridgossip.DispatchProtocol):
        estimator = read_outputs

        @staticmethod
        def behaviour(agent, params):
            agent.broadcast(agent.unit.pmax)
            yield

    scenario = {
        "protocol": Boasting,
        "system": gridgossip.load_scenario("ieee30-lossless").to_dict()["system"],
    }
    table = gridgossip.run(scenario, observer="G2").privacy_table
    assert table.index[table["recovered"]].tolist() == [("G1", "pmax"), ("G3", "pmax")]


@pytest.mark.parametrize(
    ("scenario", "overrides", "message"),
    [
        ("ieee30-lossy", {"observer": "g2"}, "privacy.observer: there is no agent 'g2'. Did you mean 'G2'"),
        ("ieee30-lossy", {"tap": "G1-G4"}, "privacy.tap: the graph has no link G1-G4"),
        ("ieee30-lossy", {"defence": "mask"}, "privacy.defence"),
        ("ieee30-lossy", {"privacy": {"defense": "masks"}}, "Did you mean 'defence'"),
        ("ieee30-lossy", {"defence": "laplace"}, "sensitivity/epsilon"),
        ("ieee30-lossy", {"defence": "masks", "engine": "fast"}, "fast engine cannot"),
        ("feeder33-free", {"defence": "masks"}, "Choose from none, laplace, decaying"),
        (
            "consensus-ring",
            {"defence": "masks", "params": {"operation": "max"}},
            "no defence hides a maximum",
        ),
        (
            "consensus-ring",
            {"defence": "masks", "directed": True, "params": {"method": "push-sum"}},
            "both ways",
        ),
        ("consensus-ring", {"observer": 0, "privacy": {"delta": 1e-15}}, "finer than floats"),
        (
            "consensus-ring",
            {"observer": 0, "privacy": {"delta": 0}, "system": {"agents": 200}},
            "limit is 120",
        ),
        ("consensus-ring", {"observer": 0, "system": {"agents": 5000}}, "the limit is 4,000"),
        ("consensus-ring", {"observer": 0, "params": {"rounds": 10**7}}, "the limit is 10,000,000"),
    ],
)
def test_bad_input_is_refused_before_the_run(scenario, overrides, message):
    with pytest.raises(InputError, match=message):
        Simulation(scenario, **overrides)


def test_a_view_cannot_grow_for_ever(monkeypatch):
    monkeypatch.setattr(observer, "MAX_VIEW", 100)
    with pytest.raises(InputError, match="limit of 100 messages"):
        gridgossip.run("ieee30-lossy", observer="G2")


def test_a_setting_with_no_effect_is_pointed_out(caplog):
    ring(privacy={"epsilon": 1})
    assert "privacy.epsilon has no effect" in caplog.text


@pytest.mark.parametrize("setting", [{"prior": {"mean": 5}}, {"delta": 0}], ids=str)
def test_a_prior_or_a_delta_outside_consensus_is_pointed_out(setting, caplog):
    Simulation("consensus-ring", observer="0", privacy=setting)
    Simulation("feeder33-free", observer="DSO")
    assert "no effect" not in caplog.text
    for scenario, who in (("ieee30-lossless", "G2"), ("feeder33-free", "DSO")):
        Simulation(scenario, observer=who, privacy=setting)
    assert caplog.text.count(f"privacy.{next(iter(setting))} has no effect") == 2
