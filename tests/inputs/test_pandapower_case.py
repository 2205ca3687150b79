"""pandapower networks, against pandapower's own power flow and OPF."""

import json
import math
import sys

import numpy as np
import pytest

from gridgossip.errors import InputError
from gridgossip.grid.cost_curves import PiecewiseCurve, PolynomialCurve
from gridgossip.grid.power_flow import solve_power_flow
from gridgossip.inputs.case import load_case

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


@pytest.fixture
def pp():
    return pytest.importorskip("pandapower")


@pytest.fixture
def net(pp):
    net = pp.create_empty_network()
    for index in (40, 7, 12):
        pp.create_bus(net, 20, index=index, name=f"Bus {index}", max_vm_pu=1.1, min_vm_pu=0.9)
    pp.create_ext_grid(net, 40)
    pp.create_line_from_parameters(net, 40, 7, 1, 0.4, 0.4, 0, max_i_ka=0.2, max_loading_percent=50)
    pp.create_line_from_parameters(net, 7, 12, 1, 0.4, 0.4, 0, max_i_ka=0.2)
    pp.create_load(net, 12, p_mw=3, scaling=0.5)
    return net


@pytest.mark.parametrize(
    "name",
    ["case24_ieee_rts", "case118", "example_multivoltage", "create_cigre_network_mv", "mv_oberrhein"],
)
def test_voltages_agree_with_runpp(pp, name, tmp_path):
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    net.xward["in_service"] = False
    pp.to_json(net, str(tmp_path / "net.json"))
    grids = load_case(net), load_case(tmp_path / "net.json")
    pp.runpp(net, calculate_voltage_angles=True, numba=False)
    for grid in grids:
        own = np.isin(grid.buses.number, net.bus.index)
        result = net.res_bus.loc[grid.buses.number[own]]
        expected = result.vm_pu * np.exp(1j * np.radians(result.va_degree))
        np.testing.assert_allclose(solve_power_flow(grid).voltage_pu[own], expected, atol=1e-7)


def test_numbers_limits_and_ratings_are_the_networks_own(net):
    grid = load_case(net)
    assert dict(zip(grid.buses.number, grid.buses.load_mw, strict=True)) == {40: 0, 7: 0, 12: 1.5}
    assert grid.buses.name[grid.index(7)] == "Bus 7"
    assert grid.branches.rating_mva == pytest.approx([math.sqrt(3) * 20 * 0.1, math.inf])
    assert (grid.generators.pmax_mw.tolist(), grid.generators.cost) == ([math.inf], (None,))


def test_controllable_elements_are_generators(pp, net):
    pp.create_gen(net, 7, p_mw=1, in_service=False)
    pp.create_sgen(net, 7, p_mw=0.25)
    solar = pp.create_sgen(net, 12, p_mw=1, controllable=True, min_p_mw=0, max_p_mw=2)
    pump = pp.create_load(net, 7, p_mw=0.5, controllable=True, min_p_mw=0.1, max_p_mw=0.8)
    pp.create_pwl_cost(net, solar, "sgen", [[0, 1, 10], [1, 2, 30]])
    pp.create_poly_cost(net, pump, "load", cp1_eur_per_mw=-40)
    grid = load_case(net)
    assert grid.generators.names == ["G1", "G3", "G4"]
    assert grid.buses.load_mw.sum() == 1.5 - 0.25
    assert (grid.generators.pmin_mw[2], grid.generators.pmax_mw[2]) == (-0.8, -0.1)
    assert grid.generators.cost[1:] == (
        PiecewiseCurve(((0, 0), (1, 10), (2, 40))),
        PolynomialCurve((0, 40, 0)),
    )
    assert net.sgen.in_service.all()


def test_what_changes_is_noted(pp, net):
    pp.create_switch(net, 12, pp.create_bus(net, 20, index=50), "b")
    pp.create_load(net, 50, p_mw=1)
    pp.create_load(net, pp.create_bus(net, 20), p_mw=9)
    grid = load_case(net)
    assert grid.buses.load_mw[grid.index(12)] == grid.buses.load_mw.sum() == 2.5
    assert ["no path" in grid.notes[0], "closed switches" in grid.notes[1]] == [True, True]


def test_what_cannot_be_modelled_is_refused(pp, net):
    pp.create_dcline(net, 40, 12, 1, 0, 0, 1, 1)
    with pytest.raises(InputError, match="dcline"):
        load_case(net)


