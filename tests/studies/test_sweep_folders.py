import csv
import errno
import io
import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import gridgossip
from gridgossip import InputError, Interrupted
from gridgossip.studies.claim import claim
from gridgossip.studies.journal import Journal

pytestmark = pytest.mark.usefixtures("pool")


def sweep(out, values="0,0.2", **options):
    return gridgossip.sweep("consensus-ring", {"loss": values}, **{"seeds": 3, "out": out} | options)


def assert_same(runs, others):
    assert_frame_equal(runs.drop(columns="cpu_s"), others.drop(columns="cpu_s"), check_exact=True)


def test_a_file_cut_anywhere_resumes_with_only_the_missing_runs(tmp_path, pool):
    whole, file = sweep(tmp_path), tmp_path / "runs.csv"
    content = file.read_bytes()
    for size in (len(content), len(content) - 1, len(content) - 3, len(content) // 2, 10, 0):
        file.write_bytes(content[:size])
        kept, pool.submitted = max(0, content[:size].count(b"\n") - 1), 0
        if kept:
            saved = gridgossip.load_sweep(tmp_path)
            assert (len(saved.runs), saved.complete) == (kept, kept == 6)
        assert_same(sweep(tmp_path), whole)
        assert pool.submitted == 6 - kept


def test_ctrl_c_keeps_the_rows_so_far(tmp_path, monkeypatch):
    add = Journal.add

    def add_two(journal, number, row):
        add(journal, number, row)
        if sum(journal.done) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Journal, "add", add_two)
    with pytest.raises(Interrupted) as caught:
        sweep(tmp_path)
    assert list(caught.value.result["loss"]) == [0, 0.2]
    assert_frame_equal(gridgossip.load_sweep(tmp_path).runs, caught.value.result)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"values": "0,0.3"}, "other values"),
        ({"seeds": 4}, "number of seeds"),
        ({"seed": 1}, "seeds start"),
        ({"delay": "20ms"}, "scenario"),
        ({"engine": "events"}, "engine"),
    ],
)
def test_a_different_sweep_is_refused(tmp_path, change, cause):
    sweep(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(InputError, match=f"different sweep.*{cause}"):
        sweep(tmp_path, **change)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_input_files_count_by_content_and_not_by_place(tmp_path, pool):
    here, there = tmp_path / "here", tmp_path / "there"
    here.mkdir()
    (here / "s.toml").write_text('protocol = "consensus"\n[system]\nvalues = "values.csv"')
    (here / "values.csv").write_text("1\n2\n3\n")
    gridgossip.sweep(here / "s.toml", seeds=1, out=here / "out")
    shutil.move(here, there)
    gridgossip.sweep(there / "s.toml", seeds=1, out=there / "out")
    assert pool.submitted == 1
    (there / "values.csv").write_text("1\n2\n4\n")
    with pytest.raises(InputError, match="an input file"):
        gridgossip.sweep(there / "s.toml", seeds=1, out=there / "out")


@pytest.mark.parametrize("name", ["runs.csv", "result.json", "margin.json"])
def test_other_work_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="different work"):
        sweep(tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_folder_in_use_is_refused(tmp_path):
    with claim(tmp_path, "sweep.json"), pytest.raises(InputError, match="another process"):
        sweep(tmp_path)


@pytest.mark.parametrize("order", [(0, 1, 1, 2), (0, 1, "junk", 2), ("junk", 1, 2), (0, 1, "edited", 3)])
def test_a_damaged_file_is_refused_and_kept(tmp_path, order):
    sweep(tmp_path)
    file = tmp_path / "runs.csv"
    lines = dict(enumerate(file.read_bytes().splitlines(keepends=True)))
    lines |= {"junk": b"\xff,junk\r\n", "edited": b"0.7" + lines[2][3:]}
    file.write_bytes(damaged := b"".join(lines[k] for k in order))
    with pytest.raises(InputError, match=r"runs.csv, line [13]: "):
        sweep(tmp_path)
    assert file.read_bytes() == damaged


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "sweep.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        gridgossip.load_sweep(tmp_path)


def test_a_full_disk_is_a_clear_error_and_loses_nothing(tmp_path):
    resource = pytest.importorskip("resource")
    whole, limits = sweep(None, seeds=10), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2500, limits[1]))
    try:
        with pytest.raises(InputError, match=r"cannot write in .*Make room"):
            sweep(tmp_path, seeds=10)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert 0 < len(gridgossip.load_sweep(tmp_path).runs) < 20
    assert_same(sweep(tmp_path, seeds=10), whole)


def as_a_spreadsheet(text, delimiter=",", point=".", digits=15, order=1, **options):
    def shown(cell):
        is_number = re.fullmatch(r"[\d.]+(e-\d+)?", cell)
        return f"{float(cell):.{digits}G}".replace(".", point) if is_number else cell

    header, *rows = csv.reader(io.StringIO(text))
    writer = csv.writer(saved := io.StringIO(), delimiter=delimiter, **options)
    writer.writerows([header, *([*map(shown, row)] for row in rows[::order])])
    return saved.getvalue()


SAVED_AGAIN = {
    "0.0 as 0": lambda text: as_a_spreadsheet(text).encode(),
    "line feeds, none last": lambda text: text.replace("\r", "").rstrip().encode(),
    "carriage returns": lambda text: text.replace("\n", "").encode(),
    "every comma a semicolon": lambda text: text.replace(",", ";").encode(),
    "decimal commas": lambda text: (as_a_spreadsheet(text, ";", ",", 7) + ";;;\r\n").encode("cp1252"),
    "quoted and sorted": lambda text: as_a_spreadsheet(text, order=-1, quoting=csv.QUOTE_ALL).encode(
        "utf-8-sig"
    ),
    "unicode text": lambda text: as_a_spreadsheet(text, "\t").encode("utf-16"),
    "with a hint": lambda text: ("sep=;\r\n" + as_a_spreadsheet(text, ";")).encode(),
}


