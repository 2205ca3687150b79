"""Nothing is cut, nothing is empty, and what matters comes first."""

import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import gridgossip
from gridgossip.analysis.replay import Replay
from gridgossip.charts import Chart, Curve, Panel
from gridgossip.protocols.zonal.charts import zonal_charts
from gridgossip.reports.plots.figures import drawing_of, figure_of
from gridgossip.reports.plots.graph import draw_links
from gridgossip.reports.plots.style import WIDE, short
from tests.pictures.test_figures import legend

# The cells whose text reaches beyond their box or the window, or whose number is split over lines.
CLIPPED = """() => [...document.querySelectorAll("th, td")].filter((cell) => {
  const text = document.createRange();
  text.selectNodeContents(cell);
  const box = (cell.closest(".scroll") ?? document.body).getBoundingClientRect();
  const lines = [...text.getClientRects()];
  return lines.some((line) => line.left < box.left - 1 || line.right > Math.min(box.right, innerWidth) + 1) ||
    (lines.length > 1 && Number.isFinite(Number(cell.textContent)));
}).map((cell) => cell.textContent)"""


def a_run(folder, cli):
    values = {f"substation_north_east_{k}": 1e9 * k for k in range(5)}
    result = gridgossip.run("consensus-ring", system={"values": values}, observer=next(iter(values)))
    assert "The error is relative to the largest input." in result.reason
    result.save(folder, figures="none")


def a_sweep(folder, cli):
    gridgossip.sweep("consensus-ring", {"loss": [0, 0.3]}, seeds=2, workers=1, out=folder, progress=False)
    assert cli("report", str(folder), "--figures", "none").code == 0


def a_comparison(folder, cli):
    gridgossip.compare("ieee30-lossless", ["tracking"], seeds=1, workers=1, out=folder, progress=False)
    assert cli("report", str(folder), "--figures", "none").code == 0


def an_audit(folder, cli):
    folder.mkdir()
    shutil.copy(Path(__file__).parents[1] / "data" / "audit-1" / "one.json", folder / "audit.json")
    assert cli("report", str(folder), "--figures", "none").code == 0


@pytest.mark.slow
@pytest.mark.parametrize("write", [a_run, a_sweep, a_comparison, an_audit])
def test_no_cell_is_clipped_on_a_desktop_or_a_phone(write, open_report, cli, tmp_path):
    write(tmp_path / "out", cli)
    page = open_report(tmp_path / "out")
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        page.reload()
        assert page.evaluate(CLIPPED) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("figure img").first.bounding_box()["width"] >= int(96 * WIDE)  # CSS pixels
        assert page.is_visible(".sideways") == (width < 96 * WIDE)
    if write in (a_run, an_audit):
        assert page.locator("#verdict + #leakage").count() == 1
        assert page.inner_text("figcaption b") == "1. leakage"
    page.evaluate("document.querySelectorAll('.scroll').forEach((box) => box.className = 'scroll')")
    assert page.evaluate(CLIPPED), "a plain scroll box does cut these tables"


@pytest.mark.slow
def test_the_replay_opens_during_the_cut(open_report, saved):
    assert open_report(saved).inner_text("#down") == "Links down: G1-G2."


@pytest.mark.slow
def test_the_replay_opens_while_the_errors_fall_and_has_arrows(open_report, tmp_path):
    graph = nx.DiGraph([("a", "b"), ("b", "c"), ("c", "a"), ("a", "c")])
    system, params = {"values": {"a": 1, "b": 2, "c": 6}}, {"method": "push-sum"}
    result = gridgossip.run("consensus-ring", graph=graph, system=system, params=params, engine="events")
    result.save(tmp_path, figures="none")
    page = open_report(tmp_path)
    assert 1e-8 < max(map(float, page.locator("#graph .value").all_text_contents())) < 1e-2
    assert page.locator("#graph [marker-end]").count() == 2


@pytest.mark.slow
def test_a_long_solution_is_folded_and_fits_once_it_is_opened(open_report, tmp_path):
    gridgossip.run("opf118-dc").save(tmp_path, figures="none")
    page = open_report(tmp_path)
    page.set_viewport_size({"width": 390, "height": 800})
    assert not page.is_visible("#solution table")
    page.click("#solution summary")
    page.wait_for_function(f"() => ({CLIPPED})().length === 0")
    assert page.is_visible("#solution table")