def test_a_file_cannot_make_us_import_a_module(pp, net, tmp_path, monkeypatch):
    (tmp_path / "named_in_a_file.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    data = json.loads(pp.to_json(net))
    data["_object"]["extra"] = {"_module": "named_in_a_file", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(data))
    assert len(load_case(tmp_path / "net.json").buses) == 3
    assert "named_in_a_file" not in sys.modules


def test_says_how_to_install_pandapower(monkeypatch):
    monkeypatch.setattr("gridgossip.inputs.pandapower_case.find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"pip install 'gridgossip\[pandapower\]'"):
        load_case({"_class": "pandapowerNet"})


def both_forms(pp, net):
    return load_case(net), load_case(json.loads(pp.to_json(net)))


def test_an_unknown_rating_is_no_limit(net):
    net.line["max_i_ka"] = math.nan
    assert load_case(net).branches.rating_mva.tolist() == [math.inf] * 2


def test_stored_options_are_applied(pp, net):
    cold = abs(solve_power_flow(load_case(net)).voltage_pu).min()
    net.line["temperature_degree_celsius"] = 80
    pp.set_user_pf_options(net, consider_line_temperature=True)
    grids = both_forms(pp, net)
    pp.runpp(net, numba=False)
    for grid in grids:
        assert abs(solve_power_flow(grid).voltage_pu).min() == pytest.approx(
            net.res_bus.vm_pu.min(), abs=1e-8
        )
        assert grid.notes == ()
    assert net.res_bus.vm_pu.min() < cold - 1e-4


def test_a_power_flow_that_differs_gets_a_note_with_the_cause(pp, net):
    pp.create_gen(net, 12, p_mw=0, vm_pu=1.0, min_q_mvar=0, max_q_mvar=0.01)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    for grid in both_forms(pp, net):
        assert "differs from pandapower.runpp's" in grid.notes[-1]
        assert "enforce_q_lims" in grid.notes[-1]


@pytest.mark.parametrize("version", ["3.1.0", "2.14.0"])
def test_an_older_file_with_a_controller(pp, net, version):
    from pandapower.control import ConstControl

    ConstControl(net, "load", "p_mw", 0)
    data = json.loads(pp.to_json(net))
    data["_object"] |= {"version": version, "format_version": version}
    grid = load_case(data)
    assert (grid.buses.load_mw.sum(), len(grid.notes)) == (1.5, 1)
    assert "Controllers are not run" in grid.notes[0]


def test_a_file_with_its_tables_by_column(net):
    kinds = ("bus", "line", "load", "ext_grid")
    data = {kind: json.loads(net[kind].to_json()) for kind in kinds} | {"version": "3.0.0"}
    assert solve_power_flow(load_case(data)).loss_mw == pytest.approx(
        solve_power_flow(load_case(net)).loss_mw
    )


@pytest.mark.parametrize(("square", "notes"), [(0, 0), (1, 1)])
def test_a_loads_cost_is_noted_where_pandapower_reads_it_otherwise(pp, net, square, notes):
    load = pp.create_load(net, 7, 0, controllable=True, min_p_mw=0, max_p_mw=20)
    pp.create_poly_cost(net, load, "load", -50, cp2_eur_per_mw2=square)
    grid = load_case(net)
    assert grid.generators.cost[1] == PolynomialCurve((square, 50, 0))
    assert ["load 1" in note and "pandapower's OPF differs" in note for note in grid.notes] == [True] * notes


def test_messages_name_the_networks_own_elements(pp, net):
    pp.create_sgen(net, 7, 1, controllable=True, min_p_mw=3, max_p_mw=2, index=8)
    with pytest.raises(InputError, match=r"sgen 8: .*min_p_mw"):
        load_case(net)


def test_a_market_runs_on_the_feeder_that_holds_the_ders(pp, net, start):
    head, end = pp.create_buses(net, 2, 20, index=[100, 101])
    pp.create_ext_grid(net, head)
    pp.create_line_from_parameters(net, head, end, 1, 0.4, 0.4, 0, max_i_ka=0.2)
    pp.create_load(net, end, p_mw=2)
    tie = pp.create_line_from_parameters(net, end, 12, 1, 0.4, 0.4, 0, max_i_ka=0.2)
    switch = pp.create_switch(net, 12, tie, "l", closed=False)
    pp.runpp(net, numba=False)

    def market(*buses):
        ders = [{"bus": bus, "pmax": 0.1, "price_p": 900} for bus in buses]
        return start("dso-market", {"case": net, "substation": {"price_p": 50}, "ders": ders})

    for bus, supply in zip((7, 101), net.res_ext_grid.p_mw, strict=True):
        result = market(bus)
        assert result.reference["cost"] == pytest.approx(50 * supply, rel=1e-5)
        assert "the feeder that holds the DERs" in result.warnings[-1]
    with pytest.raises(InputError, match="different feeders"):
        market(7, 101)
    net.switch.loc[switch, "closed"] = True
    with pytest.raises(InputError, match="substations at buses 40, 100"):
        market(7)
