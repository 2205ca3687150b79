import pytest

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


@pytest.mark.parametrize(
    ("setting", "switch"),
    [
        ({"network.sigma": 1}, {"distribution": "lognormal", "jitter": "1ms"}),
        ({"network.reorder_delay": "50ms"}, {"reorder": 0.1}),
        ({"params.gossip_rate": 0.2}, {"params.method": "gossip"}),
        ({"params.rho": 2, "params.method": "push-sum"}, {"params.method": "admm"}),
    ],
)
def test_a_setting_that_nothing_reads_is_pointed_out(setting, switch):
    (warning,) = gridgossip.run("consensus-ring", **setting).warnings
    assert warning.startswith(f"{next(iter(setting))} has no effect")
    assert gridgossip.run("consensus-ring", **setting | switch).warnings == []