@pytest.mark.parametrize("form", SAVED_AGAIN)
def test_a_file_that_a_spreadsheet_saved_again_opens_and_resumes(tmp_path, pool, form):
    vary = {"loss": "0,0.2", "cut": {"Süd, 1-2": []}}
    whole, file = gridgossip.sweep("consensus-ring", vary, seeds=2, out=tmp_path), tmp_path / "runs.csv"
    file.write_bytes(SAVED_AGAIN[form](b"".join(file.read_bytes().splitlines(True)[:4]).decode()))
    figures = whole.columns.drop(["reason", "cpu_s"])
    assert_frame_equal(gridgossip.load_sweep(tmp_path).runs[figures], whole[figures][:3], rtol=1e-6, atol=0)
    resumed = gridgossip.sweep("consensus-ring", vary, seeds=2, out=tmp_path)
    assert_frame_equal(resumed[figures], whole[figures], rtol=1e-6, atol=0)
    assert pool.submitted == 4 + 1


def test_a_column_of_the_users_is_kept(tmp_path, caplog):
    whole, file = sweep(tmp_path), tmp_path / "runs.csv"
    file.write_bytes(edited := file.read_bytes().replace(b"\r\n", b",note\r\n"))
    assert_same(sweep(tmp_path), whole)
    assert (tmp_path / "runs-edited-1.csv").read_bytes() == edited
    assert "Your own columns are kept" in caplog.text


def test_a_count_with_a_thousands_separator_is_not_misread(tmp_path):
    sweep(tmp_path)
    file = tmp_path / "runs.csv"
    file.write_bytes(file.read_bytes().replace(b",1260,", b',"1,000",', 1))
    with pytest.raises(InputError, match=r"line 2: .*messages is '1,000'"):
        gridgossip.load_sweep(tmp_path)


READER = """
import pathlib
from tests.studies.own_protocols import DelayedConsensus

class Reader(DelayedConsensus):
    def details(self):
        import sweep_helper

        pathlib.Path(__file__).with_name("log.txt").write_text(str(self.network.seed))
        pathlib.Path(__file__).with_name("log.txt").read_text()
        return {"gain": pathlib.Path(__file__).with_name("gain.csv").read_text(), "step": sweep_helper.step()}
"""


@pytest.mark.slow
def test_what_a_run_imports_or_reads_is_part_of_the_sweep(tmp_path, monkeypatch):
    files = {
        "reader.py": READER,
        "sweep_helper.py": "import sweep_gains\ndef step(): return sweep_gains.STEP\n",
        "sweep_gains.py": "STEP = 0.08\n",
        "gain.csv": "0.08\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    scenario = {"protocol": f"{tmp_path}/reader.py:Reader", "system": {"values": [1, 1]}}
    out, add = tmp_path / "out", Journal.add

    def resume():
        return gridgossip.sweep(scenario, seeds=6, out=out, workers=1)

    def edit_meanwhile(journal, number, row):
        add(journal, number, row)
        (tmp_path / "gain.csv").write_text("0.001\n")

    monkeypatch.undo()  # a worker of its own, which has this folder on its path
    monkeypatch.syspath_prepend(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "add", edit_meanwhile)
        with pytest.raises(InputError, match=r"gain\.csv, which has changed"):
            resume()
    (tmp_path / "gain.csv").write_text(files["gain.csv"])
    assert 0 < len(gridgossip.load_sweep(out).runs) < 6
    for name in ("sweep_gains.py", "gain.csv"):
        (tmp_path / name).write_text(files[name].replace("8", "1"))
        with pytest.raises(InputError, match=f"different sweep.*{name}"):
            resume()
        (tmp_path / name).write_text(files[name])
    assert list(resume()["status"]) == ["converged"] * 6
    read = json.loads((out / "sources.json").read_text())["files"]
    assert {Path(path).name for path in read} - {"own_protocols.py"} == files.keys() - {"reader.py"}


@pytest.mark.slow
def test_other_code_of_the_same_version_is_refused(tmp_path, monkeypatch):
    sweep(tmp_path)
    monkeypatch.setattr("gridgossip.studies.plan.package_digest", lambda _: "other")
    with pytest.raises(InputError, match="own code has changed"):
        sweep(tmp_path)


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("margin.csv", ["margin", "--vary", "loss=0..0.1"]),
        ("weak_points.csv", ["weak-points"]),
        ("comparison.tex", ["compare"]),
        ("summary.csv", ["sweep"]),
    ],
)
def test_no_study_overwrites_a_table_of_the_users(cli, pool, name, command):
    Path("out/step-01").mkdir(parents=True)
    Path("out", name).write_text("mine")
    refused = cli(*command, "consensus-ring", "--out", "out")
    assert (refused.code, name in refused.err, pool.submitted) == (2, True, 0)
    assert Path("out", name).read_text() == "mine"


@pytest.mark.skipif(sys.platform == "win32", reason="mocks flock")
@pytest.mark.parametrize("cause", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_file_system_without_locks_gets_a_soft_one(tmp_path, monkeypatch, cause):
    def flock(*_):
        raise OSError(getattr(errno, cause), os.strerror(getattr(errno, cause)))

    monkeypatch.setattr("fcntl.flock", flock)
    with claim(tmp_path, "sweep.json"), pytest.raises(InputError, match=r"another process.*has no locks"):
        sweep(tmp_path)
    assert len(sweep(tmp_path)) == 6
