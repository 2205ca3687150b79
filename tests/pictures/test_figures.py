"""The figures show the run's own numbers."""

import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.tri import LinearTriInterpolator, Triangulation

import gridgossip
from gridgossip import InputError
from gridgossip.charts import Chart, Curve
from gridgossip.grid.market.fleet import Fleet
from gridgossip.protocols.aggregation.charts import _corners, _underside


def legend(figure):
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    return [text.get_text() for one in legends for text in one.get_texts()]


def chart(result, name):
    return next(chart for chart in result.pictures.charts if chart.name == name)


@pytest.mark.slow
def test_the_error_is_drawn_with_its_tolerance_and_the_cut(headline):
    figure = headline.plot("error")
    (axes,) = figure.axes
    error, tolerance = axes.lines
    np.testing.assert_array_equal(error.get_xydata(), headline.trace[["time_s", "error"]])
    assert tolerance.get_ydata()[0] == 1e-3
    assert set(axes.collections[0].get_paths()[0].vertices[:, 0]) == {1, 5}
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_yscale()) == ("Time (s)", "Error (MW)", "log")
    assert legend(figure) == ["Tolerance", "Cut of G1-G2"]
    figure.draw_without_rendering()
    assert axes.child_axes[0].get_xlim() == pytest.approx(np.multiply(axes.get_xlim(), 100))  # 10 ms a round


def test_rounds_get_their_own_panel_when_a_fault_holds_them_up():
    result = gridgossip.run("consensus-ring", params={"timing": "lockstep"}, cut="0-1@0.1s..1s")
    by_round, by_time = result.plot("error").axes
    assert by_round.lines[0].get_xydata()[-1].tolist() == [result.rounds, result.error]
    assert by_time.lines[0].get_xydata()[-1].tolist() == [result.sim_time_s, result.error]


def test_an_error_of_zero_stays_on_the_page():
    result = gridgossip.run("consensus-ring", params={"operation": "max"})
    (axes,) = result.plot("error").axes
    assert result.error == 0
    assert axes.get_ylim()[0] < 0 < result.trace["error"].max() < axes.get_ylim()[1]


def test_the_dispatch_stands_beside_the_optimum(headline):
    price, outputs = headline.plot("dispatch").axes
    assert price.lines[0].get_ydata()[-1] == headline.solution["price"]
    for line, part in zip(outputs.lines, (headline.solution, headline.reference), strict=True):
        assert line.get_ydata().tolist() == list(part["dispatch"].values())
    assert [bar.get_y() + bar.get_height() for bar in outputs.patches] == [80, 90, 70, 70, 80, 80]


@pytest.mark.slow
def test_plot_has_every_figure_and_fits_a_column(headline):
    assert list(headline.figures) == ["error", "trajectories", "dispatch", "balance"]
    figure = headline.plot(width=3.5)
    assert (len(figure.axes), figure.get_figwidth()) == (6, 3.5)
    assert figure._repr_png_().startswith(b"\x89PNG")
    page = figure.bbox.padded(1)
    for axes in figure.axes:
        assert all(page.contains(*corner) for corner in axes.get_tightbbox().corners())


def test_bad_requests_are_refused(headline):
    with pytest.raises(InputError, match="Did you mean 'dispatch'"):
        headline.plot("dispach")
    with pytest.raises(InputError, match="inches"):
        headline.plot(width=0)
    with pytest.raises(InputError, match="names its files"):
        Chart("../outside", "", [])
    with pytest.raises(InputError, match="one y for each x"):
        Curve("price", [1, 2], [1])


def test_names_are_not_read_as_formulas():
    names = ["$a$", r"$\oops{$", "_hidden", "<&>"]
    result = gridgossip.run("consensus-ring", system={"values": dict(zip(names, range(4), strict=True))})
    result.plot("trajectories").savefig(svg := io.BytesIO(), format="svg")
    assert set(names) <= set(ElementTree.fromstring(svg.getvalue()).itertext())


@pytest.mark.slow
def test_leakage_is_drawn_on_the_graph():
    result = gridgossip.run("ieee30-lossless", observer="G2", tap="G4-G5")
    figure = result.plot("leakage")
    assert {"Observer", "Tapped link"} <= set(legend(figure))
    (axes,) = figure.axes
    places = {text.get_text(): tuple(text.xy) for text in axes.texts}
    links, observer, *_, taps = axes.collections
    assert len(links.get_segments()) == 6
    assert tuple(observer.get_offsets()[0]) == places["G2"]
    assert set(map(tuple, taps.get_segments()[0])) == {places["G4"], places["G5"]}


