"""The report of one run, and its short form for a notebook."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridgossip.analysis.replay import BackboneMap, Replay, Spell
from gridgossip.reports import stages, wording
from gridgossip.reports.pages.page import clip, render, scenario_part
from gridgossip.reports.pages.privacy import privacy_part

if TYPE_CHECKING:
    from gridgossip.analysis.result import ResultData

_MOST_FAULTS = 20
_MOST_DECADES = 10
_SHADES = 100


def write_run_report(result: "ResultData", folder: Path, figures: Iterable[str]) -> Path:
    from gridgossip.reports.pages.files import write_report
    from gridgossip.reports.plots.run import run_drawings

    def page(shown: list[dict[str, Any]]) -> str:
        return render(
            "run.html",
            **_summary(result, rows_per_key=60, entries=6),
            figures=shown,
            stages=stages.stage_table(result),
            assumptions=[(name, wording.value_text(value)) for name, value in result.assumptions.items()],
            faults=result.faults[:_MOST_FAULTS],
            replay=result.pictures and _replay(result, result.pictures.replay),
            privacy=result.privacy and privacy_part(result.privacy, wording.measure_of(result)),
            scenario=scenario_part(result.scenario),
        )

    leakage_first = sorted(run_drawings(result), key=lambda drawing: drawing.name != "leakage")
    return write_report(folder, leakage_first, page, figures)


def notebook_display(result: "ResultData") -> str:
    observed = wording.observed(result.privacy) if result.privacy else ""
    return render("notebook.html", **_summary(result, rows_per_key=12, entries=1), observed=observed)


def _summary(result: "ResultData", rows_per_key: int, entries: int) -> dict[str, Any]:
    rows = wording.solution_rows(result, rows_per_key, entries)
    return {"result": result, "effort": stages.totals(result) | wording.effort(result), "solution": rows}


def _replay(result: "ResultData", replay: Replay) -> dict[str, Any]:
    """What replay.js reads."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    from gridgossip.reports.plots.graph import extent_note, positions
    from gridgossip.reports.plots.style import RAMP

    table = result.agent_errors
    assert table is not None
    errors = table.reindex(columns=[f"error.{name}" for name in replay.agents]).to_numpy(float)
    sizes = errors[(errors > 0) & np.isfinite(errors)]
    highest = math.ceil(math.log10(sizes.max())) if len(sizes) else 0
    lowest = math.floor(math.log10(sizes.min())) if len(sizes) else 0
    note = extent_note(replay)
    if replay.known_until_s is not None:
        note += f" The outages are too many to keep: from {replay.known_until_s:g} s on, some are missing."
    if replay.turns and len(replay.turns.order) * replay.turns.every_s <= result.sim_time_s:
        note += f" After the first {len(replay.turns.order):,} turns of the graph, all its links are drawn."
    return {
        "names": [clip(name) for name in replay.agents],
        "points": positions(replay).round(4).tolist(),
        "links": replay.links,
        "linksDown": _rounded(replay.links_down),
        "agentsDown": _rounded(replay.agents_down),
        "agentsLying": _rounded(replay.agents_lying),
        "linksLying": _rounded(replay.links_lying),
        "backbone": replay.backbone and _backbone(replay.backbone),
        "turns": replay.turns and vars(replay.turns),
        "times": table["time_s"].tolist(),
        "rounds": table["round"].tolist(),
        # As text, which is a third of the size and has a word for infinity.
        "errors": [" ".join("" if math.isnan(x) else f"{x:.3g}" for x in row) for row in errors.tolist()],
        "decades": [min(max(lowest, highest - _MOST_DECADES), highest - 1), highest],
        "colours": [to_hex(colour) for colour in colormaps[RAMP](np.linspace(0, 1, _SHADES))],
        "label": clip(replay.error_label),
        "note": note,
    }


def _backbone(backbone: BackboneMap) -> dict[str, Any]:
    from gridgossip.reports.plots.graph import router_positions

    return {
        "names": [clip(name) for name in backbone.routers],
        "points": router_positions(backbone).round(4).tolist(),
        "cables": backbone.cables,
        "sites": backbone.sites,
        "cablesDown": _rounded(backbone.cables_down),
        "routersDown": _rounded(backbone.routers_down),
    }


def _rounded(spells: list[Spell]) -> list[Spell]:
    return [(k, round(start, 6), end and round(end, 6)) for k, start, end in spells]
