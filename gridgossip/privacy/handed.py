"""Secrets of others that an agent is given at the start, and that are therefore not kept from it."""

from gridgossip.privacy.view import View

HANDED = "handed"
"""The key in `Protocol.knowledge` for them. It holds their values by owner and name, as `secrets` does."""


def handed_secrets(view: View) -> dict[tuple[str, str], float]:
    """Those that any member of the coalition was given, by owner and name."""
    return {
        (owner, name): value
        for known in view.members.values()
        for owner, secrets in known.get(HANDED, {}).items()
        for name, value in secrets.items()
    }
