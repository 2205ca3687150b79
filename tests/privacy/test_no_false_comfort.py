"""No result may look safer than it is."""

import numpy as np
import pytest

import gridgossip
from gridgossip import Simulation
from gridgossip.cli import main
from gridgossip.notices import collected
from gridgossip.reports import wording
from tests.privacy.audited import Tracking, values


@pytest.mark.slow
def test_with_no_estimator_nothing_is_counted(tmp_path, capsys):
    result = Simulation("ieee30-lossless", protocol=Tracking, observer="G2", params={"rounds": 5}).run()
    assert result.privacy["recovered"] is None
    assert set(result.privacy_table["finding"]) == {"not measured"}
    legend = [text.get_text() for text in result.plot("leakage").legends[0].get_texts()]
    assert legend == ["Observer", "Not measured: see gridgossip audit"]
    result.save(tmp_path, figures="none")
    with pytest.raises(SystemExit):
        main(
            ["run", "ieee30-lossless", "--set", "protocol=tracking", "--observer", "G2", "--engine", "events"]
        )
    for text in ((tmp_path / "report.html").read_text(), " ".join(capsys.readouterr().out.split())):
        assert "is not measured" in text
        assert "gridgossip audit" in text
        assert "recovered" not in text


def test_a_value_that_stands_in_the_view_is_marked():
    class Boasting(gridgossip.DispatchProtocol):
        @staticmethod
        def estimator(view):
            return []

        @staticmethod
        def behaviour(agent, params):
            agent.broadcast({"cost": np.array([agent.unit.cost.a]), "count": 2})
            yield

    privacy = Simulation("ieee30-lossless", protocol=Boasting, tap="G3>G2").run().privacy
    (bare,) = (row for row in privacy["secrets"] if row["in_view"])
    assert (bare["agent"], bare["secret"]) == ("G3", "a")
    assert wording.outcome(bare, privacy) == "its value is in the view"


def observe(inputs, graph, **more):
    scenario = {"protocol": "consensus", "system": {"values": inputs}, "params": {"method": "metropolis"}}
    return Simulation(scenario, graph=graph, observer="0", **more).run()


def test_the_far_end_of_a_path_is_read_from_the_stop_rule():
    inputs = [*np.random.default_rng(0).normal(size=25), 3.14159265]
    result = observe(inputs, "path", **{"params.max_rounds": 60})
    row = result.privacy_table.loc["25", "value"]
    assert (row["estimate"], row["exact"], row["practical"], row["variance_ratio"]) == (inputs[25], 1, 1, 0)
    assert row["exact_round"] <= 25
    assert result.privacy["is_bound"] is False
    assert "bound for any" not in result.figures["leakage"]


def test_an_extreme_of_no_certain_owner_is_not_claimed_and_not_hidden():
    table = observe([0.1, 0.2, 0.3, 2.5, -0.4], "star", **{"privacy.observer": "1"}).privacy_table
    assert list(table.index[table["in_view"]].get_level_values("agent")) == ["3", "4"]
    assert not table.loc[["2", "3", "4"], "recovered"].any()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("faults", [{"loss": 0.3}, {"delay": "25ms"}], ids=str)
def test_what_the_extremes_show_is_true(seed, faults):
    inputs = np.reshape(values(24), (12, 2)).tolist()
    table = observe(inputs, "regular:3", seed=seed, **faults, **{"params.max_rounds": 40}).privacy_table
    claimed = table[table["estimate"].isin(np.ravel(inputs))]
    assert len(claimed) > 1
    assert (claimed["error"] == 0).all()
    extreme = table["truth"].isin([*np.min(inputs, axis=0), *np.max(inputs, axis=0)])
    assert (table["recovered"] | table.get("in_view", False))[extreme].all()


