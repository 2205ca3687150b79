"""Writes reference/api.md from the docstrings and reference/commands.md from the help: `python -m docs.api`.

A test compares each page with what this would write.
"""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

import typer.main

import gridgossip
from gridgossip import charts
from gridgossip.cli import app, options, studies

FOLDER = Path(__file__).with_name("reference")

API = """\
# Python API

These are the public names of `gridgossip` and `gridgossip.charts`. Everything else in the package may
change between releases. The page is made from the docstrings, so `help(gridgossip.run)` says the same.

```python
import gridgossip

result = gridgossip.run("consensus-ring", loss=0.2)
print(result.status, result.rounds)
```
"""

COMMANDS = """\
# Commands

Each command is a thin layer over the [Python API](api.md), and `gridgossip COMMAND --help` prints what is on
this page. A `SCENARIO` is a built-in's name or a TOML file.
[Read and save a result](../guides/results.md) lists the exit codes.

```sh
gridgossip list
gridgossip run consensus-ring --loss 20% --set params.method=push-sum
```
"""

SECTIONS = {
    "One run": "run Result Simulation load_scenario list_scenarios",
    "Many runs": "sweep compare margin weak_points audit summarize load_sweep plot_sweep",
    "Protocols": "DispatchProtocol ConsensusProtocol SingleLoop OpfProtocol Protocol Agent "
    "Section Params AveragingParams Finding",
    "Step functions": "Fields array exact output_at marginal_cost uniform normal laplace "
    "check_live with_notice is_due trim",
    "Privacy estimators": "View Estimate",
    "Grids": "load_case solve_power_flow kron_coefficients",
    "Errors": "GridgossipError InputError InfeasibleError SolverError Interrupted",
}

CALLED = ("Simulation", "Agent", "Finding", "Estimate")  # the classes that users create themselves

# What users call or override. A class that is not here shows its own documented attributes.
MEMBERS = {
    "Result": "table privacy_table figures plot save load to_dict to_json",
    "Simulation": "step run_until run result cut crash restore agents time rounds error done "
    "graph model view",
    "DispatchProtocol": "behaviour averages_once derived_params starting_data metered with_secrets answer",
    "ConsensusProtocol": "",
    "SingleLoop": "start send figures robustness serves_linear_costs serves_directed_graphs",
    "OpfProtocol": "iterate shares agrees defaults why_inaccurate why_unsettled",
    "Protocol": "System Params create_agents solve solution reference error tolerance units error_label "
    "period_s default_graph trace details figures_for_studies assumptions rounds excused diagnose "
    "finds_cycles charts agent_errors agent_error_label secrets knowledge public estimator uses_prior",
    "Agent": "behaviour send broadcast news inbox sleep listen neighbours tick time rng daemon",
    "Section": "",
    "AveragingParams": "",
    "View": "members heard sent seen graph links period_s params settings public lag",
}

SHARED = {
    "Options that change the scenario": options.SCENARIO,
    "Options for many runs": {k: v for k, v in studies.SHARED.items() if k not in options.SCENARIO},
}


def pages() -> dict[Path, str]:
    return {FOLDER / "api.md": "\n".join(api()), FOLDER / "commands.md": "\n".join(commands())}


def api() -> Iterator[str]:
    groups = {title: {n: getattr(gridgossip, n) for n in names.split()} for title, names in SECTIONS.items()}
    if unlisted := set(gridgossip.__all__).difference(*groups.values()):
        raise ValueError(f"Add {sorted(unlisted)} to SECTIONS.")
    groups["Charts"] = {each.__name__: each for each in (charts.Chart, charts.Panel, *get_args(charts.Mark))}
    yield API
    index = [(title, ", ".join(f"[`{n}`](#{n.lower()})" for n in group)) for title, group in groups.items()]
    yield table(("For", "Names"), index)
    for title, group in groups.items():
        yield f"## {title}\n"
        if title == "Charts":
            yield prose(charts.__doc__)
            yield prose(f'`charts.TIME` is `"{charts.TIME}"`. {attribute_docs(charts)["TIME"]}')
        for name, thing in group.items():
            yield from entry(name, thing)


def entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### `{name}`\n"
    if call := header(name, thing):
        lines = textwrap.fill(call, 100, subsequent_indent="    ", break_on_hyphens=False)
        yield f"```text\n{lines}\n```\n"
    yield prose(thing.__doc__)
    if inspect.isclass(thing):
        names = MEMBERS[name].split() if name in MEMBERS else attribute_docs(thing)
        if rows := [member(thing, each) for each in names]:
            yield table(("Member", "Meaning"), rows)


