import pytest

import gridgossip
from tests.opf.cases import scenario


@pytest.mark.parametrize("loss", [0, 0.3])
def test_neighbours_read_each_others_supply_curve_and_load(loss):
    first = gridgossip.run(scenario("case14", 2), observer="2", loss=loss).privacy_table.loc["1"]
    # G1 and G2 set the price, with a = 0.0430293 and 0.25 and b = 20, and the load is 171.3 MW.
    assert first.loc[["slope", "intercept"], "truth"].tolist() == pytest.approx([13.62, -443.7], rel=1e-4)
    assert first["recovered"].to_dict() == {"load": False, "slope": True, "intercept": True}

    second = gridgossip.run(scenario("case14", 2), observer="1", loss=loss).privacy_table.loc["2"]
    assert second.loc["load", "estimate"] == pytest.approx(87.7, abs=1e-4)


def test_an_export_needs_every_edge_of_the_area():
    result = gridgossip.run(scenario("case30", "area"), tap=["1>2", "1>3", "2>3"])
    rows = result.privacy_table
    assert rows.loc["1", "slope"]["relative_error"] < 0.1
    assert 0 < rows.loc["1", "load"]["low"] < rows.loc["1", "load"]["truth"]
    assert set(rows.loc[["2", "3"], "finding"]) == {"not identified"}
    assert "every edge of 2, 3" in result.privacy["notes"][0]


def test_a_listener_who_hears_nothing_claims_nothing():
    result = gridgossip.run(scenario("case14", 2), tap="1-2", loss=1)
    assert set(result.privacy_table["finding"]) == {"not identified"}
