"""Links against the closed forms of their models, read from the message log."""

import numpy as np
import pytest
from scipy import stats

import gridgossip


def log(rounds=4000, **network):
    """Every message from agent 0 to agent 1."""
    params = {"method": "metropolis", "rounds": rounds}
    result = gridgossip.run(
        "consensus-ring", system={"values": [1, 2]}, params=params, messages=True, **network
    )
    counts, table = result.messages, result.message_log
    assert counts["sent"] == counts["delivered"] + counts["lost"] + counts["in_flight"] == len(table)
    assert counts["delivered"] == (table.outcome == "delivered").sum()
    assert counts["bytes"] == table.bytes.sum()
    return table[table.sender == "0"]


@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        ("uniform", stats.uniform(0.02, 0.01)),
        ("exponential", stats.expon(0.02, 0.01)),
        ("lognormal", stats.lognorm(0.5, 0.02, 0.01)),
    ],
)
def test_latency_has_its_distribution(distribution, expected):
    messages = log(delay="20ms", jitter="10ms", distribution=distribution)
    assert stats.kstest(messages.arrival_s - messages.sent_s, expected.cdf).pvalue > 0.001


def test_losses_are_independent_at_their_rate():
    lost = (log(loss=0.3).outcome == "dropped").to_numpy()
    assert stats.binomtest(lost.sum(), len(lost), 0.3).pvalue > 0.001
    assert abs(np.corrcoef(lost[1:], lost[:-1])[0, 1]) < 0.05


@pytest.mark.slow
def test_bursts_follow_gilbert_elliott():
    lost = (log(20_000, burst_start=0.05, burst_length=5).outcome == "dropped").to_numpy()
    assert lost.mean() == pytest.approx(0.05 / (0.05 + 0.2), abs=0.025)
    assert lost.sum() / (lost[1:] & ~lost[:-1]).sum() == pytest.approx(5, rel=0.1)


def test_duplicates_keep_their_sequence_number():
    copies = log(duplicate=0.25).sequence.value_counts()
    assert set(copies) == {1, 2}
    assert stats.binomtest((copies == 2).sum(), len(copies), 0.25).pvalue > 0.001


def test_reordered_messages_are_held_for_three_periods():
    messages = log(reorder=0.2)
    held = (messages.arrival_s - messages.sent_s).round(9)
    assert set(held) == {0, 0.03}
    assert stats.binomtest((held > 0).sum(), len(held), 0.2).pvalue > 0.001


def test_bandwidth_queues_and_then_drops():
    messages = log(100, bandwidth="6.4kbit/s", queue=5)  # 16 bytes take 20 ms, two periods
    assert set(messages.bytes) == {16}
    arrivals = messages.arrival_s.dropna().to_numpy()
    assert arrivals == pytest.approx(0.02 * np.arange(1, len(arrivals) + 1))
    assert (messages.arrival_s - messages.sent_s).max() == pytest.approx(5 * 0.02)
    assert (messages.outcome == "overflow").sum() == 100 - len(arrivals) > 40


def test_quantised_values_are_multiples_of_the_quantum():
    scenario = {"protocol": "consensus", "system": {"values": [0.3, 2.2]}}
    result = gridgossip.run(scenario, quantum=0.5, params={"method": "metropolis", "rounds": 1})
    assert result.solution["estimates"] == pytest.approx({"0": (0.3 + 2.0) / 2, "1": (2.2 + 0.5) / 2})


@pytest.mark.parametrize(
    ("delay", "tick"), [(0, 1), ("10ms", 1), ("10.000001ms", 2), ("30ms", 3), ("70ms", 7)]
)
def test_a_message_is_used_at_the_first_tick_not_before_its_arrival(delay, tick):
    simulation = gridgossip.Simulation("consensus-ring", delay=delay)
    while not simulation.agents["0"].inbox:
        simulation.step()
    assert simulation.rounds == tick


def test_links_can_have_settings_of_their_own():
    links = {"0-1": {"delay": "50ms"}, "1>0": {"loss": 1}}
    result = gridgossip.run("consensus-ring", links=links, delay="10ms", params={"rounds": 20}, messages=True)
    messages = result.message_log.assign(latency=lambda rows: (rows.arrival_s - rows.sent_s).round(9))
    by_link = messages.groupby(["sender", "receiver"])
    assert set(by_link.get_group(("0", "1")).latency) == {0.05}
    assert set(by_link.get_group(("1", "0")).outcome) == {"dropped"}
    assert set(by_link.get_group(("1", "2")).latency) == {0.01}


def test_a_link_loses_the_same_messages_whatever_the_rest_of_the_graph():
    def lost(graph):
        messages = gridgossip.run(
            "consensus-ring", graph=graph, loss=0.3, params={"rounds": 50}, messages=True
        )
        return list(messages.message_log.query("sender == '0' and receiver == '1'").outcome)

    assert lost("ring") == lost("complete")


def test_a_default_that_every_link_overrides_counts_for_nothing():
    slow = {"delay": "10s", "bandwidth": 1, "links": {"0-1": {"delay": "20ms", "bandwidth": 1e6}}}
    models = gridgossip.Simulation("consensus-ring", system={"values": [1, 2]}, **slow).model.links.models
    assert [(model.delay, model.bandwidth) for model in models] == [(0.02, 1e6)]


def test_a_setting_that_a_later_entry_overrules_is_named():
    def warnings(*names):
        links = {name: {"delay": 0.01 * k} for k, name in enumerate(names, start=1)}
        return gridgossip.Simulation("consensus-ring", links=links).result().warnings

    assert warnings("0-1", "0>1") == []
    assert "0>1.delay has no effect" in warnings("0>1", "0-1")[0]
