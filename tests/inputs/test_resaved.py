"""Every kind of file, saved again as other programs and systems would, gives the clean result."""

import json
import unicodedata
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pytest
from pypower.api import case9
from scipy.io import savemat

from gridgossip import InputError, load_case, load_scenario

GRAPH = nx.Graph([("Süd", "B", {"delay": 0.02}), ("B", "C", {"loss": 0.1})])
CASE = {key: np.asarray(value).tolist() for key, value in case9().items()}
UNITS = "name,a,b,pmin,Pmax (kW),POZ1_low,POZ1_high\nSüd,0.04,2.5,10,80000,20,30.5\nG2,0.03,3,10,90000,,\n"


def units(path):
    return load_scenario({"protocol": "bisection", "system": {"units": path, "demand": 99}}).system


def values(path):
    return load_scenario("consensus-ring", system={"values": path}).system


def graph(path):
    return load_scenario("consensus-ring", graph=path).network


def grid(path):
    read = load_case(path)
    return read.buses, read.generators, read.branches


TEXTS = {
    "units.csv": (units, UNITS),
    "values.csv": (values, "name,value\nSüd,1.5\nB,-2\n"),
    "links.csv": (graph, "from,to,delay (ms)\nSüd,B,20.5\nB,C,1\n"),
    "matrix.csv": (graph, ",Süd,B,C\nSüd,0,1,0\nB,1,0,1\nC,0,1,0\n"),
    "g.edgelist": (graph, "\n".join(nx.generate_edgelist(GRAPH))),
    "g.gml": (graph, "\n".join(nx.generate_gml(GRAPH)).replace("&#252;", "ü")),
    "g.graphml": (
        graph,
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        + "\n".join(nx.generate_graphml(GRAPH)).replace("&#252;", "ü"),
    ),
    "case.json": (grid, json.dumps(CASE, indent=1)),
    "case.m": (grid, "% Süd\n" + (Path(__file__).parents[1] / "data" / "feeder3.m").read_text()),
    "s.toml": (
        lambda path: load_scenario(path).system,
        'protocol = "consensus"\n[system.values]\n"Süd" = 1\n',
    ),
}
FORMS = {
    "marked": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
    "padded": lambda text: ("\n" + text.replace("\n", " \n") + "\n\n").encode(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", TEXTS)
def test_text_files(write, name, form):
    read, text = TEXTS[name]
    assert read(write(f"A (2)/{name.upper()}", FORMS[form](text))) == read(write(name, text))


@pytest.mark.parametrize("name", [name for name in TEXTS if name.endswith(".csv")])
def test_tables_after_a_spreadsheet(write, name):
    read, text = TEXTS[name]
    clean = read(write(name, text))
    assert read(write("de.csv", text.replace(",", ";").replace(".", ","))) == clean
    book = openpyxl.Workbook()
    for line in unicodedata.normalize("NFD", text).splitlines():
        book.active.append([float(cell) if cell[:1].isdigit() else cell or None for cell in line.split(",")])
    book.save("book.xlsx")
    assert read("book.xlsx") == clean


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loose", "options"),
    [(False, {"do_compression": True}), (False, {"oned_as": "column"}), (True, {}), (True, {"format": "4"})],
)
def test_mat_files(write, loose, options):
    case = case9() | {"baseMVA": np.int32(100)}
    savemat("case.mat", case if loose else {"network": case, "x": 1}, **options)
    assert grid("case.mat") == grid(case9())


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("case.mat", b"MATLAB 7.3 MAT-file", "-v7"),
        ("case.json", '{"baseMVA": 100, "per_unit": true, "bus": {"1": {}}}', r"PowerModels.*\.m file"),
        ("case.json", TEXTS["case.json"][1][:-9], "not valid JSON"),
    ],
)
def test_cases_that_cannot_be_read_say_why(write, name, content, cause):
    with pytest.raises(InputError, match=cause):
        load_case(write(name, content))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pandapower_files(write):
    pp = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").example_simple()
    net.bus.loc[0, "name"] = "Süd"
    data = json.loads(text := pp.to_json(net))
    clean = grid(write("net.json", text))
    readable = json.dumps(data, indent=4, sort_keys=True, ensure_ascii=False)
    as_string = json.dumps(data | {"_object": json.dumps(data["_object"])})  # as version 2.0 saved it
    for content in (
        FORMS["UTF-16"](readable),
        FORMS["marked"](readable),
        as_string,
        json.dumps(data["_object"]),
    ):
        assert grid(write("net.json", content)) == clean
