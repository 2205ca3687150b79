"""AC physics and the estimate on nine buses, against figures that were computed separately."""

from functools import cache

import numpy as np
import pytest

from gridgossip.agents.pmu import Frame
from gridgossip.grid.market.ac import AcGrid, ac_optimum
from gridgossip.grid.market.clearing import clear
from gridgossip.grid.market.estimation import UnidentifiableError, estimate
from gridgossip.grid.market.lines import circuits_of, with_impedances, without
from gridgossip.grid.market.sensitivities import dc_sensitivities
from gridgossip.grid.power_flow import solve_power_flow
from gridgossip.protocols.measured_dispatch.plant import Stage
from gridgossip.protocols.measured_dispatch.window import Window
from gridgossip.protocols.real_time.system import MarketSystem

SYSTEM = MarketSystem(case="case9", limits={"5-6": 20})
CASE, LINES, OFFERS = SYSTEM.case, SYSTEM.lines, dict(SYSTEM.offers())
GRIDS = {"intact": CASE, "outage": without(CASE, circuits_of(CASE, "6-7"))}
LOADS, LIMITS = CASE.buses.load_mw, np.array([line.limit_mw for line in LINES])
BUSES = np.array([1, 2, 3, 5, 7, 9])
LINE_5_6 = 2
AC_OPTIMA = {
    "intact": ([152.672, 123.086, 42.358], [38.588, 22.125, 11.378, 45.773, 17.812, 33.657]),
    "outage": ([124.039, 175.118, 20.208], [32.289, 30.970, 5.951, 33.120, 31.609, 32.679]),
}
MODEL_DISPATCH = [149.9386, 123.6499, 41.4115]
slow = pytest.mark.slow


@cache
def stage(grid, physics="ac"):
    return Stage(CASE, GRIDS[grid], LINES, physics)


def net(dispatch):
    return np.pad(dispatch, (0, 6)) - LOADS


def frames(rng, count, grid="intact", dispatch=AC_OPTIMA["intact"][0], physics="ac", buses=BUSES):
    """Injections at `buses` and flows on all lines, a row for each frame."""
    swings = np.isin(CASE.buses.number, buses) * rng.normal(size=(count, 9))
    injections, flows = map(
        np.array, zip(*map(stage(grid, physics).flow, net(dispatch) + swings), strict=True)
    )
    return injections[:, buses - 1], flows


def dispatch_on(injections, flows, weights=None, buses=BUSES):
    return clear(estimate(buses, 1, LIMITS, injections, flows, weights), LOADS[buses - 1], OFFERS)


def error(clearing, grid="intact"):
    """The larger error of the LMPs at buses 3 and 7."""
    return abs(clearing.lmp - AC_OPTIMA[grid][1])[[2, 4]].max()


@pytest.mark.parametrize("grid", GRIDS)
def test_fast_power_flow_agrees_with_newton(grid):
    ac = AcGrid(GRIDS[grid], LINES)
    for dispatch in ([0, 163, 85], [0, 20, 200], [0, 250, 10]):
        injections, flows = ac.flow(net(dispatch))
        expected = solve_power_flow(GRIDS[grid], dispatch, tolerance_pu=1e-11)
        assert flows == pytest.approx(expected.from_mva.real, abs=1e-6)
        assert injections.sum() == pytest.approx(expected.loss_mw, abs=1e-6)


@pytest.mark.parametrize(
    ("grid", "dc", "ac"),
    [
        ("intact", [-0.3613, -0.6152, 0.1351, -0.4671, -0.1249], [-0.357, -0.604, 0.138, -0.465, -0.126]),
        ("outage", [0, -1, 0, 0, 0], [0, -0.986, -0.001, 0, 0]),
    ],
)
def test_shift_factors_and_the_ac_optimum(grid, dc, ac):
    active = BUSES[1:] - 1
    assert dc_sensitivities(GRIDS[grid], LINES).shift_factors[LINE_5_6, active] == pytest.approx(dc, abs=1e-4)
    best = ac_optimum(GRIDS[grid], LINES, OFFERS)
    assert best.network.shift_factors[LINE_5_6, active] == pytest.approx(ac, abs=2e-3)
    assert list(best.dispatch.values()) == pytest.approx(AC_OPTIMA[grid][0], abs=1e-3)
    assert best.lmp[BUSES - 1] == pytest.approx(AC_OPTIMA[grid][1], abs=1e-3)


def test_ac_prices_are_the_marginal_cost_of_load():
    def cost(mw):  # a fixed negative output at bus 4, which has no load of its own
        extra = OFFERS["G1"]._replace(bus=4, pmin_mw=-mw, widths_mw=np.empty(0), prices=np.empty(0))
        return ac_optimum(CASE, LINES, OFFERS | {"extra": extra}).cost

    assert ac_optimum(CASE, LINES, OFFERS).lmp[3] == pytest.approx((cost(0.05) - cost(-0.05)) / 0.1, abs=1e-3)


