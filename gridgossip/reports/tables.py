"""The tables of studies in words: for the terminal and the report, and as Markdown and LaTeX."""

import re
import unicodedata
from typing import NamedTuple

import pandas as pd

from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.analysis.studies.changes import BY_EVENT
from gridgossip.analysis.studies.keys import unit_of
from gridgossip.analysis.studies.rows import OTHER_STATUSES
from gridgossip.networks.links import list_names
from gridgossip.reports.wording import figure, interval, value_text

Columns = dict[str, list[str]]

_SUMMARY_NOTE = (
    "Medians. Rounds, time, messages and bytes are of the runs that converged: "
    "in all, or until the error stayed within tolerance (to tol.)."
)

_SUMMARY_MEDIANS = {
    "rounds": "rounds",
    "sim_time_s": "time (s)",
    "messages": "messages",
    "converged_round": "rounds to tol.",
    "converged_messages": "messages to tol.",
    "converged_bytes": "bytes to tol.",
}
_TRACKING = {
    "tracking_error_mw": "RMS error (MW)",
    "imbalance_mwh": "imbalance (MWh)",
    "regret": "regret ($)",
}
_LEAKS = {"secrets": "secrets", "recovered": "recovered", "excess_bits": "excess bits"}

_LATEX = (
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # at a row's start, they would belong to the line break before
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "`": r"\`{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"}
    | {"\N{MICRO SIGN}": r"$\mu$", "\N{GREEK SMALL LETTER LAMDA}": r"$\lambda$"}
)
_ACCENTS = {*"\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"}
_IN_EVERY_FONT = {*"ßæÆøØœŒłŁ–—‘’“”…°±×"}
_GREEK_CAPITALS = ("Gamma", "Delta", "Theta", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")


def summary_columns(summary: pd.DataFrame) -> Columns:
    """A sweep's summary, by heading."""
    columns = _key_columns(summary, list(summary.columns[: summary.columns.get_loc("runs")]))
    columns |= shares(summary)
    error = {"error": ErrorMeasure.from_attrs(summary.attrs).heading}
    for name, heading in (_SUMMARY_MEDIANS | error | _changes(summary, "_median")[0] | _LEAKS).items():
        medians = summary.get(f"{name}_median")
        if medians is not None and (name not in _LEAKS or medians.notna().any()):
            columns[heading] = list(map(figure, medians))
    others = [
        ", ".join(f"{count} {status}" for status, count in counts.items() if count)
        for counts in summary[list(OTHER_STATUSES)].to_dict("records")
    ]
    return columns | ({"others": others} if any(others) else {})


def summary_note(summary: pd.DataFrame) -> str:
    return ErrorMeasure.from_attrs(summary.attrs).explained(_SUMMARY_NOTE) + _changes(summary, "_median")[1]


def shares(summary: pd.DataFrame) -> Columns:
    rows = summary[["converged", "runs", "share_low", "share_high"]].to_numpy()
    return {
        "converged": [f"{converged:.0f}/{runs:.0f}" for converged, runs, _, _ in rows],
        "95% interval": [interval(low, high) for _, _, low, high in rows],
    }


class Comparison(NamedTuple):
    """A comparison's table in words."""

    columns: Columns
    texts: int
    """How many of the first columns hold the user's text. The others hold figures."""
    breaks: list[int]
    """The rows at which another setting begins."""
    caption: str
    notes: list[str]
    """Which protocols cannot serve, and why."""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def comparison_in_words(table: pd.DataFrame) -> Comparison:
    keys, measure = (
        list(table.columns[1 : table.columns.get_loc("runs")]),
        ErrorMeasure.from_attrs(table.attrs),
    )
    columns = {name: _labels(table[name]) for name in ("protocol", "tuned") if name in table}
    columns |= (varied := _key_columns(table, keys))
    texts, counts = len(columns), zip(table["converged"], table["runs"], strict=True)
    columns["converged"] = [f"{converged}/{runs}" if runs else "cannot serve" for converged, runs in counts]
    changes, of_changes = _changes(table)
    since = " from 0 s" if changes else ""
    costs = {"rounds": f"rounds{since}", "time_s": "time (s)"}
    costs |= {name: name + since for name in ("messages", "bytes")}
    for name, heading in (changes | costs | {"error": measure.heading}).items():
        columns[heading] = list(map(figure, table[name]))
    settings = list(zip(*varied.values(), strict=True))
    accuracy = table.attrs["accuracy"]
    target = "the tolerance" if accuracy is None else measure.amount(accuracy, "g")
    return Comparison(
        columns,
        texts,
        [k for k in range(1, len(settings)) if settings[k] != settings[k - 1]],
        measure.explained(
            f"Medians. Rounds, time, messages and bytes are until the error stays within {target}, over the "
            "runs that converged. The error is at the end, over all runs."
        )
        + of_changes,
        _unserved(table, keys),
    )


def as_markdown(table: pd.DataFrame) -> str:
    words = comparison_in_words(table)
    rule = ["---" if k < words.texts else "---:" for k in range(len(words.columns))]
    rows = [[*map(_markdown, words.columns)], rule, *([*map(_markdown, row)] for row in words.rows)]
    paragraphs = [words.caption, *words.notes, *table.attrs["warnings"]]
    return (
        "\n\n".join(["\n".join(f"| {' | '.join(row)} |" for row in rows), *map(_markdown, paragraphs)]) + "\n"
    )


def as_latex(table: pd.DataFrame) -> str:
    """A `tabular` for a paper to `\\input`. It needs the package booktabs."""
    words = comparison_in_words(table)
    comments = [r"Needs \usepackage{booktabs}.", words.caption, *words.notes, *table.attrs["warnings"]]
    # TeX reads ^^M as the end of a line, even in a comment.
    lines = [f"% {_one_line(comment).replace('^', '^ ')}" for comment in comments]
    lines += [
        rf"\begin{{tabular}}{{{'l' * words.texts}{'r' * (len(words.columns) - words.texts)}}}",
        r"\toprule",
    ]
    lines += [" & ".join(map(_latex, words.columns)) + r" \\", r"\midrule"]
    for k, row in enumerate(words.rows):
        cells = [*map(_latex, row[: words.texts]), *map(_latex_figure, row[words.texts :])]
        lines += [r"\midrule"] * (k in words.breaks) + [" & ".join(cells) + r" \\"]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _changes(table: pd.DataFrame, suffix: str = "") -> tuple[dict[str, str], str]:
    """The heading of each column to show for a problem that changes, and the end of the caption."""
    headings = {name: f"settling {k}" for k, name in enumerate(BY_EVENT, start=1) if name + suffix in table}
    until = "until the error stays within tolerance, over the runs that converged."
    sentences = [f"Settling 1 is the rounds from the first event {until}"] if headings else []
    if len(headings) > 1:
        sentences.append("Settling 2 counts from the second event, and so on.")
    for name, unit in (("settling_rounds", "rounds"), ("settling_s", "s")):
        if not headings and name + suffix in table:
            headings[name] = f"longest settling ({unit})"
            sentences.append(f"Settling counts from a change {until}")
    if tracking := {name: heading for name, heading in _TRACKING.items() if name + suffix in table}:
        sentences.append("The RMS error, imbalance and regret cover the whole run, over all runs.")
    if not sentences:
        return {}, ""
    warning = "Rounds, time, messages and bytes count from 0 s, through every change of the problem."
    return headings | tracking, " ".join(["", warning, *sentences])


def _key_columns(table: pd.DataFrame, keys: list[str]) -> Columns:
    units = {key: unit_of(key) if table[key].dtype.kind in "iuf" else "" for key in keys}
    return {f"{key} ({unit})" if unit else key: _labels(table[key]) for key, unit in units.items()}


def _labels(values: pd.Series) -> list[str]:
    return list(map(value_text, values))


def _unserved(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """One sentence for each reason and each set of settings."""
    served, places = {*table.loc[table["runs"] > 0, "protocol"]}, dict[tuple[str, str], list[str]]()
    for entry in table.attrs["unserved"]:
        place = " ".join(f"{key}={value_text(entry[key])}" for key in keys)
        places.setdefault((entry["protocol"], entry["reason"]), []).append(place)
    protocols: dict[str, list[str]] = {}
    for (protocol, reason), where in places.items():
        what = list_names(where) if protocol in served else "the scenario"
        protocols.setdefault(f"cannot serve {what}: {reason}", []).append(protocol)
    return [f"{list_names(names, most=len(names))} {words}" for words, names in protocols.items()]


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~]|^#", r"\\\g<0>", _one_line(text))


def _latex(text: str) -> str:
    escaped = "".join(map(_latex_letter, unicodedata.normalize("NFC", _one_line(text))))
    return re.sub(r"-(?=-)", "-{}", escaped)


def _latex_letter(letter: str) -> str:
    """What pdfLaTeX can set with no package. Any other letter would stop it, and goes by its code."""
    if letter in _LATEX or letter.isascii() or letter in _IN_EVERY_FONT:
        return _LATEX.get(letter, letter)
    parts = unicodedata.normalize("NFD", letter)
    if parts[0].isascii() and parts[1:] in _ACCENTS and letter < "\u0180":
        return letter
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        name = greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
        if name in _GREEK_CAPITALS or ("α" <= letter <= "ω" and name != "omicron"):
            return f"$\\{name}$"
    return f"U+{ord(letter):04X}"


def _latex_figure(text: str) -> str:
    if power := re.fullmatch(r"(.+)e([-+]\d+)", text):
        return rf"${power[1]} \times 10^{{{int(power[2])}}}$"
    return {"-": "--", "inf": r"$\infty$"}.get(text, text)
