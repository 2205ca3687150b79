"""What a case's tables mean, and the `Grid` that they become."""

import json
import math

import numpy as np
import pytest
from pypower.api import case9, case24_ieee_rts, case30pwl, case30Q, case57, case300

from gridgossip.errors import InputError
from gridgossip.grid.case import describe
from gridgossip.grid.cost_curves import PiecewiseCurve, PolynomialCurve, from_gencost
from gridgossip.grid.matrices import to_pypower
from gridgossip.inputs.case_tables import from_tables, to_json


def odd_case():
    """Buses out of order, one of them isolated; two slacks; a generator and a branch out of service."""
    buses = [(70, 3, 0), (5, 1, 40), (900, 4, 7), (12, 3, 2)]
    generators = [(70, 0, 50, 0), (70, 1, math.inf, -math.inf), (900, 1, 9, 0), (12, 1, 30, -10)]
    branches = [(70, 5, 0, 0, 1), (5, 900, 0, 0, 1), (70, 12, 0, 0, 0), (12, 5, 25, 0.95, 1)]
    return {
        "baseMVA": 100,
        "bus": [[number, kind, load, 1, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9] for number, kind, load in buses],
        "bus_name": ["Süd ", "Nord", "Insel", "Ost"],
        "gen": [[bus, 0, 0, 9, -9, 1, 100, on, pmax, pmin] for bus, on, pmax, pmin in generators],
        "branch": [[a, b, 0.01, 0.1, 0, rating, 0, 0, tap, 0, on] for a, b, rating, tap, on in branches],
        "gencost": [[2, 0, 0, 2, price, 0] for price in range(1, 9)],
        "dcline": [[70, 12, 1], [70, 5, 0]],
    }


def test_keeps_what_is_in_service_under_its_own_numbers():
    grid = from_tables(odd_case(), "odd")
    assert grid.buses.number.tolist() == [70, 5, 12]
    assert grid.buses.name == ("Süd", "Nord", "Ost")
    assert grid.generators.names == ["G2", "G4"]
    assert grid.generators.pmin_mw.tolist() == [-math.inf, -10]
    assert grid.generators.cost == (PolynomialCurve((2, 0)), PolynomialCurve((4, 0)))
    assert grid.generators.reactive_cost == (PolynomialCurve((6, 0)), PolynomialCurve((8, 0)))
    assert grid.branches.position.tolist() == [1, 4]
    assert grid.branches.rating_mva.tolist() == [math.inf, 25]
    assert grid.branches.tap.tolist() == [1, 0.95]
    assert sorted(map(sorted, grid.graph().edges)) == [[5, 12], [5, 70]]
    facts = describe(grid)
    assert (facts["load_mw"], facts["slack_buses"]) == (42, [70, 12])
    assert "has 1 in service" in facts["notes"][0]


def test_looks_up_buses_and_lines():
    grid = from_tables(odd_case(), "odd")
    assert grid.index([12, 70]).tolist() == [2, 0]
    assert grid.index(5) == 1
    assert (grid.line("12-5"), grid.line("5 - 12")) == ((1, 1), (1, -1))
    for line, cause in [("70-12", "joined to: 5"), ("5-900", "no bus 900"), ("5", "not a line")]:
        with pytest.raises(InputError, match=cause):
            grid.line(line)
    with pytest.raises(InputError, match="no bus 6 "):
        grid.index(6)


def test_angle_limits_are_kept_and_checked():
    case = case9()
    case["branch"][:4, 11:13] = [[-4, 4], [0, 0], [0, 360], [-400, 10]]
    grid = from_tables(case, "case9")
    assert grid.branches.angle_min_deg[:5].tolist() == [-4, -math.inf, 0, -math.inf, -math.inf]
    assert grid.branches.angle_max_deg[:5].tolist() == [4, math.inf, math.inf, 10, math.inf]
    assert from_tables(to_json(grid), "case9") == grid
    assert grid.broken_angle_limits([4, 0, 0, 0, 0, 0, 0, 0, 0]) == []
    assert grid.broken_angle_limits([5, 0, 0, 0, 0, 2, 0, 0, 0]) == [
        "5-6 (-2°, limit 0°)",
        "1-4 (5°, limit 4°)",
    ]


