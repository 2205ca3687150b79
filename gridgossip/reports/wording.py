"""A result's figures in words, as the terminal, the report and a notebook all give them."""

import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

from rich.filesize import decimal

from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.analysis.leakage import NO_ESTIMATOR, NOT_MEASURED, NOT_RECOVERED
from gridgossip.networks.links import list_names

if TYPE_CHECKING:
    from gridgossip.analysis.result import ResultData

IN_VIEW = "its value is in the view"


def lists_in(solution: dict[str, Any]) -> dict[str, int]:
    """The length of each list of stages or intervals."""
    return {
        key: len(value)
        for key, value in solution.items()
        if isinstance(value, list) and value and isinstance(value[0], dict)
    }


def solution_rows(result: "ResultData", most: int, entries: int) -> list[tuple[str, ...]]:
    """Name, agents' figure, reference, difference and unit. A row of one cell counts those left out.

    Each key gets `most` rows. A list gets its last `entries`, unless other keys hold the final state.
    """
    lists, groups = lists_in(result.solution), defaultdict[tuple[str, str], list[Any]](list)
    entries *= lists.keys() == result.solution.keys()
    for path, *numbers in result.table.itertuples():
        parts = path.split(".", 3 if path.partition(".")[0] in lists else 1)
        if parts[0] not in lists:
            groups[parts[0], parts[0]].append((" ".join(parts), *numbers))
        elif len(parts) > 2 and 0 < lists[parts[0]] - int(parts[1]) <= entries:
            parts[1] = str(int(parts[1]) + 1)  # people count from 1, and so do the figures
            groups[" ".join(parts[:3]), parts[2]].append((" ".join(parts), *numbers))
    rows: list[tuple[str, ...]] = []
    for (title, key), group in groups.items():
        for name, found, expected, gap in group[: most // max(1, entries)]:
            rows.append(
                (name, number(found), number(expected), number(gap, rough=True), result.units.get(key, ""))
            )
        if (more := len(group) - most // max(1, entries)) > 0:
            rows.append((f"{title}: {more:,} more",))
    return rows + [(f"{key}: {n - entries:,} more",) for key, n in lists.items() if n > entries]


def effort(result: "ResultData") -> dict[str, str]:
    counts, convergence = result.messages, result.convergence
    rows = {"rounds": f"{result.rounds:,}", "simulated time": f"{result.sim_time_s:,.6g} s"}
    if convergence["round"] is not None:
        rows["rounds"] += f", within tolerance from round {convergence['round']:,}"
    if isinstance(passes := result.details.get("passes"), int) and passes > 1:
        rows["passes"] = f"{passes:,}"
    rows["messages"] = (
        f"{counts['sent']:,} sent ({decimal(counts['bytes'])})\n{counts['delivered']:,} delivered, "
        f"{counts['lost']:,} lost, {counts['in_flight']:,} in flight"
    )
    if convergence["rate"] is not None:
        rows["error"] = _change(convergence["rate"]) + " a round"
        if convergence["predicted_rate"] is not None:
            rows["error"] += f" (in theory, on perfect links, it {_change(convergence['predicted_rate'])})"
    rows["engine"] = f"{result.engine}, {result.cpu_s:.2f} s of CPU, seed {result.scenario['seed']}"
    return rows


def _change(factor: float) -> str:
    return f"{'falls' if factor <= 1 else 'grows'} by {figure(100 * abs(1 - factor))}%"


def measure_of(result: "ResultData") -> ErrorMeasure:
    label = result.pictures.error_label if result.pictures else ""
    return ErrorMeasure.from_label(label, result.units.get("error"))


def number(value: float, rough: bool = False) -> str:
    if math.isnan(value):
        return "-"
    if rough and value == 0:
        return "0"
    if rough or 0 < abs(value) < 1e-6:
        return f"{value:.1e}"
    return f"{value:.4f}" if value == 0 or 0.05 <= abs(value) < 1e12 else f"{value:.5g}"


def who_observes(members: list[str], taps: list[str]) -> str:
    # A bare number would read as a count, as in "1 recovered 9 of 9".
    noun = f"agent{'s' * (len(members) > 1)} " * all(name.isdigit() for name in members)
    who = [noun + list_names(members)] if members else []
    return " with ".join(who + ([f"a tap on {list_names(taps)}"] if taps else []))


def is_measured(privacy: dict[str, Any]) -> bool:
    """Runs that release 0.1 saved have a count of 0 where nothing was tried."""
    return privacy["recovered"] is not None and not any("none was tried" in note for note in privacy["notes"])


def analysis_name(privacy: dict[str, Any]) -> str:
    """What to call the figures of the linear analysis. They bound nothing if they leave out some messages."""
    whole = privacy.get("is_bound", not any("stop rule" in note for note in privacy["notes"]))
    return "bound" if whole else "analysis"


def outcome(row: dict[str, Any], privacy: dict[str, Any]) -> str:
    if row["recovered"]:
        return "handed at the start" if row.get("handed") else "recovered"
    return IN_VIEW if row.get("in_view") else NOT_RECOVERED if is_measured(privacy) else NOT_MEASURED


def observed(privacy: dict[str, Any]) -> str:
    """Who recovered how much, as a sentence. It is empty if nobody observed."""
    if not (who := who_observes(privacy["observer"], privacy["tap"])):
        return ""
    if not is_measured(privacy):
        return (
            f"What {who} learns from {privacy['messages_heard']:,} messages is {NOT_MEASURED}, as this "
            "protocol has no estimator. To measure it, run gridgossip audit with the same options."
        )
    counts = f"{privacy['recovered']:,} of {len(privacy['secrets']):,} secrets"
    return f"{who} recovered {counts} from {privacy['messages_heard']:,} messages."


def privacy_notes(privacy: dict[str, Any]) -> list[str]:
    """Those that `observed` has not said."""
    return [note for note in privacy["notes"] if note != NO_ESTIMATOR]


def leakiest(rows: list[dict[str, Any]], most: int) -> list[dict[str, Any]]:
    """The secrets in their order. Where not all fit, those that leak most."""
    worst = sorted(
        range(len(rows)),
        key=lambda k: (
            not rows[k]["recovered"],
            not rows[k].get("in_view"),
            rows[k].get("variance_ratio", rows[k].get("finding")),
        ),
    )
    return [rows[k] for k in sorted(worst[:most])]


def secret_name(row: dict[str, Any]) -> str:
    return str(row["agent"]) if row["secret"] == "value" else f"{row['agent']} {row['secret']}"


def secret_cells(row: dict[str, Any]) -> tuple[str, ...]:
    """Name, estimate and truth; then any bound: when it is exact, the variance left and the bits."""
    truth = "-" if row["truth"] is None else f"{row['truth']:.7g}"
    return secret_name(row), _claim(row), truth, *(_bounds(row) if "excess_bits" in row else ())


def _claim(row: dict[str, Any]) -> str:
    value, low, high = row["estimate"], row["low"], row["high"]
    if value is not None:
        return f"{value:.7g}"
    if low is not None:
        return f">= {low:.4g}" if high is None else f"{low:.4g} to {high:.4g}"
    return "-" if high is None else f"<= {high:.4g}"


def _bounds(row: dict[str, Any]) -> tuple[str, str, str]:
    exact = f"round {row['exact_round']}" if row["exact"] else "?" if row["exact"] is None else "no"
    bits = "exact" if row["excess_bits"] is None else f"{row['excess_bits']:.3g}"
    return exact, f"{row['variance_ratio']:.3g}", bits


def defence_rows(defence: dict[str, Any], measure: ErrorMeasure) -> dict[str, str]:
    rows = {"defence": defence["name"]}
    if "total_epsilon" in defence:
        rows["total epsilon"] = (
            f"{defence['total_epsilon']:.6g} for each agent: {defence['releases']:,} x "
            f"{defence['epsilon']:g}, at sensitivity {defence['sensitivity']:g}"
        )
    else:
        rows["defence"] += f", deviation {defence['deviation']:g}"
    if twin := defence["undefended"]:
        if defence["accuracy_lost"] is not None:
            lost, before = measure.amount(defence["accuracy_lost"], "+.2g"), measure.amount(twin["error"])
            meaning = f", {measure.meaning}" if measure.meaning else ""
            rows["accuracy lost"] = f"{lost}, on {before} ({twin['status']}){meaning}"
        rows["extra rounds"] = f"{defence['extra_rounds']:+,}, on {twin['rounds']:,}"
        rows["extra messages"] = f"{defence['extra_messages']:+,}, on {twin['messages']:,}"
    return rows


def figure(value: float, sign: str = "") -> str:
    """A number in a study's table."""
    if math.isnan(value):
        return "-"
    return f"{value:{sign},.0f}" if 100 <= abs(value) < 1e12 else f"{value:{sign}.3g}"


def interval(low: float, high: float) -> str:
    """Two shares as percentages, rounded outwards."""
    return f"{math.floor(100 * low)}-{math.ceil(100 * high)}%"


def value_text(value: Any) -> str:
    """The value of a key or of an assumption, which need not be a number."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)
