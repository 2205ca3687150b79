"""What a study keeps of one run."""

import math
from typing import TYPE_CHECKING, Any

from gridgossip.analysis.studies.changes import CHANGES

if TYPE_CHECKING:
    from gridgossip.analysis.result import ResultData

Row = dict[str, Any]

NO_VERDICT = ("failed", "timeout")
"""The statuses of a run that raised or lost its worker, and of one that took too long."""
OTHER_STATUSES = ("inaccurate", "oscillating", "diverged", "stalled", "infeasible", "failed")
STATUSES = {"converged", *OTHER_STATUSES, *NO_VERDICT}

FIGURES = {
    "status": "str",
    "rounds": "int",
    "sim_time_s": "float",
    "error": "float",
    "tolerance": "float",
    "converged_round": "int",
    "converged_time_s": "float",
    "converged_messages": "int",
    "converged_bytes": "int",
    "rate": "float",
    "messages": "int",
    "messages_lost": "int",
    "bytes": "int",
}
PRIVACY = {
    "secrets": "int",
    "recovered": "int",
    "exact": "int",
    "variance_ratio": "float",
    "excess_bits": "float",
    "total_epsilon": "float",
    "accuracy_lost": "float",
    "extra_rounds": "int",
    "extra_messages": "int",
}
"""Only a study with an observer or a defence has these."""
HARM = {"harm": "float"}
"""Only a study whose protocol declares it has this, as a dispatch does under lies."""
NOTES = {"engine": "str", "cpu_s": "float", "reason": "str", "warnings": "str"}
CURVE = "curve"
"""Only a comparison has this."""
TYPES = {"seed": "int", **FIGURES, **CHANGES, **HARM, **PRIVACY, **NOTES, CURVE: "str", "setting": "int"}
"""Every column that can follow the varied keys, in order."""


def row_of(result: "ResultData") -> Row:
    return {
        "status": result.status,
        "rounds": result.rounds,
        "sim_time_s": result.sim_time_s,
        "error": result.error,
        "tolerance": result.tolerance,
        "converged_round": result.convergence["round"],
        "converged_time_s": result.convergence["time_s"],
        "converged_messages": result.convergence["messages"],
        "converged_bytes": result.convergence["bytes"],
        "rate": result.convergence["rate"],
        "messages": result.messages["sent"],
        "messages_lost": result.messages["lost"],
        "bytes": result.messages["bytes"],
        "engine": result.engine,
        "cpu_s": round(result.cpu_s, 6),
        "reason": result.reason,
        "warnings": " ".join(result.warnings),
        **(_privacy(result.privacy) if result.privacy else {}),
    }


def _privacy(privacy: dict[str, Any]) -> Row:
    """The counts of secrets, the bounds of the one that leaks most, and the defence's cost."""
    row = {name: value for name, value in (privacy["defence"] or {}).items() if name in PRIVACY}
    if privacy["observer"] or privacy["tap"]:
        row |= {"secrets": len(privacy["secrets"]), "recovered": privacy["recovered"]}
    if bounded := [secret for secret in privacy["secrets"] if "excess_bits" in secret]:
        exact, bits = ([secret[name] for secret in bounded] for name in ("exact", "excess_bits"))
        row["exact"] = None if None in exact else sum(exact)
        row["variance_ratio"] = min(secret["variance_ratio"] for secret in bounded)
        row["excess_bits"] = math.inf if None in bits else max(bits)
    return row


def failure(reason: str, status: str = "failed") -> Row:
    return {"status": status, "reason": reason}
