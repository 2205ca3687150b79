"""Pointing out a setting that the chosen variant of a protocol never reads."""

from gridgossip.notices import warn
from gridgossip.protocols.base import Params


def warn_unless(params: Params, switch: str, choice: str, *keys: str) -> None:
    """Warn of each of these keys that is not at its default, unless `switch` is set to `choice`."""
    if getattr(params, switch) == choice:
        return
    for key in keys:
        if getattr(params, key) != type(params).model_fields[key].default:
            warn(f'params.{key} has no effect unless params.{switch} is "{choice}".')
