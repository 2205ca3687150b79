"""Whatever is added to an input is used, or a warning names it, or the input is refused."""

import copy
import json
import random
import string
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pypower.api import case9
from scipy.io import savemat

from gridgossip import InputError, load_case, load_scenario
from gridgossip.grid.matrices import to_pypower

WORDS = [
    "status", "in_service", "active", "enabled", "offline", "zone", "zones", "POZ1_low", "Zone2", "e", "f",
    "d", "valve", "fuel", "comment", "owner", "cost", "price", "slope_p", "qmax", "c", "cubic", "ramp_up",
    "p0", "min", "weight", "length", "delay", "Delay_ms", "loss", "jitter", "bandwidth", "rating", "Imax",
    "type", "name", "label", "value", "points", "voltage", "efficiency",
]  # fmt: skip
DSO = {"case": "case9", "substation": {"price_p": 50}, "ders": [{"bus": 5, "pmax": 1, "price_p": 9}]}
MARKET = {"case": "case9", "ders": [{"aggregator": "A", "bus": 5, "price": 9, "pmax": 1}]}
# The protocol, the rest of its system, the key of the table, and the table's columns.
TABLES = {
    "units": (
        "bisection",
        {"demand": 9},
        "units",
        {"a": [0.1, 0.2], "b": [2, 3], "pmin": [0, 1], "pmax": [80, 90]},
    ),
    "DERs": ("dso-market", DSO, "ders", {"bus": [4, 5], "pmax": [1, 2], "price_p": [5, 6]}),
    "aggregated DERs": (
        "aggregation",
        MARKET,
        "ders",
        {"aggregator": ["A", "B"], "bus": [4, 5], "price": [5, 6], "pmax": [1, 2]},
    ),
    "offers": ("aggregation", MARKET, "units", {"bus": [1, 2], "b": [5, 6], "pmax": [300, 200]}),
    "demands": ("aggregation", MARKET, "demands", {"bus": [4, 5], "price": [5, 6], "pmax": [1, 2]}),
    "buses": ("zonal", {"case": "case9", "stages": [{}]}, "buses", {"bus": [1, 2], "w": [1, 2]}),
    "values": ("consensus", {}, "values", {"agent": ["A", "B"], "x": [1.5, 2.5]}),
    "links": ("consensus", {"agents": 3}, "graph", {"source": [0, 1], "target": [1, 2]}),
    "lines": (
        "dso-market",
        DSO,
        "lines",
        {
            "from": [1, 4],
            "to": [4, 5],
            "r_ohm": [1, 2],
            "x_ohm": [1, 2],
            "load_kw": [5, 6],
            "load_kvar": [1, 2],
        },
    ),
}


def additions(seed, count):
    """Seeded names, with two values that are not both a default."""
    rng = random.Random(str(seed))
    for _ in range(count):
        name = (
            rng.choice(WORDS)
            if rng.random() < 0.7
            else "".join(rng.choices(string.ascii_letters, k=rng.randint(1, 8)))
        )
        yield (
            name,
            rng.choice([[0, 1], [0.25, 0.5], [7, 30], ["gas", "oil"], ["10-20", "30-40"], ["off", "on"]]),
        )


def outcome(name, clean, load, source):
    """Tell what became of an addition, and fail if nothing did."""
    try:
        read, warnings = load(source)
    except InputError:
        return "refused"
    if read != clean:
        return "used"
    assert any(name in warning for warning in warnings), f"{name} was dropped in silence"
    return "named"


def scenario_of(protocol, system, key, source):
    tables = {"system": system | {key: source}}
    if key == "graph":
        tables = {"system": system, "network": {"graph": source}}
    elif key == "lines":
        tables = {"system": system | {"case": {"kv": 10, "lines": source}}}
    scenario = load_scenario({"protocol": protocol} | tables)
    return (scenario.system, scenario.network), scenario.warnings


