import gridgossip

IDLE = "network.queue has no effect without network.bandwidth."


def test_a_warning_reaches_the_log_the_result_its_file_and_its_report(tmp_path, caplog):
    result = gridgossip.run("consensus-ring", queue=5)
    result.save(tmp_path, figures=[])
    assert result.warnings == gridgossip.Result.load(tmp_path).warnings == [IDLE]
    assert caplog.messages.count(IDLE) == 1
    assert IDLE in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_one_run_does_not_inherit_the_warnings_of_another():
    warned = gridgossip.Simulation("consensus-ring", queue=5)
    assert gridgossip.run("consensus-ring").warnings == []
    assert warned.run().warnings == [IDLE]