def test_only_a_link_that_runs_one_way_has_an_arrow():
    replay, axes = Replay.__new__(Replay), Figure().add_subplot()
    object.__setattr__(replay, "links", [(0, 1), (1, 0), (2, 1)])
    draw_links(axes, replay, np.array([[0.0, 0], [1, 0], [1, 1]]))
    arrows = axes.collections[-1]
    assert (arrows.U.tolist(), arrows.V.tolist()) == ([0], [-1])


def test_an_empty_panel_is_left_out_and_the_others_keep_their_letters():
    panels = [Panel("y", [Curve("", [0, 1], y)], x="x") for y in ([None, None], [1, 2])]
    drawing = drawing_of(Chart("two", "Two.", panels))
    assert [axes.get_xlabel() for axes in figure_of([drawing]).axes] == ["x\n(b)"]
    assert drawing.caption == "Two. Left out for lack of values: (a)."


def test_a_long_name_keeps_its_middle():
    assert short("Substation north east seven", 14).split() == ["Substation", "north", "east", "seven"]


@pytest.mark.slow
def test_what_binds_on_a_feeder_is_named():
    figure = gridgossip.run("feeder33-congested").plot("feeder")
    assert "A voltage limit binds at bus 22" in figure.axes[0].get_xlabel()
    assert "Line 32-33 binds" in figure.axes[1].get_xlabel()
    assert "Line 32-33" in legend(figure)
    assert "binds" not in "".join(a.get_xlabel() for a in gridgossip.run("feeder33-free").plot("feeder").axes)


@pytest.mark.slow
def test_the_lines_that_bind_in_a_power_flow_are_named():
    names = legend(gridgossip.run("opf118-dc").plot("areas"))
    assert {"Area A", "Line 8-5", "Line 26-30", "Line 38-65"} <= set(names)


@pytest.mark.parametrize(
    ("flow", "kappa", "words"),
    [
        (-0.9, 1.5, "binds: it settles at 90%"),
        (-0.9, 1, "is the most loaded: it settles at 90%"),
        (-1.2, 1, "is overloaded: it settles at 120%"),
    ],
)
def test_the_tightest_tie_line_has_a_panel(flow, kappa, words):
    details = {"stages": [{"start_s": 0, "end_s": 9}], "cells": "AB", "tie_limits": {"1-2": 9, "3-4": 1}}
    best = {"prices": {"A": 1}, "kappa": {"A": 1, "B": kappa}, "tie_flows": {"1-2": 2, "3-4": flow}}
    panel = zonal_charts(details, {"stages": [best]}, congestion=True)[-1].panels[-1]
    assert panel.title.startswith(f"Line 3-4 {words}")
    assert (panel.marks[0].key, panel.marks[-1].y) == ("tie_flows.3-4", [-1])


@pytest.mark.slow
def test_a_brief_start_is_enlarged_and_a_liar_is_judged_by_the_honest_range():
    result = gridgossip.run("consensus-liar", engine="events")
    figure = result.plot("trajectories")
    whole, start = (axes for axes in figure.axes if axes.lines)
    assert result.convergence["time_s"] < start.get_xlim()[1] < whole.get_xlim()[1] / 4
    np.testing.assert_array_equal(start.lines[0].get_xydata()[:20], whole.lines[0].get_xydata()[:20])
    assert {"Range of honest inputs", "Lie of agent 3"} <= set(legend(figure))
    assert [line.get_ydata()[0] for line in whole.lines[-2:]] == result.details["hull"]


@pytest.mark.slow
def test_events_are_named_at_their_lines():
    (axes,) = gridgossip.run("ieee30-steps").plot("error").axes
    assert [(text.get_text(), text.xy[0]) for text in axes.texts][1:] == [("G2 leaves", 10), ("G2 joins", 15)]
    assert axes.texts[0].get_text() == "the demand becomes\n360 MW"


def test_a_count_of_zero_has_no_negative_ticks():
    panel = Panel("Secrets recovered", [Curve("", [0, 1], [0, 0])], x="x", y_from=0)
    (axes,) = figure_of([drawing_of(Chart("none", "", [panel]))]).axes
    assert axes.get_yticks().tolist() == [0, 1]


@pytest.mark.slow
def test_a_study_says_what_its_error_is_relative_to(tmp_path):
    gridgossip.sweep("consensus-ring", seeds=1, workers=1, out=tmp_path, progress=False)
    label = gridgossip.plot_sweep(tmp_path).axes[1].get_ylabel()
    assert " ".join(label.split()) == "Final error (relative to the largest input)"
