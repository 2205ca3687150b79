"""Tables of units and links, as people save them."""

import csv
import datetime
import io
import math
from typing import Annotated

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import Field

from gridgossip.errors import InputError
from gridgossip.inputs.durations import Seconds, Share
from gridgossip.inputs.graphs import read_graph
from gridgossip.inputs.schema import FileText, Section, parse
from gridgossip.inputs.spreadsheet import write_csv
from gridgossip.inputs.tables import Column, read_edges, read_labelled_matrix, read_rows, read_values, rows_of


class Unit(Section):
    name: str | None = None
    b: Annotated[float, Column("$/MWh")]
    pmax: Annotated[float, Column("MW", aliases=("max",)), Field(allow_inf_nan=True, ge=0)]
    zones: Annotated[list[tuple[float, float]], Column("MW")] = Field(default_factory=list)
    bus: int | None = None
    flexible: bool = True


class System(Section):
    units: Annotated[list[Unit], rows_of(Unit)]


class Link(Section):
    source: str
    target: str
    delay: Seconds | None = None
    loss: Share | None = None


UNITS = [Unit(name="Süd", b=2.5, pmax=80, zones=[(24, 38), (52, 66.5)]), Unit(name="G2", b=3, pmax=1250.5)]
CLEAN = "name,b,pmax,zones\nSüd,2.5,80,24-38; 52-66.5\nG2,3,1250.5,\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return FileText(name, tmp_path)

    return save


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        'name;b;pmax;zones\nSüd;2,5;80;"24-38; 52-66,5"\nG2;3;1.250,5;\n',
        'sep=|\nname|b|pmax|zones\nSüd|2.5|80|"[[24, 38], [52, 66.5]]"\nG2|3|1 250.5|-\n',
        "NAME\tB\tP_Max\tZones\nSüd\t2.5\t80\t24 – 38; 52–66.5\nG2\t3\t1250.5\n",
        "Units; final, v2\n\nname , b , max , zones\n,,,\n"
        ' "Süd" , 2.5 , 80 , 24-38;52-66.5\n# spare\nG2,3,"1,250.5"',
        "Name,b ($/kWh),Pmax (kW),Zones [GW]\n"
        "Süd,0.0025,80000,0.024-0.038; 0.052-0.0665\nG2,0.003,1250500,\n",
        "name,b_usd_per_mwh,pmax_kw,zones\nSüd,2.5,80 MW,24-38; 52-66.5\nG2,3,1250500,\n",
        "name,b,pmax,zones\n,$/MWh,kW,MW\nSüd,2.5,80000,24-38; 52-66.5\nG2,3,1250500,\n",
        ",qmax,pmax,b,zones,remarks\nSüd,1,80,2.5,24-38; 52-66.5,old\nG2,1,1250.5,3,,\n",
    ],
)
def test_other_spellings_give_the_clean_table(saved, text):
    assert parse(System, {"units": saved(text)}).units == UNITS


def test_frames_and_inline_rows_give_the_clean_table():
    rows = [unit.model_dump(exclude_unset=True) for unit in UNITS]
    frame = pd.DataFrame(rows)
    for source in (rows, frame, frame.set_index("name"), frame.rename(columns={"pmax": "Pmax (MW)"})):
        assert parse(System, {"units": source}).units == UNITS
    with pytest.raises(InputError, match=r"units\[1\]: unknown key 'remarks'"):
        parse(System, {"units": [rows[0] | {"remarks": ""}]})


def test_cells_of_each_type(saved):
    units = read_rows(saved("name,b,pmax,bus,flexible\n007,−1e1,Inf,18.0,No\n"), Unit)
    assert units == [Unit(name="007", b=-10, pmax=math.inf, bus=18, flexible=False)]


