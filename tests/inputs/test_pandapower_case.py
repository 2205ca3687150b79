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
