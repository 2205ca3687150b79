"""The dispatch and its LMPs, against PYPOWER, finite differences and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.ppoption import ppoption
from pypower.rundcopf import rundcopf
from pypower.rundcpf import rundcpf

from gridgossip.errors import InfeasibleError, InputError
from gridgossip.grid.costs import Piecewise, Quadratic
from gridgossip.grid.market.clearing import clear
from gridgossip.grid.market.lines import Line, circuits_of, limited_lines, with_impedances, without
from gridgossip.grid.market.offers import Offer, Stack
from gridgossip.grid.market.program import Program
from gridgossip.grid.market.sensitivities import dc_sensitivities
from gridgossip.grid.matrices import to_pypower
from gridgossip.grid.units import Unit
from gridgossip.inputs.case import load_case
from gridgossip.protocols.real_time.system import DemandRow, MarketSystem

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_GRADTOL=1e-10, PDIPM_COMPTOL=1e-10, PDIPM_COSTTOL=1e-10)
CONGESTED = {
    "case30": {"1-2": 15, "21-22": 17, "25-27": 8},
    "case118": {"8-9": 300, "38-65": 80, "89-92#1": 100},
}


def market(case, limits):
    system = MarketSystem(case=case, limits=limits)
    return dc_sensitivities(system.case, system.lines), system.case.buses.load_mw, dict(system.offers())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CONGESTED)
def test_dispatch_and_prices_agree_with_pypower(name):
    grid = load_case(name)
    ours = clear(*market(grid, CONGESTED[name]))
    case = to_pypower(grid)
    for line, limit in CONGESTED[name].items():
        (row,) = circuits_of(grid, line)
        case["branch"][row - 1, 5] = limit
    theirs = rundcopf(case, QUIET)
    assert theirs["success"]
    assert np.count_nonzero(abs(ours.line_prices) > 1e-3) >= 2
    assert ours.cost == pytest.approx(theirs["f"], rel=1e-9)
    assert list(ours.dispatch.values()) == pytest.approx(theirs["gen"][:, 1], abs=1e-5)
    assert ours.lmp == pytest.approx(theirs["bus"][:, 13], abs=1e-6)


def assert_marginal(network, loads, offers, buses, step=1e-3):
    lmp = clear(network, loads, offers).lmp
    for k in buses:
        more = step * (np.arange(len(loads)) == k)
        rise = clear(network, loads + more, offers).cost - clear(network, loads - more, offers).cost
        assert lmp[k] == pytest.approx(rise / (2 * step), abs=1e-4)


@pytest.mark.parametrize(("name", "stride"), [("case30", 3), ("case118", 17)])
def test_prices_are_the_marginal_cost_of_load(name, stride):
    network, loads, offers = market(name, CONGESTED[name])
    assert_marginal(network, loads, offers, range(1, len(loads), stride))


def test_prices_with_losses_and_every_kind_of_offer():
    network, loads, offers = market("case9", {"5-6": 20})
    network = replace(network, loss_factors=np.linspace(0, 0.04, 9), loss_offset_mw=2.0)
    offers["G1"] = Offer.of(Unit("", Piecewise([[0, 0], [100, 2000], [250, 7000]]), 10, 250), 1)
    offers["G4"] = Offer.of(Unit("", Quadratic(0, 12), 0, 15), 9)
    offers["L1"] = DemandRow(bus=7, price=30, slope=0.5, pmax=80).offer()
    clearing = clear(network, loads, offers)
    assert clearing.congestion.any()
    assert clearing.loss == pytest.approx(-clearing.energy * np.linspace(0, 0.04, 9))
    assert 30 + 0.5 * clearing.dispatch["L1"] == pytest.approx(clearing.lmp[6])  # it buys down to its price
    assert_marginal(network, loads, offers, range(9))


@pytest.mark.parametrize(
    ("change", "dispatch", "cost", "lmp"),
    [
        (
            lambda grid: grid,
            [149.9386, 123.6499, 41.4115],
            6007.126,
            [37.9865, 22.2205, 11.1458, 37.9865, 43.8827, 11.1458, 17.6060, 22.2205, 32.5389],
        ),
        (
            lambda grid: without(grid, circuits_of(grid, "6-7")),
            [118.8462, 176.1538, 20],
            6150.865,
            [31.1462, 31.1462, 5.9, 31.1462, 31.1462, 5.9, 31.1462, 31.1462, 31.1462],
        ),
        (
            lambda grid: with_impedances(grid, {"8-9": 1.2}),
            [154.4598, 120.2467, 40.2935],
            6094.175,
            [38.9812, 21.6419, 10.8719, 38.9812, 44.7152, 10.8719, 17.1544, 21.6419, 33.6834],
        ),
    ],
    ids=["intact", "outage known", "bad data"],
)
def test_model_based_dispatch_of_nine_buses(change, dispatch, cost, lmp):
    clearing = clear(*market(change(load_case("case9")), {"5-6": 20}))
    assert list(clearing.dispatch.values()) == pytest.approx(dispatch, abs=1e-3)
    assert clearing.cost == pytest.approx(cost, abs=1e-3)
    assert clearing.lmp == pytest.approx(lmp, abs=1e-3)
    assert clearing.flows_mw[2] == pytest.approx(-20)


@pytest.mark.filterwarnings("ignore")
def test_flows_with_taps_phase_shifts_and_shunts_agree_with_pypower():
    case = to_pypower(load_case("case14"))
    case["branch"][7, 9], case["bus"][8, 4] = 5.0, 3.0
    grid = load_case(case)
    network = dc_sensitivities(grid, [Line("", 1, {row: 1}) for row in grid.branches.position])
    solved, _ = rundcpf(case, QUIET)
    injections = np.bincount(grid.index(grid.generators.bus), solved["gen"][:, 1], 14) - grid.buses.load_mw
    assert network.flows(injections) == pytest.approx(solved["branch"][:, 13], abs=1e-9)
    assert injections.sum() == pytest.approx(network.loss_offset_mw)


def test_a_soft_limit_is_broken_at_its_penalty():
    network, loads, offers = market("case9", {"3-6": 5})  # G3 must give 10 MW
    with pytest.raises(InfeasibleError, match="within the line limits"):
        clear(network, loads, offers)
    clearing = clear(network, loads, offers, penalty=1000)
    assert (clearing.flows_mw[3], clearing.line_prices[3]) == pytest.approx((10, 1000))
    stack = Stack(list(offers.values()))
    assert clearing.cost == pytest.approx(stack.cost(stack.filled(np.array([*clearing.dispatch.values()]))))
    with pytest.raises(InfeasibleError, match="span 30 to 820 MW"):
        clear(network, 3 * loads, offers, penalty=1000)


def test_a_limit_on_parallel_circuits_is_on_their_sum():
    grid = load_case("case118")
    apart = [line for line in limited_lines(grid, {}) if line.name.startswith("42-49")]
    (whole,) = (line for line in limited_lines(grid, {"49-42": 50}) if line.name.startswith("42-49"))
    assert [line.name for line in (*apart, whole)] == ["42-49#1", "42-49#2", "42-49"]
    first, second, both = dc_sensitivities(grid, [*apart, whole]).shift_factors
    assert both == pytest.approx(first + second)
    with pytest.raises(InputError, match="same line"):
        limited_lines(grid, {"42-49": 50, "42-49#2": 20})


def test_damping_adds_a_square_to_any_offer():
    cost = Piecewise([[0, 0], [10, 50], [30, 250]])
    stack = Stack([Offer.of(Unit("", cost, 2, 30), 1).held_near(12, pull=0.5)])
    for output in (2, 7, 12, 25):
        assert stack.cost(stack.filled(np.array([output]))) == pytest.approx(
            cost(output) + (output - 12) ** 2 / 4
        )


@pytest.mark.parametrize("seed", range(4))
def test_integers_with_squares_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    sizes, prices = rng.uniform(1, 9, 5), rng.uniform(5, 25, 5)
    program = Program()
    on = program.variables(0, 1, prices * sizes, integer=True)
    rest = program.variables(0, 50, curvature=1)
    program.require([(on, [sizes]), (rest, [[1]])], equal_to=sizes.sum() + 3)
    choices = np.indices([2] * 5).reshape(5, -1).T
    costs = choices @ (prices * sizes) + (sizes.sum() + 3 - choices @ sizes) ** 2 / 2
    assert program.solve().cost == pytest.approx(costs.min())