@pytest.mark.parametrize(
    ("text", "pmax"),
    [
        ("b;pmax\n2,5;1,250", 1.25),
        ("b;pmax\n2.5;1.250", 1.25),
        ("b,pmax\n2,1.250", 1.25),
        ('b,pmax\n2.5,"1,250"', 1250),
    ],
)
def test_other_cells_settle_what_a_mark_means(saved, text, pmax):
    assert read_rows(saved(text), Unit)[0].pmax == pmax


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("b;pmax\n2,5;1.250", "row 2, column 'pmax': 1.250 could be 1.25 or 1250"),
        ("b;pmax\n2;1,250", "row 2, column 'pmax': 1,250 could be"),
        ("b,pmax\n2,5,80", "row 2: it has 3 cells"),
        ("b,pmax,bus\n2,80,\n2,5,80,", "row 3: it has 4 cells"),
        ("b;pmax;zones\n2;80;24-38; 52-66", "row 2: it has 4 cells"),
        ("Title\n\nb,Pmax (MW)\n2,8O", r"row 4, column 'Pmax \(MW\)': 8O is not a number"),
        ("b,pmax\n2,nan", "nan is not a number"),
        ("b,pmax\n2,", "row 2, column 'pmax': the cell is empty"),
        ("b,max\n2,-1", "row 2, column 'max': should be greater"),
        ("b,pmax\ninf,1", "column 'b': should be a finite"),
        ("b,pmax,bus\n2,8,1.5", "column 'bus': should be a valid integer"),
        ("b,pmax,flexible\n2,8,maybe", "neither true nor false"),
        ("b,pmax,zones\n2,80,24", "24 is not a list of ranges"),
        ("b,pmax (p.u.)\n2,1", "cannot convert '.p.u..' to MW"),
        ("b,pmax_mvar\n2,1", "cannot convert 'mvar' to MW"),
        ("b (ct/kWh),pmax\n2,1", "cannot convert"),
        ("b,pmax (kW)\n,MW\n2,1", "different units"),
        ("b,pmax,bus (kV)\n2,1,20", "takes no unit"),
        ("b,pmax,max\n2,1,1", "also gives pmax"),
        ("b,pmax,zone\n2,80,24-38", "column 'zone': is this 'zones'"),
        ("b,pmax,Prohibited zone (MW)\n2,80,24-38", "is this 'zones'"),
        ("b,capacity\n2,80", "no column 'pmax'"),
        ("2,80\nb,pmax\n3,90", "row 1: this looks like data"),
        ("name,b,pmax\n#G1,2,80", "data or a comment"),
        ('name,b,pmax\n"G1,2,80\nG2,2,80', "row 2: cannot be split"),
        ("name,b,pmax\nG1,2,80\nTotal,2,80", "row 3, column 1: this looks like a summary"),
        ("b,pmax\n", "no rows"),
        ("\n,,\n", "is empty"),
    ],
)
def test_refusals_name_the_place_and_the_cause(saved, text, message):
    with pytest.raises(InputError, match=rf"^table\.csv.*{message}"):
        read_rows(saved(text), Unit)


def test_a_workbook_with_notes_and_several_tables(tmp_path):
    path = tmp_path / "units.xlsx"
    rows = [["Title"], [], [None, "Name", "b", "Pmax (kW)", "zones"]]
    rows += [[None, "Süd", 2.5, 80000, None], [None, 7, "3,5", 1250500]]
    workbook(path, Notes=[["Read me"]], Units=rows)
    assert read_rows(path, Unit) == [Unit(name="Süd", b=2.5, pmax=80), Unit(name="7", b=3.5, pmax=1250.5)]
    workbook(path, Old=rows, New=[["b", "pmax"], [1, 2]])
    with pytest.raises(InputError, match="several such sheets: Old, New"):
        read_rows(path, Unit)
    assert read_rows(FileText("units.xlsx#New", tmp_path), Unit) == [Unit(b=1, pmax=2)]


@pytest.mark.parametrize(
    ("cell", "cause"), [(datetime.date(2026, 5, 10), "date"), ("=A2", "formula"), ("#REF!", "#REF!")]
)
def test_workbook_cells_that_hold_no_value(tmp_path, cell, cause):
    workbook(tmp_path / "a.xlsx", Units=[["b", "pmax", "zones"], [1, 80, cell]])
    with pytest.raises(InputError, match=f"sheet 'Units', row 2, column 'zones': .*{cause}"):
        read_rows(tmp_path / "a.xlsx", Unit)


def test_workbook_percentages_and_merged_cells(tmp_path):
    book = workbook(tmp_path / "a.xlsx", Links=[["from", "to", "loss (%)"], [1, 2, 0.1], [2, 3], [3, 4, 5]])
    book["Links"]["C2"].number_format = "0.0%"
    book["Links"].merge_cells("C2:C3")
    book.save(tmp_path / "a.xlsx")
    assert [link["loss"] for link in read_edges(tmp_path / "a.xlsx", Link)] == [0.1, 0.1, 0.05]


