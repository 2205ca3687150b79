import pytest

import gridgossip
from tests.random_cases import outcome

FIXED = {"method": "metropolis", "rounds": 100}


def test_a_cut_loses_what_is_sent_in_its_span():
    messages = gridgossip.run(
        "consensus-ring", cut="0-1@100ms..300ms", params=FIXED, messages=True
    ).message_log
    cut = messages[messages.outcome == "cut"]
    assert set(zip(cut.sender, cut.receiver, strict=True)) == {("0", "1"), ("1", "0")}
    assert (len(cut), cut.sent_s.min(), cut.sent_s.max()) == (40, 0.1, 0.29)


def test_overlapping_cuts_hold_until_the_last_ends():
    result = gridgossip.run("consensus-ring", cut=["0-1@0..300ms", "1-0@200ms..500ms"], params=FIXED)
    assert result.messages["lost"] == 2 * 50


def test_a_crashed_agent_is_frozen_and_silent():
    simulation = gridgossip.Simulation("consensus-ring", crash="3@50ms..400ms", messages=True)
    simulation.run_until("50ms")
    frozen = simulation.agents["3"].estimate
    simulation.run_until("400ms")
    assert simulation.agents["3"].estimate == frozen
    result = simulation.run()
    messages = result.message_log
    assert messages.query("sender == '3' and 0.05 <= sent_s <= 0.4").empty
    assert set(messages.query("receiver == '3' and 0.05 <= sent_s < 0.4").outcome) == {"crashed"}
    assert result.status == "converged"


def test_random_failures_keep_a_link_down_for_their_share_of_time():
    result = gridgossip.run("consensus-ring", mean_uptime=0.9, mean_downtime=0.1, params={"rounds": 20_000})
    assert result.messages["lost"] / result.messages["sent"] == pytest.approx(0.1, abs=0.01)
    assert len(result.faults) == pytest.approx(10 * 200, rel=0.1)


def test_a_fast_clock_ticks_more_often():
    simulation = gridgossip.Simulation(
        "consensus-ring", drift={"0": "25%", "1": -0.2}, params={"rounds": 1000}
    )
    simulation.run_until(1)
    assert [simulation.agents[name].tick for name in "012"] == [125, 80, 100]


def test_admm_is_exact_with_drifting_clocks():
    result = gridgossip.run("ieee30-lossless", drift="5%", loss=0.1)
    assert (result.status, result.engine) == ("converged", "events")


@pytest.mark.parametrize("engine", ["events", "fast"])
def test_faults_by_hand_equal_scheduled_ones(engine):
    simulation = gridgossip.Simulation("ieee30-lossless", engine=engine, loss=0.1)
    for time, action, target in [(0.2, "cut", "G1-G2"), (0.505, "crash", "G4"), (0.9, "restore", "G2-G1")]:
        simulation.run_until(time)
        getattr(simulation, action)(target)
    simulation.run_until(60)  # long enough to look hopeless
    assert simulation.result().status == "stalled"
    simulation.restore()
    by_hand = simulation.run()
    planned = gridgossip.run("ieee30-lossless", loss=0.1, cut="G1-G2@0.2..0.9", crash="G4@0.505..60")
    assert by_hand.status == "converged"
    assert outcome(by_hand) | {"scenario": None} == outcome(planned) | {"scenario": None}


def test_restoring_one_link_leaves_the_rest_of_a_partition():
    simulation = gridgossip.Simulation("consensus-ring", partition="0,1,2")
    simulation.step()
    simulation.restore("2-3")
    result = simulation.run()
    assert result.status == "converged"
    assert result.messages["lost"] == 2 + 2 * result.rounds


def test_names_with_dashes_can_be_cut():
    values = {"north-1": 1, "north-2": 2, "south": 6}
    result = gridgossip.run("consensus-ring", system={"values": values}, cut="north-1-north-2")
    assert result.solution["estimates"]["south"] == pytest.approx(3)
    assert result.messages["lost"] > 0
