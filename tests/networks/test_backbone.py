"""Agents' links routed over a backbone."""

import json

import networkx as nx
import pytest

import gridgossip

METROPOLIS = {"method": "metropolis", "rounds": 60}
SQUARE = [
    {"source": u, "target": v, "delay": f"{ms}ms"}
    for (u, v), ms in {"AB": 4, "BC": 4, "CD": 4, "DA": 30}.items()
]
PAIR = {"system": {"values": {"G1": 1, "G2": 2}}, "sites": {"G1": "A", "G2": "D"}, "backbone": SQUARE}

ZOO = """graph [
  Network "Made up"
  node [ id 0 label "West" Latitude 0.0 Longitude 0.0 Country "X" Internal 1 ]
  node [ id 1 label "East" Latitude 0.0 Longitude 9.0 Country "X" Internal 1 ]
  node [ id 2 label "None" hyperedge 1 Internal 1 ]
  node [ id 3 label "None" hyperedge 1 Internal 1 ]
  edge [ source 0 target 1 id "e0" LinkLabel "10 Gbps" LinkSpeed "10" LinkSpeedUnits "G" LinkSpeedRaw 1.0E10 ]
  edge [ source 0 target 1 LinkType "Fibre" LinkNote "leased" LinkStatus "Planned" ]
  edge [ source 1 target 2 ]
  edge [ source 2 target 3 ]
]"""


def run(**settings):
    return gridgossip.run("consensus-ring", **{"params": METROPOLIS} | PAIR | settings)


def latencies_ms(result, sender="G1"):
    log = result.message_log.query("sender == @sender")
    return ((log["arrival_s"].astype(float) - log["sent_s"]) * 1000).round(3).fillna(-1).tolist()


def both_engines(**settings):
    events, fast = run(messages=True, **settings), run(engine="fast", **settings)
    assert fast.messages == events.messages
    assert fast.trace.drop(columns="time_s").equals(events.trace.drop(columns="time_s"))
    return events


def test_messages_take_the_quickest_path():
    assert latencies_ms(both_engines()) == [12] * 60
    assert latencies_ms(both_engines(delay="3ms"), "G2") == [15] * 60


@pytest.mark.parametrize("fault", [{"cut": "B-C@100ms..400ms"}, {"crash": "router:C@100ms..400ms"}])
def test_a_fault_loses_messages_until_the_routes_change(fault):
    result = both_engines(reroute="50ms", **fault)
    assert latencies_ms(result) == [12] * 10 + [-1] * 5 + [30] * 30 + [12] * 15
    assert len(result.faults) == 1


def test_the_engines_agree_under_random_failures_of_lossy_cables():
    cables = [cable | {"loss": 0.05, "mean_uptime": "300ms", "mean_downtime": "80ms"} for cable in SQUARE]
    result = both_engines(backbone=cables, reroute="15ms", jitter="22ms", params=METROPOLIS | {"rounds": 300})
    assert len(result.faults) > 10
    assert max(latencies_ms(result)) > 40


def test_each_hop_loses_by_its_own_rate():
    result = run(
        backbone=[cable | {"loss": 0.1} for cable in SQUARE], loss=0.2, params=METROPOLIS | {"rounds": 9000}
    )
    assert result.messages["lost"] / result.messages["sent"] == pytest.approx(1 - 0.9**3 * 0.8, abs=0.012)


def test_a_cable_with_a_bandwidth_has_one_queue_for_all():
    """A message of 16 bytes takes 1 ms. Three cross each way in every tick, and the queue holds two."""
    cables = [SQUARE[0], SQUARE[1] | {"bandwidth": "128kbit/s", "queue": 2}]
    sites = {"0": "A", "1": "C", "2": "C", "3": "C"}
    result = run(backbone=cables, sites=sites, system={"agents": 4}, graph="star", messages=True, delay="1ms")
    assert latencies_ms(result, "0")[:6] == [10, 11, -1] * 2
    assert set(result.message_log["outcome"]) == {"delivered", "overflow", "in flight"}
    counts = result.messages
    assert counts["sent"] == counts["delivered"] + counts["lost"] + counts["in_flight"]


