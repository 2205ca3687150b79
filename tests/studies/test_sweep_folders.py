import json
import shutil

import pytest
from pandas.testing import assert_frame_equal

import gridgossip
from gridgossip import InputError, Interrupted
from gridgossip.studies.journal import Journal, claim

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