@pytest.mark.parametrize("form", ["csv", "frame", pytest.param("xlsx", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", TABLES)
def test_a_column(write, kind, form):
    *where, columns = TABLES[kind]

    def load(frame):
        if form != "frame":
            (frame.to_csv if form == "csv" else frame.to_excel)(f"table.{form}", index=False)
        return scenario_of(*where, frame if form == "frame" else f"table.{form}")

    clean, warnings = load(pd.DataFrame(columns))
    assert not warnings
    seen = {
        outcome(name, clean, load, pd.DataFrame(columns | {name: cells}))
        for name, cells in additions((kind, form), 40)
        if name not in columns
    }
    assert "named" in seen
    assert len(seen) > 1


@pytest.mark.parametrize("form", ["graphml", "gml", "edgelist", "networkx"])
def test_an_attribute(write, form):
    def load(graph):
        if form != "networkx":
            getattr(nx, f"write_{form}")(graph, f"graph.{form}")
        return scenario_of(
            "consensus", {"agents": 3}, "graph", graph if form == "networkx" else f"graph.{form}"
        )

    clean, seen = load(nx.path_graph(3))[0], set()
    for k, (name, values) in enumerate(additions(form, 90)):
        graph = nx.path_graph(3)
        holders = [list(graph.edges.values()), list(graph.nodes.values()), [graph.graph]][
            k % 3 * (form != "edgelist")
        ]
        if name in ("name", "label") and k % 3:  # NetworkX's own
            continue
        for holder, value in zip(holders, values, strict=False):
            holder[name] = value
        seen.add(outcome(name, clean, load, graph))
    assert seen == {"used", "named", "refused"}


def grid_of(source):
    grid = load_case(source)
    return (grid.buses, grid.generators, grid.branches), grid.notes


def as_file(case, form):
    if form == "mat":
        savemat("case.mat", {"mpc": case})
    elif form == "json":
        Path("case.json").write_text(
            json.dumps({key: np.asarray(value).tolist() for key, value in case.items()})
        )
    elif form == "m":
        rows = {key: np.atleast_2d(value).tolist() for key, value in case.items() if key != "version"}
        lines = [
            f"mpc.{key} = [{'; '.join(' '.join(map(repr, row)) for row in table)}];"
            for key, table in rows.items()
        ]
        Path("case.m").write_text("\n".join(lines))
    return case if form == "dict" else f"case.{form}"


@pytest.mark.parametrize("form", ["dict", "json", "m", pytest.param("mat", marks=pytest.mark.slow)])
def test_a_field_or_a_column_of_a_case(write, form):
    case = to_pypower(load_case(case9()))
    clean, notes = grid_of(as_file(case, form))
    assert not notes
    few = form == "mat"  # each is read in a process of its own
    for name, _ in additions(form, 1 if few else 10):
        if name != "name":
            assert outcome(name, clean, grid_of, as_file(case | {name: [1, 2]}, form)) == "named"
    for table, first in [("gen", 20)] if few else [("bus", 2), ("gen", 8), ("branch", 5), ("gencost", 1)]:
        for column in range(first, case[table].shape[1] + 1):
            wider = np.pad(case[table], ((0, 0), (0, 2)))
            wider[0, column] = 0.75
            outcome(f"{table} ", clean, grid_of, as_file(case | {table: wider}, form))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_column_table_or_option_of_a_pandapower_network():
    pp = pytest.importorskip("pandapower")
    base = pp.create_empty_network()
    pp.create_buses(base, 2, 20)
    pp.create_ext_grid(base, 0)
    pp.create_line_from_parameters(base, 0, 1, 1, 0.4, 0.4, 0, 0.2)
    pp.create_load(base, 1, 1)
    clean, notes = grid_of(base)
    assert not notes
    for k, (name, values) in enumerate(additions("pandapower", 12)):
        net = copy.deepcopy(base)
        table = net[("bus", "line", "load")[k // 4]]
        if name in net or name in table:
            continue
        if k % 4 == 0:
            net[name] = pd.DataFrame({"x": values})
        elif k % 4 == 1:
            net.user_pf_options[name] = values[1]
        else:
            table[name] = values[1]
        source = json.loads(pp.to_json(net)) if k % 3 else net
        assert outcome(name, clean, grid_of, source) == "named"


@pytest.mark.parametrize("table", ["", "system", "network", "params", "privacy"])
def test_a_key_of_a_scenario(table):
    def load(more):
        scenario = load_scenario({"extends": "consensus-ring"} | ({table: more} if table else more))
        return scenario.to_dict(), scenario.warnings

    clean = load({})[0]
    for name, values in additions(table, 20):
        outcome(name, clean, load, {name: values[1]})