def test_what_a_wrong_model_does_to_the_true_flow():
    assert stage("outage", "dc").line_flows(net(MODEL_DISPATCH))[LINE_5_6] == pytest.approx(-41.41, abs=5e-3)
    assert stage("outage").line_flows(net(MODEL_DISPATCH))[LINE_5_6] == pytest.approx(-40.72, abs=5e-3)
    wrong = clear(dc_sensitivities(with_impedances(CASE, {"8-9": 1.2}), LINES), LOADS, OFFERS)
    flows = stage("intact", "dc").line_flows(net(list(wrong.dispatch.values())))
    assert flows[LINE_5_6] == pytest.approx(-18.08, abs=5e-3)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("buses", [BUSES, np.arange(1, 10)], ids=["active buses", "all buses"])
def test_one_dc_frame_for_each_bus_gives_the_true_prices(grid, buses):
    measured = frames(np.random.default_rng(0), len(buses), grid, physics="dc", buses=buses)
    true = stage(grid, "dc").optimum(OFFERS).lmp[buses - 1]
    assert dispatch_on(*measured, buses=buses).lmp == pytest.approx(true, abs=1e-6)


def test_a_window_of_too_low_a_rank_gives_no_estimate():
    rng = np.random.default_rng(0)
    injections, flows = frames(rng, 50, physics="dc")
    with pytest.raises(UnidentifiableError, match="6 complete time stamps are needed, and there are 5"):
        dispatch_on(injections[:5], flows[:5])
    everywhere = np.zeros((50, 9))
    everywhere[:, BUSES - 1] = injections
    with pytest.raises(UnidentifiableError, match="8 buses vary in 5 independent ways"):
        dispatch_on(everywhere, flows, buses=np.arange(1, 10))


@pytest.mark.parametrize(("deviation", "noise"), [(1e-12, 0), (0.1, 0.1)], ids=["rounding", "noise"])
def test_noise_alone_has_full_rank_but_identifies_nothing(deviation, noise):
    rng = np.random.default_rng(0)
    injections, flows = 100 + rng.normal(0, deviation, (301, 6)), rng.normal(0, deviation, (301, 9))
    assert np.linalg.matrix_rank(np.diff(injections, axis=0), rtol=1e-8) == 6
    with pytest.raises(UnidentifiableError, match="vary in 0 independent ways"):
        estimate(BUSES, 1, LIMITS, injections, flows, noise_mw=noise)


def test_a_change_of_set_points_does_not_tilt_the_fit():
    rng = np.random.default_rng(0)
    before, after = frames(rng, 2, dispatch=[0, 163, 85]), frames(rng, 299)
    assert error(dispatch_on(*map(np.vstack, zip(before, after, strict=True)))) < 0.02


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 50), marks=slow)], ids=["one", "many"])
def test_four_rounds_of_ac_frames_reach_the_ac_optimum(grid, seeds):
    for seed in seeds:
        rng, dispatch = np.random.default_rng(seed), MODEL_DISPATCH
        for _ in range(4):
            clearing = dispatch_on(*frames(rng, 301, grid, dispatch))
            dispatch = list(clearing.dispatch.values())
        assert dispatch == pytest.approx(AC_OPTIMA[grid][0], abs=0.05)
        assert clearing.lmp == pytest.approx(AC_OPTIMA[grid][1], abs=0.03)
        assert stage(grid).line_flows(net(dispatch))[LINE_5_6] == pytest.approx(-20, abs=0.01)


@cache
def pool():
    """Independent frames around the optimum. Any choice of them, in any order, is a fair window."""
    return frames(np.random.default_rng(0), 6000)


def windows(count, seeds=50):
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        chosen = rng.choice(6000, count, replace=False)
        yield rng, *(table[chosen] for table in pool())


def assert_median(clearings, expected):
    assert expected / 2 < np.median([error(clearing) for clearing in clearings]) < expected * 2


@pytest.mark.parametrize(
    ("noise", "count", "median"),
    [
        (0.01, 301, 0.063),
        *(pytest.param(0, *row, marks=slow) for row in [(6, 0.033), (11, 0.014), (61, 0.006), (301, 0.003)]),
        *(pytest.param(0.01, *row, marks=slow) for row in [(61, 0.13), (3001, 0.020)]),
        *(pytest.param(0.1, *row, marks=slow) for row in [(61, 1.3), (301, 0.56), (3001, 0.20)]),
    ],
)
def test_error_by_noise_and_window(noise, count, median):
    noisy = ([table + rng.normal(0, noise, table.shape) for table in pair] for rng, *pair in windows(count))
    assert_median((dispatch_on(*pair) for pair in noisy), median)


