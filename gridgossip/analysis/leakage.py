"""The privacy part of a result: runs the protocol's estimator on the view, then scores it by the truth."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from gridgossip.analysis.json_data import plain
from gridgossip.errors import GridgossipError
from gridgossip.networks.links import list_names
from gridgossip.privacy.handed import handed_secrets
from gridgossip.privacy.observer import Observer
from gridgossip.privacy.verbatim import standing_in
from gridgossip.privacy.view import Estimate, View, is_recovered
from gridgossip.protocols.base import Protocol

NOT_RECOVERED = "not recovered by this estimator"
NOT_MEASURED = "not measured"
NUMBERS = ("estimate", "low", "high", "truth", "error", "relative_error")
COLUMNS = ("agent", "secret", "recovered", "finding", *NUMBERS)

NO_ESTIMATOR = "This protocol has no estimator, so none was tried. gridgossip audit needs none."


def view_of(protocol: Protocol[Any, Any], observer: Observer) -> View:
    knowledge = {name: protocol.knowledge(name) for name in observer.members}
    return observer.view(protocol.params, protocol.public(), knowledge)


def leakage(protocol: Protocol[Any, Any], observer: Observer | None) -> dict[str, Any]:
    """Who observed, a row for each secret of the others, and notes on how to read them."""
    settings = protocol.privacy
    head = {"observer": settings.observer, "tap": settings.tap, "threshold": settings.threshold}
    if observer is None:
        return head | {"recovered": 0, "secrets": [], "notes": []}
    view, estimator = view_of(protocol, observer), type(protocol).estimator
    heard, handed = len(view.heard), handed_secrets(view)
    truths = {(agent, name): x for agent, own in protocol.secrets().items() for name, x in own.items()}
    theirs = {key: truth for key, truth in truths.items() if key[0] not in observer.members}
    in_view = standing_in(view.heard, theirs.values())  # before the estimator, which may change its view
    found = list(estimator(view)) if estimator else [NO_ESTIMATOR]
    bounds = protocol.bounds(view)  # after the estimator, as it knows more than the view
    claims = {(claim.agent, claim.secret): claim for claim in found if isinstance(claim, Estimate)}
    claims |= {key: Estimate(*key, value) for key, value in handed.items()}
    if strays := [key for key in claims if key[0] not in view.graph and key not in truths]:
        raise GridgossipError(f"The estimator names {strays[0][0]!r}, which is no agent and has no secrets.")
    rows = {
        key: _score(claims.get(key, Estimate(*key)), truth, protocol)
        | ({} if estimator or key in handed else {"recovered": None, "finding": NOT_MEASURED})
        | dict(bounds.columns.get(key, {}))
        for key, truth in theirs.items()
    }
    recovered = sum(bool(row["recovered"]) for row in rows.values()) if estimator else None
    notes = [*(note for note in found if isinstance(note, str)), *bounds.notes]
    if names := _mark(rows, "handed", handed):
        notes.append(f"The observer was handed these at the start, so they count as known: {names}.")
    bare = {key for key, row in rows.items() if row["truth"] in in_view and not row["recovered"]}
    if names := _mark(rows, "in_view", bare):
        notes.append(f"These are not hidden, as their very values stand in messages that it heard: {names}.")
    totals = {"messages_heard": heard, "recovered": recovered}
    return dict(plain(head | totals | dict(bounds.figures) | {"secrets": [*rows.values()], "notes": notes}))


def _mark(rows: dict[tuple[str, str], dict[str, Any]], column: str, keys: Collection[tuple[str, str]]) -> str:
    """Add a column that is true in these rows, if there are any, and return their names."""
    names = [f"{secret} of {agent}" for agent, secret in rows if (agent, secret) in keys]
    for key, row in rows.items() if names else ():
        row[column] = key in keys
    return list_names(names) if names else ""


def _score(claim: Estimate, truth: float, protocol: Protocol[Any, Any]) -> dict[str, Any]:
    value, low, high = (x if x is not None and math.isfinite(x) else None for x in claim[2:])
    guess = value if value is not None or low is None or high is None else (low + high) / 2
    error = None if guess is None else abs(guess - truth)
    size = protocol.yardstick(truth)
    recovered = is_recovered(value, truth, protocol.privacy.threshold * size)
    finding = "identified" if value is not None else "not identified" if low is high is None else "interval"
    relative = error / size if error is not None and size else None
    row = claim.agent, claim.secret, recovered, finding, value, low, high, truth, error, relative
    return dict(zip(COLUMNS, row, strict=True))


def cost_of_defence(
    protocol: Protocol[Any, Any], defended: Mapping[str, Any], undefended: Mapping[str, Any] | None
) -> dict[str, Any]:
    """The defence's settings, and the run's error, rounds and messages less those of its undefended twin."""
    settings = protocol.privacy
    defence = {
        "name": settings.defence,
        "warnings": [],
        **settings.of_defence(),
        **protocol.defence_details(),
    }
    if settings.defence == "laplace":
        defence["total_epsilon"] = defence["releases"] * settings.epsilon
    for name, key in (("accuracy_lost", "error"), ("extra_rounds", "rounds"), ("extra_messages", "messages")):
        before, after = undefended[key] if undefended else None, defended[key]
        defence[name] = None if before is None or after is None else after - before
    return dict(plain(defence | {"undefended": undefended}))
