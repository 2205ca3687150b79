"""An audit's findings in words, as the terminal and the report both give them. None says "private"."""

import math
from collections import Counter

from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.analysis.studies.audit import AuditData, SavedAudit, TradeOffData
from gridgossip.reports import wording

NOT_RECOVERED = "not recovered by this audit"
CAVEAT = "A finding shows a leak. Finding none does not prove privacy, as a better attack may exist."
SECRET_HEADINGS = ("secret", "estimate", "truth", "variance left", "excess bits", "at least", "finding")
SECRETS_NOTE = (
    "Variance left: the share of the prior's that a regression on the view leaves, on average. "
    "Excess: what the view adds to the exact answer, with its lower limit."
)
_SETTINGS_NOTE = (
    "The error is of one whole run. The variance left and the excess bits are of the worst secret."
)


def finding(audit: SavedAudit) -> str:
    if isinstance(audit, TradeOffData):
        leaky = sum(bool(each.recovered or each.excess) for each in audit.audits)
        return f"The audit found a leak at {leaky:,} of {len(audit.audits):,} settings."
    assert isinstance(audit, AuditData)
    who, count = wording.who_observes(audit.observer, audit.tap), len(audit.secrets)
    if not (audit.recovered or audit.excess):
        return f"For {who}, this audit recovered none of {count:,} secrets, and found no excess."
    excess = (
        f"an excess over the answer for {audit.excess:,}" if audit.excess else "no excess over the answer"
    )
    return f"For {who}, this audit recovered {audit.recovered:,} of {count:,} secrets, and found {excess}."


def epsilon_finding(audit: AuditData) -> str:
    """Empty if epsilon was not tested."""
    if not (test := audit.epsilon):
        return ""
    bound = (
        f"with 95% confidence it is at least {_lower_bound(test['low'])}, for a change of "
        f"{test['sensitivity']:g} in {test['agent']}.{test['secret']}."
    )
    if test["claimed"] is None:
        return f"Epsilon was tested: {bound}"
    return f"Epsilon {test['claimed']:g} is {'refuted' if test['refuted'] else 'not refuted'}: {bound}"


def effort(audit: AuditData) -> dict[str, str]:
    return {
        "audited": f"{'the first' if audit.truncated else 'the whole run, within'} {audit.rounds:,} rounds",
        "ensemble": f"{audit.runs:,} runs of {audit.features:,} numbers, audit seed {audit.audit_seed}",
        "cost": f"{audit.reruns:,} re-runs on the engine {audit.engine}, {audit.cpu_s:,.1f} s of CPU",
    }


def secret_rows(audit: AuditData, most: int) -> list[tuple[str, ...]]:
    return [
        (
            wording.secret_name(row),
            "-" if row["estimate"] is None else f"{row['estimate']:.7g}",
            f"{row['truth']:.7g}",
            f"{row['variance_ratio']:.2g}",
            f"{row['excess_bits']:.2f}",
            f"{row['excess_bits_low']:.2f}" if row["excess"] else "none found",
            f"recovered by {row['method']}" if row["recovered"] else NOT_RECOVERED,
        )
        for row in wording.leakiest(audit.secrets, most)
    ]


def measure_of(trade_off: TradeOffData) -> ErrorMeasure:
    measures = {ErrorMeasure(row["unit"], row.get("meaning", "")) for row in trade_off.settings}
    return measures.pop() if len(measures) == 1 else ErrorMeasure()


def settings_note(trade_off: TradeOffData) -> str:
    return measure_of(trade_off).explained(_SETTINGS_NOTE)


def setting_columns(trade_off: TradeOffData) -> dict[str, list[str]]:
    rows = trade_off.settings
    columns = {
        key: [wording.value_text(row["values"][k]) for row in rows] for k, key in enumerate(trade_off.vary)
    }
    columns["status"] = [row["status"] for row in rows]
    columns[measure_of(trade_off).heading] = [_figure(row["error"]) for row in rows]
    for key, heading in (("recovered", "recovered"), ("excess", "with excess")):
        columns[heading] = [f"{row[key]} of {row['secrets']}" for row in rows]
    columns["variance left"] = [_figure(row["variance_ratio"]) for row in rows]
    columns["excess bits"] = [f"{row['excess_bits']:.2f}" for row in rows]
    columns["which"] = list(map(_kinds_recovered, trade_off.audits))
    if trade_off.audits[0].epsilon:
        columns["epsilon at least"] = [_lower_bound(row["epsilon_low"]) for row in rows]
    return columns


def setting_names(trade_off: TradeOffData) -> list[str]:
    keys = [key.rpartition(".")[2] for key in trade_off.vary]
    return [
        ", ".join(
            value if isinstance(value, str) else f"{key}={wording.value_text(value)}"
            for key, value in zip(keys, row["values"], strict=True)
        )
        for row in trade_off.settings
    ]


def sentences(trade_off: TradeOffData, kind: str) -> list[str]:
    """The `notes` or `warnings` of all the audits. One that is not common to them names its settings."""
    where: dict[str, list[str]] = {}
    for name, audit in zip(setting_names(trade_off), trade_off.audits, strict=True):
        for sentence in getattr(audit, kind):
            where.setdefault(sentence, []).append(name)
    return [
        sentence if len(names) == len(trade_off.audits) else f"At {'; '.join(names)}: {sentence}"
        for sentence, names in where.items()
    ]


def _kinds_recovered(audit: AuditData) -> str:
    counts = Counter(row["secret"] for row in audit.secrets if row["recovered"])
    return ", ".join(f"{count} {name}" for name, count in counts.most_common(6)) or "-"


def _lower_bound(value: float) -> str:
    """Rounded down, so that it stays one."""
    return f"{math.floor(100 * value) / 100:g}"


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.2g}"
