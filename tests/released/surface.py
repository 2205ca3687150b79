"""Lists what the installed gridgossip offers: names, signatures, options, scenario keys and result keys.

`python tests/released/surface.py`, run on a release, prints the `surface.json` that is kept for it.
"""

import dataclasses
import inspect
import json
import typing
from pkgutil import resolve_name

import pydantic
import typer

import gridgossip
import gridgossip.charts
from gridgossip.cli import app

# The manual imports or names these by their modules.
IN_THE_MANUAL = [
    "gridgossip.grid.kron:kron_coefficients",
    "gridgossip.grid.power_flow:solve_power_flow",
    "gridgossip.inputs.case:load_case",
    "gridgossip.agents.der:Quote",
    "gridgossip.agents.der:ProximalQuote",
    "gridgossip.agents.der:Reply",
]
ONE_OF_EACH_PROTOCOL = [
    "consensus-ring",
    "ieee30-lossless",
    "ieee30-lossy",
    "feeder33-free",
    "zonal57-free",
    "aggregation-4bus",
    "pmu9-outage",
]


def parameters(function):
    """The name, kind and default of each parameter. A default that is not plain data is only `"given"`."""

    def default(parameter):
        if parameter.default is parameter.empty:
            return "required"
        return repr(parameter.default) if isinstance(parameter.default, str | float | int | None) else "given"

    return [[p.name, p.kind.name, default(p)] for p in inspect.signature(function).parameters.values()]


def members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("gridgossip")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    if dataclasses.is_dataclass(cls) or "__init__" in names:
        yield "()", parameters(cls)
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(cls, name, None)
        yield name, parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else None


def names():
    charts = [
        name
        for name, value in vars(gridgossip.charts).items()
        if not name.startswith("_")
        and (name.isupper() or getattr(value, "__module__", "") == "gridgossip.charts")
    ]
    paths = [f"gridgossip:{name}" for name in gridgossip.__all__] + [f"gridgossip.charts:{n}" for n in charts]
    for path in paths + IN_THE_MANUAL:
        value = resolve_name(path)
        yield path, parameters(value) if inspect.isfunction(value) else None
        if inspect.isclass(value):
            yield from ((f"{path}.{name}", signature) for name, signature in members(value))


def options():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"{name} {flag}" for parameter in command.params for flag in parameter.opts)


def keys(model, path):
    for name, field in model.model_fields.items():
        yield (key := f"{path}.{field.alias or name}")
        waiting = [field.annotation]
        while waiting:
            waiting.extend(typing.get_args(kind := waiting.pop()))
            if inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
                yield from keys(kind, key)


def scenario_keys():
    for name in ONE_OF_EACH_PROTOCOL:
        scenario = gridgossip.load_scenario(name)
        for table in ("system", "params", "network", "privacy"):
            owner = scenario.protocol if table in ("system", "params") else "any"
            yield from keys(type(getattr(scenario, table)), f"{owner}: {table}")


def result_keys(name):
    result = gridgossip.Simulation(name, engine="auto").result()
    for key, value in result.to_dict().items():
        yield key
        if key in ("convergence", "messages", "solution", "reference", "details", "units"):
            yield from (f"{key}.{inner}" for inner in value)
    yield from (f"trace.{column}" for column in result.trace.columns[:4])


if __name__ == "__main__":
    surface = {
        "names": dict(names()),
        "options": sorted(options()),
        "scenario_keys": sorted(set(scenario_keys())),
        "result_keys": {name: sorted(result_keys(name)) for name in ONE_OF_EACH_PROTOCOL},
    }
    print(json.dumps(surface, separators=(",", ":")).replace('],"', '],\n"'))