@pytest.mark.parametrize("suffix", [".gml", ".graphml"])
def test_a_file_in_the_style_of_the_topology_zoo(suffix, tmp_path):
    (file := tmp_path / f"wan{suffix}").write_text(ZOO)
    if suffix == ".graphml":
        nx.write_graphml(nx.parse_gml(ZOO.replace("Network", "multigraph 1 Network"), label=None), file)
    sites = {"G1": "West", "G2": "1"}
    with pytest.raises(gridgossip.InputError, match=r"wan.*link 3 \(East-None \(2\)\).*backbone_delay"):
        run(backbone=file, sites=sites)
    result = both_engines(backbone=file, sites=sites, backbone_delay="1ms")
    assert latencies_ms(result) == [5.004] * 60
    file.unlink()
    assert gridgossip.run(json.loads(json.dumps(result.scenario))).solution == result.solution


def test_a_key_reaches_one_cable():
    assert set(latencies_ms(run(messages=True, **{"backbone.cables.2.delay": "9ms"}))) == {17}


def test_a_shared_name_means_the_agent():
    named = {"system": {"values": {"A": 1, "B": 2}}, "sites": {}, "reroute": 0, "messages": True}
    assert set(latencies_ms(run(cut="A-B", **named), "A")) == {-1}
    assert set(latencies_ms(run(cut="router:A-router:B", **named), "A")) == {38}


def test_a_cable_is_cut_and_restored_by_hand():
    simulation = gridgossip.Simulation(
        "consensus-ring", params=METROPOLIS, messages=True, reroute="50ms", **PAIR
    )
    simulation.run_until("100ms")
    simulation.cut("B-C")
    simulation.run_until("400ms")
    simulation.restore("C-B")
    assert latencies_ms(simulation.run()) == [12] * 10 + [-1] * 5 + [30] * 30 + [12] * 15


class Counting(gridgossip.ConsensusProtocol):
    class Message(gridgossip.Fields):
        number: float

    @staticmethod
    def step(me, links, params):
        pass

    @staticmethod
    def send(me, link, params):
        link.out.number = me.round


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["fast", "events"])
def test_a_tap_hears_what_crosses_its_cable_at_the_time(engine):
    def heard(tap):
        settings = PAIR | {
            "protocol": Counting,
            "params": {"rounds": 60},
            "cut": "B-C@100ms..400ms",
            "reroute": "50ms",
        }
        simulation = gridgossip.Simulation("consensus-ring", engine=engine, tap=tap, **settings)
        simulation.run()
        return sorted(message.payload.number for message in simulation.view().heard if message.sender == "G1")

    assert heard("A-B") == [*range(10), *range(45, 59)]
    assert heard("A-D") == list(range(15, 45))


@pytest.mark.slow
def test_weak_points_finds_the_one_cable():
    ranked = gridgossip.weak_points("ieee30-backbone", only="links", seeds=1, workers=1, progress=False)
    assert (
        ranked.query("status != 'converged'")["target"].tolist() == ["Bridge-Ford"] == [ranked["target"][0]]
    )
    assert "the backbone was without" in ranked["reason"][0] or "partition" in ranked["reason"][0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sites": {"G1": "A"}}, "no site is given for G2"),
        ({"sites": {"G1": "A", "G2": "E"}}, "no router 'E'"),
        ({"sites": {"G1": "A", "G2": "B", "G3": "C"}}, "no agent 'G3'"),
        ({"backbone": [SQUARE[0], SQUARE[2]]}, "no path joins the routers A and D"),
        ({"backbone": [["A", "D"]]}, r"link 1 \(A-D\): it has no delay"),
        ({"cut": "A-C"}, "no cable A-C"),
        ({"crash": "E"}, "no agent or router 'E'"),
        ({"backbone": [SQUARE[3] | {"bandwidth": 9600}], "engine": "fast"}, "fast engine cannot"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(gridgossip.InputError, match=words):
        run(**settings)


def test_cables_that_are_dropped_or_look_like_milliseconds_are_named():
    def warnings(cables):
        return gridgossip.Simulation("consensus-ring", **PAIR | {"backbone": cables}).result().warnings

    back = {"source": "B", "target": "A"}
    assert warnings([*SQUARE, back | {"delay": "4ms"}]) == []
    assert "quickest is used, both ways: B-A" in warnings([*SQUARE, back | {"delay": "9ms"}])[0]
    assert "in ms" in warnings([cable | {"delay": 4} for cable in SQUARE])[0]
