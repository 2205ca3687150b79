import json

import pandas as pd
import pytest

import gridgossip
from gridgossip import InputError
from gridgossip.cli import main
from gridgossip.studies.weak_points import rank

pytestmark = pytest.mark.usefixtures("pool")

# A triangle with a tail, so 2-3 is the only bridge.
KITE = {
    "protocol": "consensus",
    "system": {"values": [1, 2, 3, 10]},
    "network": {"graph": [[0, 1], [1, 2], [0, 2], [2, 3]]},
}


def test_the_bridge_is_the_worst_link_and_extras_are_paired(tmp_path):
    ranked = gridgossip.weak_points(KITE, only="links", seeds=3, loss=0.2, out=tmp_path)
    assert ranked.loc[0, ["rank", "fault", "target", "share", "status"]].tolist() == [
        1,
        "cut",
        "2-3",
        0,
        "stalled",
    ]
    assert list(ranked["share"][1:]) == [1] * 4
    assert ranked["extra_rounds"][1:4].is_monotonic_decreasing
    assert ranked.iloc[-1][["fault", "extra_rounds"]].tolist() == ["none", 0]
    extras = [
        gridgossip.run(KITE, loss=0.2, seed=seed, cut=ranked["target"][1]).rounds
        - gridgossip.run(KITE, loss=0.2, seed=seed).rounds
        for seed in range(3)
    ]
    assert ranked["extra_rounds"][1] == sorted(extras)[1]
    assert list(pd.read_csv(tmp_path / "weak_points.csv")["target"][:4]) == list(ranked["target"][:4])
    pd.testing.assert_frame_equal(rank(gridgossip.load_sweep(tmp_path).runs), ranked)


def test_without_a_roll_call_only_the_cut_vertex_matters():
    ranked = gridgossip.weak_points(KITE, only="agents", seeds=1, params={"roll_call": False})
    assert list(ranked["target"][ranked["share"] == 0]) == ["2"] == [ranked["target"][0]]


def test_a_fault_that_ends_only_delays():
    ranked = gridgossip.weak_points(KITE, during="0s..2s", seeds=1)
    assert (ranked["share"] == 1).all()
    assert len(ranked) == 4 + 4 + 1
    assert (ranked["extra_sim_time_s"][ranked["fault"] == "crash"] > 1.5).all()


def test_faults_that_come_too_late_tie_and_are_pointed_out(caplog):
    assert set(gridgossip.weak_points(KITE, during="1h", seeds=1)["rank"].dropna()) == {1}
    assert "too late" in caplog.text


def test_a_random_graph_is_held_fixed():
    ranked = gridgossip.weak_points(KITE, graph="regular:3", system={"agents": 8}, only="links", seeds=3)
    assert (len(ranked), ranked["failed"].sum()) == (12 + 1, 0)


@pytest.mark.parametrize("options", [{"only": "link"}, {"during": "5s..1s"}, {"during": "soon"}])
def test_bad_input(options):
    with pytest.raises(InputError, match=next(iter(options))):
        gridgossip.weak_points(KITE, **options)


def test_command(tmp_path, capsys):
    (tmp_path / "kite.json").write_text(json.dumps(KITE))
    arguments = ["weak-points", str(tmp_path / "kite.json"), "--only", "links", "--seeds", "1"]
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    assert "First is cut 2-3" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="0"):
        main([*arguments, "--json"])
    rows = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["weak_points"]
    assert (rows[0]["target"], rows[0]["rank"], rows[-1]["rank"]) == ("2-3", 1, None)
