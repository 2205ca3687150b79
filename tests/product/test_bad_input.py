"""Bad input exits 2 with one message, which names the cause and the fix."""

from pathlib import Path

import pytest

import gridgossip

UNITS = "system.units=[{{a=0.1, b=2, pmin=0, pmax=400, {}}}]".format


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--loss", "1.5"], ["network.loss", "above 1"]),
        (["--loss", "nan"], ["network.loss", "not a share"]),
        (["--delay", "-5ms"], ["network.delay", "negative"]),
        (["--delay", "20 parsecs"], ["network.delay", "20ms"]),
        (["--delay", "1e30"], ["network.delay", "less than"]),
        (["--cut", "G1-G9"], ["network.cut", "no agent 'G9'"]),
        (["--cut", "G1-G4"], ["no link G1-G4", "G2, G6"]),
        (["--cut", "G1"], ["not a link"]),
        (["--cut", "G1-G2@5s..1s"], ["ends before it starts"]),
        (["--cut", "G1-G2@"], ["no time"]),
        (["--crash", "g3"], ["Did you mean 'G3'"]),
        (["--partition", "G1,G2,G3,G4,G5,G6"], ["one side"]),
        (["--graph", "rign"], ["Did you mean 'ring'"]),
        (["--graph", "regular:6"], ["from 2 to 5"]),
        (["--graph", "grid"], ["system.case"]),
        (["--graph", "edges.csv"], ["no file", "edges.csv"]),
        (["--graph", '[["G1", "G2"]]'], ["no path joins G3"]),
        (["--graph", '[["G1", "G2", "G3"]]'], ["not an edge"]),
        (["--graph", "graph.gexf"], ["GEXF", "write_graphml"]),
        (["--engine", "quick"], ["no engine"]),
        (["--engine", "fast", "--set", "params.timing=lockstep"], ["fast engine cannot", "lockstep"]),
        (["--engine", "fast", "--set", "params.method=gossip"], ["fast engine cannot", "gossip"]),
        (["--engine", "fast", "--set", "bandwidth=9600"], ["fast engine cannot", "bandwidth"]),
        (["--engine", "fast", "--messages", "--out", "here"], ["fast engine cannot"]),
        (["--messages"], ["--out"]),
        (["--seed", "-1"], ["seed"]),
        (["--set", "params.metod=admm"], ["unknown key 'metod'", "'method'"]),
        (["--set", "params.method=adam"], ["params.method", "'admm'"]),
        (["--set", "param.method=admm"], ["'params'"]),
        (["--set", "params.method"], ["KEY=VALUE"]),
        (["--set", "params=3"], ["params"]),
        (["--set", "params.damping=0"], ["window"]),
        (["--set", "params.steps=15"], ["bracket"]),
        (["--set", "params.bracket=[1"], ["not valid TOML"]),
        (["--set", "params.ramps=true"], ["p_previous"]),
        (["--set", "params.max_rounds=true"], ["not a number"]),
        (["--set", "directed=true"], ["push-sum"]),
        (["--set", "distribution=exponential"], ["Set jitter"]),
        (["--set", "network.links.G1-G2.los=0.1"], ["Did you mean 'loss'"]),
        (["--set", "network.links.G1-G3.loss=0.1"], ["no link G1-G3"]),
        (["--set", "network.drift.G7=0.1"], ["no agent 'G7'"]),
        (["--set", "protocol=bisection"], ["lambda-iteration"]),
        (["--set", "protocol=lambda"], ["no protocol"]),
        (["--set", "system.demand=nan"], ["system.demand", "finite"]),
        (["--set", "system.units=missing.csv"], ["no file", "missing.csv"]),
        (["--set", "system.units=[]"], ["system.units"]),
        (["--set", "system.units.G2.pmin=95"], ["units[2]", "pmin (95) is above pmax (90)"]),
        (["--set", "system.units.G2.pmax=nan"], ["units[2].pmax", "NaN"]),
        (["--set", "system.units.G2.a=-0.1"], ["G2", "convex"]),
        (["--set", "system.units.G2.name=G1"], ["two agents are named 'G1'"]),
        (["--set", "system.units.G9.a=1"], ["no row 'G9'"]),
        (["--set", UNITS("zones=[[10, 30], [20, 40]]")], ["overlap"]),
        (["--set", UNITS("zones=[[30, 10]]")], ["low edge first"]),
        (["--set", "system.units.G2.cubic=-0.01"], ["G2", "convex"]),
        (["--set", UNITS("exp_scale=1, exp_rate=10"), "--set", "system.losses=none"], ["not finite"]),
        (["--set", UNITS("c=1")], ["B is for 6 units, but there are 1"]),
        (["--set", "system.units=[{b=2, pmin=0, pmax=400}]"], ["give a and b"]),
        (["--set", "system.losses.B.1.2=0.001"], ["not symmetric", "row 1, column 2"]),
        (["--set", "system.losses.B.1.1=-0.001"], ["negative eigenvalue"]),
        (["--set", "system.losses.B.1.1=0.1382"], ["per-unit"]),
        (["--set", "system.losses.B.1.1=nan"], ["system.losses", "row 1"]),
        (["--set", "system.losses=kron"], ["system.case"]),
    ],
)
def test_bad_option(cli, arguments, words):
    ran = cli("run", "ieee30-lossy", *arguments)
    message = ran.err.splitlines()[-1]
    assert (ran.code, ran.out, ran.err.count("error: ")) == (2, "", 1)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["protocol", "missing"]),
        ("protocol = consensus", ["line 1"]),
        ('format = 2\nprotocol = "consensus"', ["format 1", "Upgrade"]),
        ('extends = "study.toml"', ["circle"]),
        ('extends = "gaing-6"', ["Did you mean 'gaing6'"]),
        ('extends = "gaing6"\n[netwrok]\nloss = 0.1', ["Did you mean 'network'"]),
        ('protocol = "consensus"', ["give values, or agents, or case"]),
        ('protocol = "consensus"\n[system]\nagents = 3\nvalues = [1, 2]', ["not values with agents"]),
        ('protocol = "consensus"\n[system]\nvalues = [1, nan]', ["system.values"]),
        ('protocol = "consensus"\n[system]\nagents = 1e9', ["system.agents", "1000000"]),
        ('protocol = "consensus"\n[system]\nagents = 5000\n[network]\ngraph = "complete"', ["limit"]),
        ('extends = "consensus-ring"\n[params]\nrounds = 1e15', ["params", "less than"]),
        pytest.param("a = " + "[" * 5000, ["cannot read"], id="nested"),
    ],
)
def test_bad_file(cli, text, words):
    Path("study.toml").write_text(text)
    ran = cli("run", "study.toml")
    assert ran.code == 2
    assert all(word in ran.err for word in ["study.toml", *words]), ran.err


