"""The privacy part of a result: runs the protocol's estimator on the view, then scores it by the truth."""

import math
from collections.abc import Mapping
from typing import Any

from gridgossip.analysis.json_data import plain
from gridgossip.errors import GridgossipError
from gridgossip.networks.links import list_names
from gridgossip.privacy.handed import handed_secrets
from gridgossip.privacy.observer import Observer
from gridgossip.privacy.view import Estimate, View
from gridgossip.protocols.base import Protocol

NOT_RECOVERED = "not recovered by this estimator"
NUMBERS = ("estimate", "low", "high", "truth", "error", "relative_error")
COLUMNS = ("agent", "secret", "recovered", "finding", *NUMBERS)

_ZERO = 1e-9  # the error allowed where the truth is 0, of which any share is 0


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
    found = list(estimator(view)) if estimator else ["This protocol has no estimator, so none was tried."]
    bounds = protocol.bounds(view)  # after the estimator, as it knows more than the view
    claims = {(claim.agent, claim.secret): claim for claim in found if isinstance(claim, Estimate)}
    claims |= {key: Estimate(*key, value) for key, value in handed.items()}
    truths = {(agent, name): x for agent, own in protocol.secrets().items() for name, x in own.items()}
    if strays := [key for key in claims if key[0] not in view.graph and key not in truths]:
        raise GridgossipError(f"The estimator names {strays[0][0]!r}, which is no agent and has no secrets.")
    rows = [
        _score(claims.get(key, Estimate(*key)), truth, protocol) | dict(bounds.columns.get(key, {}))
        for key, truth in truths.items()
        if key[0] not in observer.members
    ]
    totals = {"messages_heard": heard, "recovered": sum(row["recovered"] for row in rows)}
    notes = [*(note for note in found if isinstance(note, str)), *bounds.notes]
    if given := [row for row in rows if (row["agent"], row["secret"]) in handed]:
        for row in rows:
            row["handed"] = (row["agent"], row["secret"]) in handed
        names = list_names([f"{row['secret']} of {row['agent']}" for row in given])
        notes.append(f"The observer was handed these at the start, so they count as known: {names}.")
    return dict(plain(head | totals | dict(bounds.figures) | {"secrets": rows, "notes": notes}))


def _score(claim: Estimate, truth: float, protocol: Protocol[Any, Any]) -> dict[str, Any]:
    value, low, high = (x if x is not None and math.isfinite(x) else None for x in claim[2:])
    guess = value if value is not None or low is None or high is None else (low + high) / 2
    error = None if guess is None else abs(guess - truth)
    size = protocol.yardstick(truth)
    allowed = protocol.privacy.threshold * size or _ZERO
    recovered = bool(value is not None and abs(value - truth) <= allowed < math.inf)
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
