import errno
from pathlib import Path

import pandas as pd
import pytest

import gridgossip
from gridgossip import InputError, Result


@pytest.fixture(scope="module")
def result():
    return gridgossip.run(
        "consensus-ring", system={"values": {"=1+1": 1, "[b]": 2, "NA": 6}}, loss=0.2, messages=True
    )


def test_a_saved_run_loads_whole(result, tmp_path):
    result.save(tmp_path / "a" / "b")
    loaded = Result.load(tmp_path / "a" / "b")
    assert loaded.to_dict() == result.to_dict()
    pd.testing.assert_frame_equal(loaded.trace, result.trace, check_exact=True)
    pd.testing.assert_frame_equal(loaded.message_log, result.message_log, check_exact=True)
    assert gridgossip.run(tmp_path / "a/b/result.json").solution == result.solution


def test_names_stay_text(result, tmp_path, cli):
    result.save(tmp_path)
    assert set(pd.read_csv(tmp_path / "messages.csv", keep_default_na=False).sender) == {"'=1+1", "[b]", "NA"}
    assert "estimates [b]" in cli("run", tmp_path / "result.json").out


def test_results_are_replaced_only_when_asked_and_never_mixed(cli):
    assert cli("run", "consensus-ring", "--out", "run", "--messages").code == 0
    Path("run/notes.txt").write_text("mine")
    refused = cli("run", "gaing6", "--out", "run")
    assert (refused.code, refused.out) == (2, "")
    assert "--force" in refused.err
    assert Result.load("run").scenario["protocol"] == "consensus"

    assert cli("run", "gaing6", "--out", "run", "--force").code == 0
    assert Result.load("run").message_log is None
    assert Path("run/notes.txt").read_text() == "mine"


def test_a_full_disk_leaves_the_old_results(result, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    result.save(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    monkeypatch.setattr(pd.DataFrame, "to_csv", full)
    with pytest.raises(InputError, match="No space left"):
        gridgossip.run("gaing6").save(tmp_path, overwrite=True)
    assert {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()} == before


def test_a_file_is_no_folder(cli):
    Path("taken").write_text("")
    assert "not a writable folder" in cli("run", "gaing6", "--out", "taken/run").err


@pytest.mark.parametrize("text", ["{", "[]", '{"format": 1}', '{"format": 99}'])
def test_a_damaged_or_newer_result_is_refused(tmp_path, text):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(InputError, match=r"result\.json"):
        Result.load(tmp_path)