def test_a_misspelt_name_or_keyword_gets_a_suggestion():
    with pytest.raises(gridgossip.InputError, match="Did you mean 'ieee30-lossy'"):
        gridgossip.run("ieee30-losy")
    with pytest.raises(gridgossip.InputError, match="Did you mean 'delay'"):
        gridgossip.run("ieee30-lossy", dealy="20ms")


def test_steering_by_hand_checks_its_input():
    simulation = gridgossip.Simulation("ieee30-lossy")
    simulation.run_until("100ms")
    for action, target, words in [
        (simulation.cut, "G1-G3", "no link"),
        (simulation.crash, "G9", "no agent"),
        (simulation.restore, "G1", "not down"),
        (simulation.run_until, "50ms", "already 0.1 s"),
    ]:
        with pytest.raises(gridgossip.InputError, match=words):
            action(target)


def test_an_edge_listed_twice_must_agree_with_itself():
    def run(back, **more):
        graph = [{"source": "0", "target": "1", "loss": 0.1}, {"source": "1", "target": "0", "loss": back}]
        return gridgossip.run("consensus-ring", system={"agents": 2}, graph=graph, **more)

    assert run(0.1).status == run(0.3, directed=True).status == "converged"
    with pytest.raises(gridgossip.InputError, match="1-0 is listed twice"):
        run(0.3)


@pytest.mark.parametrize(
    ("idle", "switch"),
    [
        ({"burst_length": 50}, {"links": {"G1-G2": {"burst_start": 0.01}}}),
        ({"burst_loss": 0.5}, {"burst_start": 0.01}),
        ({"queue": 5}, {"bandwidth": "1Mbit/s"}),
        ({"mean_downtime": 5}, {"mean_uptime": 60}),
        ({"params.omega": 0.5}, {"params.damping": "relaxation"}),
    ],
)
def test_a_setting_that_does_nothing_is_not_ignored_in_silence(caplog, idle, switch):
    gridgossip.Simulation("ieee30-lossy", **idle, **switch)
    assert "no effect" not in caplog.text
    gridgossip.Simulation("ieee30-lossy", **idle)
    assert f"{next(iter(idle))} has no effect" in caplog.text