def test_workbooks_that_cannot_be_read(tmp_path, saved):
    book = workbook(tmp_path / "huge.xlsx", Units=[["b", "pmax"]])
    for row in range(2, 400):
        book["Units"][f"XFD{row}"] = 1
    book.save(tmp_path / "huge.xlsx")
    for path, cause in [(tmp_path / "huge.xlsx", "5,000,000 cells"), (saved(CLEAN, "a.xlsx"), "cannot read")]:
        with pytest.raises(InputError, match=cause):
            read_rows(path, Unit)


def test_links_with_and_without_a_header(saved):
    pairs = [(1, 2), (2, 3)]
    texts = ["1,2\n2,3", "From;To\n1;2\n2;3", "Links\nu,v,remark\n1,2,x\n2,3,y", "Links\n\n1,2\n2,3"]
    sources = [saved(text, f"{index}.csv") for index, text in enumerate(texts)]
    sources += [
        saved("# links\n1 2\n2  3 ", "a.txt"),
        pairs,
        np.array(pairs, dtype=float),
        pd.DataFrame(pairs),
    ]
    links = [{"source": "1", "target": "2"}, {"source": "2", "target": "3"}]
    for source in [*sources, nx.to_pandas_edgelist(nx.Graph(pairs))]:
        assert read_edges(source, Link) == links
    assert read_graph([{"source": u, "target": v} for u, v in pairs], Link).edges == links


def test_links_with_their_own_delay_and_loss(saved):
    links = read_edges(saved("source;target;Delay (ms);loss\nA;B;9;10%\nB;C;0,5 s;0,2\nC;A;;\n"), Link)
    assert [(link.get("delay"), link.get("loss")) for link in links] == [
        (0.009, 0.1),
        (0.5, 0.2),
        (None, None),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("von,nach\nA,B\nB,C", "header or a link"),
        ("A,B,0.1\nB,C,0.2", "not a pair"),
        ("A,B\nC\nB,C", "row 2"),
    ],
)
def test_ambiguous_links(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_edges(saved(text), Link)


def test_written_names_stay_text_and_read_back(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "'=d", "plain"]
    frame = pd.DataFrame({"name": pd.Categorical(names), "b": -1.5, "pmax": 2, "=note": [-3, *names[1:]]})
    write_csv(frame, tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines[:3] == ["name,b,pmax,'=note", "'=1+1,-1.5,2,-3", "'+a,-1.5,2,'+a"]
    assert [unit.name for unit in read_rows(tmp_path / "out.csv", Unit)] == names == list(frame["name"])


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.lists(
        st.tuples(st.text('aé ,;"', max_size=5), st.integers(-9999, 9999), st.integers(0, 10**7)), min_size=1
    ),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([("pmax", 0), ("P max [MW]", 0), ("PMAX_KW", 3)]),
    st.sampled_from([[], [["Units, 2026; draft"], []]]),
    st.permutations(range(4)),
)
def test_fuzz_any_dialect_gives_the_right_units(
    tmp_path_factory, rows, delimiter, mark, encoding, heading, title, order
):
    table = [["Name", "b", heading[0], "note"]]
    for name, cents, kilowatts in rows:
        numbers = f"{cents / 100:.2f}", f"{kilowatts / 10 ** (3 - heading[1]):.3f}"
        table.append([f"G{name}1", *(number.replace(".", mark) for number in numbers), ""])
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(title + [[row[k] for k in order] for row in table])
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    assert read_rows(path, Unit) == [
        Unit(name=f"G{n}1", b=cents / 100, pmax=kw / 1000) for n, cents, kw in rows
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "read"),
    [
        (CLEAN, lambda path: read_rows(path, Unit)),
        ("from,to,delay\nA,B,20ms\nB,C,1\n", lambda path: read_edges(path, Link)),
        ("A,B\nB,C\n", lambda path: read_edges(path, Link)),
        ("name;value\nA;1,5\nB;2\n", read_values),
        ("1\n2\n", read_values),
        (",1,2\n1,0.1,0.2\n2,0.2,0.3\n", read_labelled_matrix),
    ],
)
def test_fuzz_a_damaged_table_gives_values_or_our_error(saved, text, read):
    rng = np.random.default_rng(0)
    pieces = [*",,;;\t\n\n\"'#.-e09 (%²٣", "", "", "1e999", "nan", "kW", "sep=;\n"]
    accepted = 0
    for _ in range(500):
        damaged = list(text)
        for _ in range(rng.integers(1, 5)):
            start = rng.integers(len(damaged) + 1)
            damaged[start : start + rng.integers(4)] = rng.choice(pieces)
        try:
            accepted += len(read(saved("".join(damaged)))) > 0
        except InputError:
            continue
    assert 10 < accepted < 490
