"""What every report shares: its templates, and the limits that keep it under 5 MB."""

import json
from base64 import b64encode
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

MAX_ROWS = 300
"""Of one table."""
LONGEST_NAME = 120

_LONGEST_TEXT = 2000
_SCENARIO_BYTES = 200_000  # it goes in twice, and escaping can make it five times as long
_LINE = 110


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def clip(text: str, most: int = LONGEST_NAME) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def data_address(content: bytes, media_type: str) -> Markup:
    return Markup(f"data:{media_type};base64,{b64encode(content).decode()}")


def scenario_part(scenario: dict[str, Any]) -> dict[str, Any] | None:
    """The scenario as text and as a download, unless it is too large for the page."""
    if len(json.dumps(scenario)) > _SCENARIO_BYTES:
        return None
    text = _laid_out(scenario)
    if len(content := text.encode(errors="backslashreplace")) > _SCENARIO_BYTES:
        return None
    return {"text": Markup.escape(text), "address": data_address(content, "application/json")}


def _laid_out(data: Any, indent: str = "") -> str:
    """JSON with each small table or row of numbers on one line."""
    text, inner = json.dumps(data, ensure_ascii=False), indent + "  "
    values = data.values() if isinstance(data, dict) else data if isinstance(data, list) else []
    flat = not any(isinstance(value, dict | list) for value in values)
    if len(text) + len(indent) <= _LINE or (flat and not (isinstance(data, dict) and len(indent) <= 2)):
        return text
    keys = [f"{_laid_out(key)}: " for key in data] if isinstance(data, dict) else [""] * len(data)
    lines = (f"{inner}{key}{_laid_out(value, inner)}" for key, value in zip(keys, values, strict=True))
    return "\n".join([text[0], ",\n".join(lines), indent + text[-1]])


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: clip(value, _LONGEST_TEXT) if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    environment.filters["clip"] = lambda text: clip(str(text))
    environment.globals["MAX_ROWS"] = MAX_ROWS
    return environment