def test_parallel_circuits_are_never_taken_for_one():
    grid = from_tables(case57(), "case57")
    assert grid.circuits("18-4") == [(18, -1), (19, -1)]
    with pytest.raises(InputError, match="2 parallel branches"):
        grid.line("4-18")


def test_a_grid_shares_nothing_that_can_change():
    case = case9()
    grid = from_tables(case, "case9")
    case["bus"][4, 2] = 0
    to_pypower(grid)["bus"][4, 2] = 0
    with pytest.raises(ValueError, match="read-only"):
        grid.buses.load_mw[4] = 0
    assert grid.buses.load_mw[4] == 90
    assert grid != from_tables(case, "case9")


@pytest.mark.parametrize("make", [odd_case, case24_ieee_rts, case30pwl, case30Q, case300])
def test_round_trip_through_strict_json(make):
    grid = from_tables(make(), "grid")
    assert from_tables(json.loads(json.dumps(to_json(grid), allow_nan=False)), "grid") == grid


def test_pypower_tables_come_back_as_they_were():
    original = case30Q()
    case = to_pypower(from_tables(original, "case30Q"))
    for key, width in [("bus", 13), ("gen", 10), ("branch", 6), ("gencost", 7)]:
        np.testing.assert_array_equal(case[key][:, :width], original[key][:, :width])


@pytest.mark.parametrize("costs", [None, []])
def test_a_case_may_have_no_costs(costs):
    grid = from_tables(case9() | {"gencost": costs}, "case9")
    assert grid.generators.cost == (None, None, None)
    assert "gencost" not in to_pypower(grid)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("bus", 3, 0, 70, "bus row 4: BUS_I is 70. An earlier"),
        ("bus", 1, 1, 7, "bus row 2: BUS_TYPE"),
        ("bus", 3, 2, math.nan, "bus row 4: PD is nan"),
        ("bus", 3, 2, math.inf, "bus row 4: PD is inf"),
        ("bus", 3, 6, 1.5, "bus row 4: BUS_AREA is 1.5"),
        ("bus", 3, 2, "ten", "bus must hold real numbers"),
        ("gen", 3, 0, 13, "gen row 4: GEN_BUS is 13"),
        ("gen", 3, 9, 31, "gen row 4: PMIN is 31"),
        ("gen", 3, 7, math.nan, "gen row 4: GEN_STATUS"),
        ("branch", 3, 1, 12, "branch row 4: T_BUS is 12"),
        ("branch", 3, 5, -1, "branch row 4: RATE_A"),
        ("branch", 3, 10, 2, "branch row 4: BR_STATUS"),
        ("gencost", 3, 0, 3, "gencost row 4: the cost model"),
        ("gencost", 3, 3, 3, "gencost row 4: NCOST is 3"),
    ],
)
def test_bad_cells_are_named(table, row, column, value, message):
    case = odd_case()
    case[table][row][column] = value
    with pytest.raises(InputError, match=message):
        from_tables(case, "odd")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"baseMVA": 0}, "baseMVA must be"),
        ({"branch": None}, "no branch"),
        ({"bus": []}, "no bus in service"),
        ({"gen": [[70, 0, 0]]}, "10 or more columns"),
        ({"gencost": [[2, 0, 0, 1, 1]] * 3}, "3 rows for 4 generators"),
        ({"bus_name": ["one"]}, "1 names for 4 buses"),
        ({"gen_position": [1, 1, 2, 3]}, "gen_position"),
        ({"bus3p": [[1, 3]]}, "three-phase"),
        ({"branch_g": [1, 0, 0, 0]}, "pandapower network itself"),
    ],
)
def test_bad_tables_are_named(change, message):
    with pytest.raises(InputError, match=message):
        from_tables(odd_case() | change, "odd")


def test_slopes_that_fall_by_rounding_are_mended():
    curve = from_gencost([1, 0, 0, 4, 0, 0, 10, 100.00001, 20, 200, 30, 400])
    assert curve == PiecewiseCurve(((0, 0), (20, 200), (30, 400)))


@pytest.mark.parametrize(
    ("points", "cause"), [([0, 0, 10, 101, 20, 200], "falls at 10 MW"), ([0, 0, 20, 200, 10, 100], "rising")]
)
def test_a_piecewise_cost_must_be_convex_and_in_order(points, cause):
    with pytest.raises(InputError, match=cause):
        from_gencost([1, 0, 0, 3, *points])
