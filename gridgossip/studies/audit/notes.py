"""A sentence for each caveat that applies to an audit."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from gridgossip.networks.links import list_names
from gridgossip.privacy.audit.inversion import LEAST_MATCHES
from gridgossip.protocols.nested import AveragedProtocol
from gridgossip.studies.audit.plan import Plan

_FAR = 4  # prior deviations


def notes_on(found: Mapping[str, Any], plan: Plan) -> Iterator[str]:
    if found["truncated"]:
        yield (
            f"The run was cut short after {found['rounds']:,} rounds, so a later leak is missed. "
            "Raise --rounds to see more."
        )
    yield from _on_what_was_granted(plan)
    if found["opaque_keys"]:
        yield (
            "The observer hears large random integers, which may be keys. The audit cannot follow what they "
            "unlock, so it may miss leaks. Send the masks themselves, as numbers."
        )
    if plan.real.has_text:
        yield "Some messages hold text, which the audit does not read."
    if not found["features"]:
        yield "Nothing in the view changed with the secrets."
    if 2 * found["features"] > found["runs"] and found["recovered"] < len(found["secrets"]):
        yield (
            f"The view has {found['features']:,} numbers, for {found['runs']:,} runs to learn from. "
            "More --runs may find more."
        )
    if 10 * found["redrawn"] > found["runs"]:
        yield f"{found['redrawn']:,} draws from the prior gave no valid, feasible problem, and were repeated."
    rows = found["secrets"]
    if far := [row for row in rows if abs(row["truth"] - row["prior_mean"]) > _FAR * row["prior_deviation"]]:
        yield (
            f"The truth lies over {_FAR} deviations from the prior's mean for {_listed(far)}, so the figures "
            "are about other values. Give a --prior that an observer could hold."
        )
    if wrong := [row for row in rows if row["method"] and not row["recovered"]]:
        yield f"The audit claimed a wrong value for {_listed(wrong)}."
    yield from _on_inversion(found["inversion"], plan)


def _on_what_was_granted(plan: Plan) -> Iterator[str]:
    by_reason = defaultdict(list)
    for key, reason in plan.skipped.items():
        by_reason[reason].append(".".join(key))
    for reason, names in by_reason.items():
        yield f"Held fixed, and so taken as known and not audited ({reason}): {list_names(names)}."
    network = plan.real.protocol.network
    unsure = any(model.jitter or model.reorder for model in network.links.models)
    if unsure or network.tally.lost or network.tally.duplicated:
        yield (
            "Every re-run loses and delays the same messages, which grants the observer the delivery "
            "schedule. One that lacks it may learn less."
        )
    if getattr(getattr(plan.real.protocol, "problem", None), "losses", None):
        yield "The observer is taken to know all of the loss coefficients, as they are no secrets."
        if isinstance(plan.real.protocol, AveragedProtocol) and plan.scenario.privacy.defence != "laplace":
            yield "With those, the results of three passes give every cost away, even if none is found here."


def _on_inversion(search: Mapping[str, Any] | None, plan: Plan) -> Iterator[str]:
    if not plan.settings.inversion_runs:
        yield "The inversion was left out, so secrets that enter nonlinearly, as costs do, can be missed."
    elif search and not search["quiet"]:
        yield "Private draws move every number that the secrets move, so the inversion had nothing to fit."
    elif search:
        matched = f"{search['matches']} of the inversion's {search['starts']} starts matched the whole view."
        if search["rounds"] is None:
            yield f"{matched} It needs {LEAST_MATCHES}, so it claims nothing. More --inversion-runs may help."
        elif search["matches"] < LEAST_MATCHES:
            yield f"{matched} Its claims rest on the first {search['rounds']:,} rounds, which more matched."
        else:
            yield matched
        if search["noisy"]:
            yield (
                "The inversion leaves out every number that masks or noise move. An attack that cancels "
                "those, as differences cancel a mask that never changes, can recover more."
            )
        if search["out_of_time"]:
            yield "The inversion used up the budget, so its findings depend on the machine. Raise --budget."


def _listed(rows: list[dict[str, Any]]) -> str:
    return list_names([f"{row['agent']}.{row['secret']}" for row in rows])
