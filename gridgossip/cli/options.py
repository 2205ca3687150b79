"""The options that change a scenario, shared by the commands that run one."""

from typing import Annotated, Any

import typer

from gridgossip.errors import InputError

_NETWORK, _PRIVACY, _RUN = "Network", "Privacy", "Run"


def _option(name: str, metavar: str, text: str, panel: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


ScenarioArgument = Annotated[str, typer.Argument(help="A built-in scenario's name, or a TOML file.")]
Delay = Annotated[str | None, _option("--delay", "20ms", "Every link's latency.", _NETWORK)]
Jitter = Annotated[str | None, _option("--jitter", "5ms", "A uniform extra latency, up to this.", _NETWORK)]
Loss = Annotated[str | None, _option("--loss", "0.1", "The share of messages lost; 10% works too.", _NETWORK)]
Cut = Annotated[
    list[str] | None,
    _option(
        "--cut", "G1-G2@1s..5s", "A link is down: for good with no end, from the start with no @.", _NETWORK
    ),
]
Crash = Annotated[list[str] | None, _option("--crash", "G3@2s", "An agent is down, likewise.", _NETWORK)]
Partition = Annotated[
    list[str] | None,
    _option("--partition", "G1,G2@1s..5s", "These agents lose all links to the rest.", _NETWORK),
]
Graph = Annotated[
    str | None,
    _option(
        "--graph", "ring", "Or path, star, complete, regular:4, small-world:4, grid, or a file.", _NETWORK
    ),
]
Observer = Annotated[
    list[str] | None,
    _option("--observer", "G2", "Measure what this agent can work out. Repeat it for a coalition.", _PRIVACY),
]
Tap = Annotated[
    list[str] | None,
    _option("--tap", "G1-G2", "The observer listens on this link; G1>G2 is one way.", _PRIVACY),
]
Seed = Annotated[int | None, _option("--seed", "7", "Fixes every random draw.", _RUN)]
Engine = Annotated[str, _option("--engine", "auto|events|fast", "auto takes fast whenever it can.", _RUN)]
Set = Annotated[
    list[str] | None, _option("--set", "KEY=VALUE", "Override any key, as in params.method=metropolis.", _RUN)
]
Json = Annotated[
    bool, typer.Option("--json", help="Print only the result, as JSON.", rich_help_panel="Output")
]
Figures = Annotated[
    str | None,
    _option("--figures", "png,svg,pdf", "The figures' formats, by default all; or none.", "Output"),
]


def overrides(settings: list[str] | None, **options: Any) -> dict[str, Any]:
    """The keywords for `load_scenario`: each `--set`, then each option that was given."""
    from gridgossip.scenarios.loading import full_key, parse_value

    changes = {}
    for setting in settings or []:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting}: write KEY=VALUE, as in params.method=metropolis.")
        changes[full_key(key.strip())] = parse_value(value.strip())
    given = {key: value for key, value in options.items() if value is not None}
    if "graph" in given:
        given["graph"] = parse_value(given["graph"])
    return changes | given
