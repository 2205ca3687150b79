import errno
import pickle
import shutil
import tracemalloc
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


@pytest.mark.slow
def test_names_stay_text(result, tmp_path, cli):
    result.save(tmp_path)
    assert set(pd.read_csv(tmp_path / "messages.csv", keep_default_na=False).sender) == {"'=1+1", "[b]", "NA"}
    assert "estimates [b]" in cli("run", tmp_path / "result.json").out


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("saved"), figures="svg")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("recorded", [True, False], ids=["with a record", "as release 0.1 left it"])
def test_a_report_deletes_only_the_figures_that_it_wrote(saved, cli, recorded):
    shutil.copytree(saved, "run", ignore=None if recorded else shutil.ignore_patterns(".*"))
    Path("run/figures/error.png").write_text("mine")
    assert cli("report", "run", "--figures", "none").code == 0
    assert {file.name: file.read_text() for file in Path("run/figures").iterdir()} == {"error.png": "mine"}


def test_an_edited_figure_stays_and_a_new_line_end_is_no_edit(saved, cli):
    shutil.copytree(saved, "run")
    Path("run/figures/error.svg").write_text("retouched")
    Path("run/report.html").write_bytes((saved / "report.html").read_bytes().replace(b"\n", b"\r\n"))
    done = cli("report", "run", "--figures", "svg")
    assert (done.code, done.err.count("changed by hand"), "error.svg" in done.err) == (0, 1, True)
    assert Path("run/figures/error.svg").read_text() == "retouched"
    assert Path("run/report.html").read_bytes() == (saved / "report.html").read_bytes()


def test_a_page_of_the_users_is_not_taken_for_the_report(cli):
    shutil.copytree(Path(__file__).parents[1] / "data/format-1/run", "run")
    Path("run/report.html").write_text("mine")
    refused = cli("report", "run")
    assert (refused.code, "report.html is in the way" in refused.err) == (2, True)
    assert Path("run/report.html").read_text() == "mine"


def test_force_neither_deletes_nor_loads_a_log_of_the_users(tmp_path):
    (tmp_path / "messages.csv").write_text("mine")
    gridgossip.run("consensus-ring", engine="events").save(tmp_path, overwrite=True, figures="none")
    assert (tmp_path / "messages.csv").read_text() == "mine"
    assert Result.load(tmp_path).message_log is None


class Chatter(gridgossip.DispatchProtocol):
    @staticmethod
    def behaviour(agent, params):
        while True:
            agent.broadcast("x" * 1000)
            yield


@pytest.mark.slow
def test_the_message_log_is_not_held_in_memory(tmp_path):
    simulation = gridgossip.Simulation("ieee30-lossless", protocol=Chatter, messages=True)
    tracemalloc.start()
    try:
        simulation.run_until(10)
        (result := simulation.result())._write(tmp_path, overwrite=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (tmp_path / "messages.csv").stat().st_size / 2
    assert len(Result.load(tmp_path).message_log) == result.messages["sent"] > 10_000


def test_a_log_is_in_order_and_as_it_stood_and_can_be_pickled(tmp_path):
    simulation = gridgossip.Simulation("consensus-ring", messages=True, jitter="50ms", loss=0.2)
    simulation.run_until(0.1)
    early = simulation.result()
    late = simulation.run()
    early._write(tmp_path, overwrite=False)
    copy = pickle.loads(pickle.dumps(early))
    assert len(early.message_log) == early.messages["sent"] < len(late.message_log) == late.messages["sent"]
    assert (early.message_log.outcome == "in flight").sum() == early.messages["in_flight"] > 0
    assert early.message_log.set_index(["sent_s", "sender", "receiver"]).index.is_monotonic_increasing
    for other in (copy, Result.load(tmp_path)):
        pd.testing.assert_frame_equal(other.message_log, early.message_log, check_exact=True)
