"""`gridgossip case`."""

import json
from pathlib import Path

import pytest

from gridgossip.cli import main


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["case", *arguments])
    return stop.value.code, *capsys.readouterr()


def test_json_has_the_documented_keys(capsys):
    code, out, _ = run(capsys, str(Path(__file__).parents[1] / "data" / "feeder3.m"), "--json")
    expected = {"buses": 3, "generators": 1, "branches": 2, "load_mw": 0.6, "load_mvar": 0.45}
    expected |= {"sum_r_pu": 0.15, "sum_x_pu": 0.12}
    assert code == 0
    assert {key: json.loads(out)[key] for key in expected} == pytest.approx(expected)


def test_the_summary_has_units(capsys):
    assert "4242 MW, 1438 MVAr" in run(capsys, "case118")[1]


def test_bad_input_exits_with_one_message(capsys):
    code, out, err = run(capsys, "absent.m")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert "absent.m" in err