def test_whoever_knows_all_of_b_gets_every_cost_from_the_masked_results():
    """The manual and the notes say so."""
    simulation = Simulation("ieee30-lossy", observer="G2", defence="masks", engine="events")
    simulation.run_until("5.4s")
    system, own = simulation.scenario.system, simulation.agents["G2"]
    b, b0 = np.array(system.losses.B), np.array(system.losses.B0)
    answers = [question.answer for question in simulation.view().members["G2"]["averages"][0]["journal"]]
    couplings = np.cumsum([6 * answer for answer in answers if len(answer) == 6], axis=0)[:3]
    outputs, prices = np.linalg.solve(b, couplings.T).T, [0, *(price for price, _ in own.recent)]
    marginal = [
        prices[k] * (1 - 2 * couplings[k - 1] - b0)
        - 2 * prices[k - 1] * abs(b).sum(axis=1) * (outputs[k] - outputs[k - 1])
        for k in (1, 2)
    ]
    a = (marginal[1] - marginal[0]) / (2 * (outputs[2] - outputs[1]))
    assert a == pytest.approx([unit.a for unit in system.units], rel=1e-2)
    assert marginal[0] - 2 * a * outputs[1] == pytest.approx([unit.b for unit in system.units], rel=1e-2)
    assert any("and so its cost" in note for note in simulation.result().privacy["notes"])


def test_differences_give_costs_away_under_masks_on_the_demand():
    """The manual and a warning say so. G2 hears all that each unit hears, so it can repeat its update."""
    params = {"weight": 0.15, "rounds": 60}
    simulation = Simulation(
        "ieee30-lossless", protocol=Tracking, graph="complete", observer="G2", defence="masks", params=params
    )
    simulation.run()
    view, said = simulation.view(), np.zeros((60, 6, 2))
    for message in (*view.heard, *view.sent):
        said[message.sent_round, int(message.sender[1]) - 1] = message.payload
    prices, shortfalls = said.transpose(2, 0, 1)
    mixed = shortfalls + 0.15 * (shortfalls.sum(axis=1, keepdims=True) - 6 * shortfalls)
    a = (prices[30] - prices[29]) / (2 * (mixed[29] - shortfalls[30]))
    assert a == pytest.approx([unit.a for unit in simulation.scenario.system.units], rel=1e-6)


def observed(network, **privacy):
    scenario = {"protocol": "consensus", "system": {"values": {"A": 0.3, "B": -1.2, "C": 0.8, "D": 0.1}}}
    params = {"method": "metropolis", "rounds": 20}
    return Simulation(scenario | {"network": network, "params": params, "privacy": privacy}).run().privacy


def test_a_tap_reads_what_is_rerouted_over_its_cable():
    delays = {"AB": 1, "BC": 1, "CD": 1, "DA": 1, "AX": 2, "XB": 2, "XD": 2}
    backbone = [{"source": u, "target": v, "delay": f"{ms}ms"} for (u, v), ms in delays.items()]
    network = {"backbone": backbone, "reroute": 0, "cut": ["router:A-router:B", "router:A-router:D"]}
    assert observed(network, tap="A-X")["recovered"] == 4
    with collected() as warnings:
        assert observed(network, tap="A-X", defence="masks")["recovered"] == 1
    assert "also heard A>B" in warnings[0]


def test_the_estimator_expects_the_delay_of_a_trace():
    by_trace, by_delay = (
        observed(network, observer="A") for network in ({"trace": ["25ms"]}, {"delay": "25ms"})
    )
    assert by_trace["recovered"] == by_delay["recovered"] == 3


@pytest.mark.parametrize(
    "network", [{"lies": "B bias=1"}, {"switching": {"every": "10ms", "graphs": ["ring", "star"]}}]
)
def test_an_estimator_out_of_its_depth_says_so(network):
    assert "gridgossip audit" in observed(network, observer="B")["notes"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_an_audit_reads_bare_values_in_any_unit(scale):
    system = {"values": [scale * value for value in (1.2, 3.4, 2.2)]}
    scenario = {"protocol": "consensus", "system": system, "params": {"method": "metropolis", "rounds": 2}}
    found = gridgossip.audit(scenario, observer="0", runs=100, workers=1, progress=False, engine="events")
    assert found.to_dict()["recovered"] == 2