def test_noise_shrinks_shift_factors_and_inflates_loss_factors():
    rng = np.random.default_rng(0)
    injections, flows = frames(rng, 20000, physics="dc")
    fitted = estimate(BUSES, 1, LIMITS, injections + rng.normal(0, 0.5, injections.shape), flows)
    assert fitted.shift_factors[LINE_5_6, 2] == pytest.approx(-0.6152 * 0.8, abs=0.01)
    assert fitted.loss_factors[1:] == pytest.approx(0.2, abs=0.02)


def through_window(injections, flows, arrives):
    window, everywhere = Window(CASE, LINES, BUSES, len(flows)), np.zeros((len(flows), 9))
    everywhere[:, BUSES - 1] = injections
    for bus in range(1, 10):  # all of one PMU's frames arrive before any of the next one's
        own = flows[:, CASE.branches.from_bus == bus]
        for stamp in np.flatnonzero(arrives[:, bus - 1]).tolist():
            window.add(f"PMU{bus}", Frame(stamp, everywhere[stamp, bus - 1], own[stamp]))
    return window.complete()


def test_the_window_aligns_by_stamp_and_drops_what_is_incomplete():
    injections, flows = frames(np.random.default_rng(0), 10)
    arrives = np.ones((10, 9), bool)
    arrives[3, 2] = arrives[7, 7] = False
    stamps, *aligned = through_window(injections, flows, arrives)
    assert stamps.tolist() == [0, 1, 2, 4, 5, 6, 8, 9]
    assert aligned[0] == pytest.approx(injections[stamps])
    assert aligned[1] == pytest.approx(flows[stamps])


def test_the_window_needs_only_the_pmus_that_matter_and_forgets_old_stamps():
    window = Window(CASE, [LINES[LINE_5_6]], np.array([1]), length=3)
    for stamp in range(5):
        window.add("PMU1", Frame(stamp, 1.0, np.zeros(1)))
    assert window.silent() == ["PMU5"]
    for stamp in (1, 2, 4):
        window.add("PMU5", Frame(stamp, 0.0, np.array([7.0])))
    stamps, _, flows = window.complete()
    assert (stamps.tolist(), flows.tolist()) == ([2, 4], [[7], [7]])


@slow
@pytest.mark.parametrize(("rate", "dropped", "held"), [(0.05, 0.003, 2.3), (0.2, 0.007, 4.8)])
def test_lost_frames_cost_little_unless_old_values_fill_the_gaps(rate, dropped, held):
    right, wrong = [], []
    for rng, injections, flows in windows(301):
        arrives = rng.random((301, 9)) > rate
        right.append(dispatch_on(*through_window(injections, flows, arrives)[1:]))
        latest = np.maximum.accumulate(arrives * np.arange(301)[:, None])
        stale_injections = np.take_along_axis(injections, latest[:, BUSES - 1], axis=0)
        stale_flows = np.take_along_axis(flows, latest[:, CASE.branches.from_bus - 1], axis=0)
        wrong.append(dispatch_on(stale_injections, stale_flows))
    assert_median(right, dropped)
    assert_median(wrong, held)


@slow
@pytest.mark.parametrize(("late", "median", "share"), [(1, 12.3, -0.5), (2, 11.4, 0)])
def test_frames_paired_by_arrival_would_ruin_the_prices(late, median, share):
    clearings = []
    for _, injections, flows in windows(301):
        injections[:, 2], flows[:, 3] = np.roll(injections[:, 2], late), np.roll(flows[:, 3], late)
        clearings.append(dispatch_on(injections, flows))
    assert_median(clearings, median)
    factor = np.mean([clearing.network.shift_factors[LINE_5_6, 2] for clearing in clearings])
    assert factor == pytest.approx(-0.604 * share, abs=0.03)


@slow
@pytest.mark.parametrize(
    ("window", "forget", "least", "most"),
    [(61, 1, 61, 61), (301, 1, 230, 301), (2000, 0.95, 40, 100), (2000, 0.99, 80, 260)],
)
def test_frames_until_the_prices_track_an_outage(window, forget, least, most):
    needed = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        injections, flows = map(np.vstack, zip(frames(rng, 600), frames(rng, 331, "outage"), strict=True))
        for after in range(331, 0, -10):
            kept = slice(max(0, 600 + after - window), 600 + after)
            weights = forget ** np.arange(len(flows[kept]))[::-1]
            if error(dispatch_on(injections[kept], flows[kept], weights), "outage") > 1:
                needed.append(after + 10)
                break
    assert len(needed) == 10
    assert least <= np.median(needed) <= most