def test_the_price_parts_add_up_along_the_feeder():
    result = gridgossip.run("feeder33-congested")
    whole, parts, *_ = (panel.marks for panel in chart(result, "prices").panels)
    price, energy, *others = (pd.Series(mark.y, mark.x).dropna() for mark in (*whole, *parts))
    np.testing.assert_allclose(energy + sum(others), price)
    assert price[32] == pytest.approx(result.solution["price_p"]["G2"], abs=1e-3)  # at bus 33
    assert np.isnan(whole[0].y).sum() == 3  # the feeder's three laterals
    last = result.agent_errors.iloc[-1]
    gap = max(abs(result.solution[key]["G2"] - result.reference[key]["G2"]) for key in "pq")
    assert (last["error.G2"], np.isnan(last["error.DSO"])) == (gap, True)


def test_the_aggregators_cycle_is_drawn():
    result = gridgossip.run("aggregation-4bus", params={"bid": "factors", "factors": "estimate"})
    _, cost, flow, _ = chart(result, "cycle").panels
    assert cost.marks[0].y == pytest.approx([128, 140] * 4) or cost.marks[0].y == pytest.approx(
        [140, 128] * 4
    )
    assert (max(flow.marks[0].y), flow.marks[-1].y) == (pytest.approx(12), [10])


def test_the_award_lies_on_the_bid_surface():
    result = gridgossip.run("aggregation-4bus", params={"intervals": 1})
    axes, scale = result.plot("bids").axes
    assert axes.lines[0].get_xdata().tolist() == [result.solution["intervals"][0]["awards"]["A"]]
    assert (axes.get_ylabel(), scale.get_ylabel()) == ("Own flow on 2-3 (MW)", r"Cost (\$/h)")


@pytest.mark.parametrize("seed", range(3))
def test_the_bid_surface_is_the_least_cost_by_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    factors = rng.uniform(-1, 1, 4)[[0, 1, 2, 3, 0, 1]]  # some DERs share a bus
    fleet = Fleet(
        np.arange(6), rng.uniform(5, 30, 6), rng.uniform(0, 1, 6), rng.uniform(2, 5, 6), factors[None]
    )
    points = _corners(fleet)
    surface = LinearTriInterpolator(Triangulation(*points.T[:2], _underside(points)), points[:, 2])
    for outputs in rng.uniform(fleet.pmin_mw, fleet.pmax_mw, (5, 6)):
        output, flow, _ = fleet.effects @ outputs
        assert float(surface(output, flow)) == pytest.approx(fleet.prices @ fleet.deliver(output, [flow]))


def test_measured_prices_stand_beside_the_true_ones():
    result = gridgossip.run("pmu9-outage", params={"physics": "dc", "duration": 70})
    by_bus, errors, _ = chart(result, "lmp").panels
    measured, _, true = by_bus.marks
    assert (measured.y, true.y) == ([*result.solution["lmp"].values()], [*result.reference["lmp"].values()])
    assert errors.marks[0].y[-1] == result.error
    assert errors.marks[1].y[-1] > 1  # the model never learns of the outage


def test_a_sweep_has_bands_and_heat_maps():
    rows = [
        (delay, method, seed, setting, "converged" if seed or not delay else "stalled", 100 * setting + seed)
        for setting, (method, delay) in enumerate([("a", 0.1), ("a", 0), ("b", 0.1), ("b", 0)])
        for seed in range(21)
    ]
    runs = pd.DataFrame(rows, columns=["delay", "method", "seed", "setting", "status", "rounds"])
    runs = runs.assign(error=1e-9, sim_time_s=1.0, messages=1)
    share, _, rounds, _ = gridgossip.plot_sweep(runs, "curves").axes
    assert share.get_xlabel().startswith("delay (s)")
    assert share.lines[0].get_xydata().tolist() == [[0, 1], [0.1, 20 / 21]]
    assert rounds.lines[1].get_ydata().tolist() == [310, 210.5]
    band = rounds.collections[1].get_paths()[0].vertices
    assert set(band[band[:, 0] == 0, 1]) == {301, 319}
    cells = gridgossip.plot_sweep(runs, "heat-maps").axes[2].collections[0].get_array()
    assert cells.tolist() == [[110, 10.5], [310, 210.5]]
    with pytest.raises(InputError, match="no figure 'heat-maps'"):
        gridgossip.plot_sweep(runs[runs["method"] == "a"], "heat-maps")
    with pytest.raises(InputError, match="does not vary 'loss'"):
        gridgossip.plot_sweep(runs, x="loss")