def header(name: str, thing: Any) -> str:
    """How to call it, or else the public class that it derives from."""
    prefix = "charts." if thing.__module__ == charts.__name__ else "gridgossip."
    if not inspect.isclass(thing) or prefix == "charts." or name in CALLED:
        return prefix + name + signature(thing)
    public = [getattr(gridgossip, each) for each in gridgossip.__all__]
    bases = [base for base in thing.__mro__[1:] if base in public or base.__module__ == "builtins"]
    return "" if bases[0] is object else f"class {prefix}{name}({bases[0].__name__})"


def signature(thing: Any) -> str:
    """Without the types, which would bury the names. A chart's `kind` is only for its saved file."""
    hidden = ("self", "kind") if thing in get_args(charts.Mark) else ("self",)
    parameters = inspect.signature(thing).parameters.values()
    shown = [each.replace(annotation=each.empty) for each in parameters if each.name not in hidden]
    return re.sub(r"<class '(\w+)'>", r"\1", str(inspect.Signature(shown))).replace("'", '"')


def member(owner: type, name: str) -> tuple[str, str]:
    for base in owner.__mro__:
        if text := attribute_docs(base).get(name):
            return f"`{name}`", prose(text)
        if name in vars(base):
            found = getattr(owner, name)
            label = name + signature(found) if callable(found) else name
            static = ", static" if isinstance(vars(base)[name], staticmethod) else ""
            if not found.__doc__:
                break
            return f"`{label}`{static}", prose(found.__doc__)
    raise ValueError(f"{owner.__name__}.{name} needs a docstring.")


def attribute_docs(owner: Any) -> dict[str, str]:
    """The strings that follow assignments, which Python itself does not keep."""
    if not inspect.getmodule(owner).__name__.startswith("gridgossip"):
        return {}
    found = {}
    for node in ast.walk(ast.parse(inspect.getsource(owner))):
        for first, second in pairwise(node.body if isinstance(getattr(node, "body", None), list) else ()):
            match first, second:
                case ast.AnnAssign(target) | ast.Assign([target]), ast.Expr(ast.Constant(str(text))):
                    found[ast.unparse(target).removeprefix("self.")] = text
    return found


def prose(docstring: str) -> str:
    """As Markdown, with links to the pages that it names, and its examples set as code."""
    text = re.sub(r"docs/(\S+\.md)", r"[\1](../\1)", inspect.cleandoc(docstring))
    parts = [f"```pycon\n{part}\n```" if part.startswith(">>>") else part for part in text.split("\n\n")]
    return "\n\n".join(parts) + "\n"


def commands() -> Iterator[str]:
    yield COMMANDS
    shared: dict[str, dict[str, tuple[str, str]]] = {title: {} for title in SHARED}
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield f"## `{' '.join([name, *(each.name.upper() for each in arguments)])}`\n"
        yield prose(command.help)
        own = {each.name: option(each) for each in command.params if each.name != "scenario"}
        # The --protocol of `new` is another option.
        kept = [each.name for each in command.params if each.name == "protocol" and not each.multiple]
        links = []
        for title, keys in SHARED.items():
            if taken := {key: own.pop(key) for key in keys if key in own and key not in kept}:
                shared[title] |= taken
                link = f"[{title.lower()}](#{title.lower().replace(' ', '-')})"
                lacking = keys.keys() - taken - {"protocol"}  # compare has one of its own
                some = " and ".join(f"`--{key}`" for key in taken) + " of " if lacking else ""
                links.append(f"{some}the {link}")
        if own:
            yield table(("Option", "Meaning"), list(own.values()))
        if links:
            yield "It also takes " + ", and\n".join(links) + ".\n"
    for title, rows in shared.items():
        yield f"## {title}\n"
        yield table(("Option", "Meaning"), list(rows.values()))


def option(parameter: Any) -> tuple[str, str]:
    if parameter.param_type_name == "argument":
        return f"`{parameter.name.upper()}`", parameter.help
    value = "" if parameter.is_flag else f" {parameter.metavar or parameter.name.upper()}"
    default = "" if parameter.is_flag or parameter.default is None else f" Default: `{parameter.default}`."
    return f"`{parameter.opts[0]}{value.replace('|', '/')}`", parameter.help + default


def table(heads: tuple[str, str], rows: list[tuple[str, str]]) -> str:
    cells = [[" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in rows]
    return "".join(f"| {left} | {right} |\n" for left, right in [heads, ("---", "---"), *cells])


if __name__ == "__main__":
    for file, text in pages().items():
        file.write_text(text, encoding="utf-8")
