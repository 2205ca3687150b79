"""The replay shows liars, a backbone and a switching graph."""

import pytest

import gridgossip


def shown(open_report, folder, time_s, **settings):
    result = gridgossip.run("consensus-ring", params={"method": "metropolis", "rounds": 100}, **settings)
    result.save(folder, figures="none")
    page = open_report(folder)
    page.fill("#slider", str(round(1000 * time_s / result.sim_time_s)))
    return page


@pytest.mark.slow
def test_liars_and_the_backbone(open_report, tmp_path):
    faults = {"lie": ["3@0.2s bias=1", "5-6 noise=1", "8@0.9s bias=1"], "cut": "router:0-router:1@0.4s"}
    page = shown(open_report, tmp_path, 0.5, backbone="ring", backbone_delay="1ms", **faults)
    assert page.inner_text("#down") == "Cables down: 0-1. Links down: 0-1. Lying: 3. Corrupt: 5-6."
    marks = ("#graph .agent.lying", "#graph .link.lying", "#backbone .router", "#backbone .link.down")
    assert [page.locator(mark).count() for mark in marks] == [1, 1, 10, 1]


@pytest.mark.slow
def test_the_graph_in_force(open_report, tmp_path):
    page = shown(open_report, tmp_path, 0.3, switching={"every": "200ms", "graphs": ["ring", "path"]})
    assert page.locator("#graph .link.absent").count() == 1
    page.fill("#slider", "500")
    assert page.locator("#graph .link.absent").count() == 0
