"""Writes a report and its figures into a folder."""

import json
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from gridgossip.analysis.folders import CAPTIONS, REPORT, figure_files, foreign, write_folder
from gridgossip.analysis.pictures import read_formats
from gridgossip.errors import InputError
from gridgossip.notices import logger
from gridgossip.reports.pages.page import data_address
from gridgossip.reports.plots.figures import Drawing, figure_of, with_values
from gridgossip.reports.plots.style import PaperFigure

_VECTOR_BYTES = 250_000  # a larger drawing goes into the page as pixels
_FIGURES_BYTES = 1_500_000


def write_report(
    folder: Path,
    drawings: Sequence[Drawing],
    page: Callable[[list[dict[str, Any]]], str],
    figures: Iterable[str],
) -> Path:
    """Draw each figure once, for its files and for `page`. Earlier figures of ours go; other files stay."""
    drawings, formats, ours = with_values(drawings), read_formats(figures), figure_files(folder)
    names = [f"figures/{drawing.name}.{kind}" for drawing in drawings for kind in formats]
    if taken := foreign(folder, [*names, *([CAPTIONS] if formats else []), REPORT]):
        raise InputError(
            f"{folder / taken[0]} is in the way, and gridgossip did not write it. "
            f"Move it, then run: gridgossip report {folder}"
        )
    shown, room = [], _FIGURES_BYTES
    with (
        write_folder(folder, [*dict.fromkeys([*ours, *names]), CAPTIONS, REPORT]) as staging,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.filterwarnings("always", "Glyph .* missing")
        (staging / "figures").mkdir()
        for drawing in drawings:
            figure = figure_of([drawing])
            content = {"svg": figure.render("svg")}
            figure.set_layout_engine(None)  # laid out once, for every format
            for kind in formats:
                file = staging / f"figures/{drawing.name}.{kind}"
                file.write_bytes(content.get(kind) or figure.render(kind))
            address = _embedded(figure, content["svg"])
            fits = len(address) <= room
            room -= len(address) * fits
            shown.append({"name": drawing.name, "caption": drawing.caption, "address": fits and address})
        if formats:
            captions = {drawing.name: drawing.caption for drawing in drawings}
            (staging / CAPTIONS).write_text(json.dumps(captions, indent=2) + "\n", encoding="utf-8")
        (staging / REPORT).write_text(page(shown), encoding="utf-8", errors="replace")
    _pass_on(caught)
    return folder / REPORT


def _embedded(figure: PaperFigure, svg: bytes) -> str:
    if len(svg) <= _VECTOR_BYTES:
        return data_address(svg, "image/svg+xml")
    return data_address(figure.render("png", dpi=150), "image/png")


def _pass_on(caught: list[warnings.WarningMessage]) -> None:
    """Matplotlib warns once for each letter that its font lacks. One line says it all."""
    lacking = [warning for warning in caught if str(warning.message).startswith("Glyph")]
    if lacking:
        logger.warning("The figures' font lacks some letters of the names. The SVG files show them.")
    for warning in caught:
        if warning not in lacking:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
