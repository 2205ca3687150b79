"""Tables as papers and spreadsheets have them. The expected figures are worked out by hand."""

import io
import zipfile

import openpyxl
import pytest

import gridgossip
from gridgossip import InputError, load_scenario

UNITS = (
    "name,a,b,c,pmin,pmax\nNorth,0.04,2.5,1200.5,10,80\n"
    "East,0.035,4.1,110,10,70\nWest,0.0013,4.2,60,12.5,1250\n"
)
VALVES = (
    "Unit,Pmin,Pmax,a,b,c,e,f\nU1,100,600,0.001562,7.92,561,300,0.0315\n"
    "U2,100,400,0.00194,7.85,310,200,0.042\nU3,50,200,0.00482,7.97,78,150,0.063\n"
)
LINES = "From,To,R (ohm),X (ohm),P (kW),Q (kVAr)\n1,2,0.5,0.3,400,200\n2,3,0.8,0.4,300,100\n"
DSO = {"substation": {"price_p": 50}, "ders": [{"bus": 3, "pmax": 0.1, "price_p": 900}]}


@pytest.fixture
def dispatch(write, start):
    def result(table, demand=200, **more):
        return start("bisection", {"units": write("units.csv", table), "demand": demand}, **more)

    return result


@pytest.fixture
def values(write):
    def load(table):
        return load_scenario({"protocol": "consensus", "system": {"values": write("values.csv", table)}})

    return load


def two_units(headings, first, second):
    return f"Unit,Pmin,Pmax,a,b,c,{headings}\nU1,20,200,0.01,8,100,{first}\nU2,20,200,0.01,8,100,{second}\n"


@pytest.mark.parametrize(
    "columns",
    [
        ("POZ1_low,POZ1_high", "80,130", ","),
        ("zones", '"80-130; 0-0"', '"20-20; 20-20"'),
        ("Zone1min,Zone1max,Zone2min,Zone2max", "30,40,80,130", "0,0,-,-"),
        ("zone_high_1,zone_high_2,zone_low_1,zone_low_2", "40,130,30,80", ",,,"),
        ("lower_zone,upper_zone", "80,130", "n/a,n/a"),
        ("Zone 1 (low),Zone 1 (high)", "80,130", ","),
        ("Zone 1 from (kW),Zone 1 to (kW)", "80000,130000", ","),
        ("poz1_l,poz1_h,poz2_lb,poz2_ub", "30,40,80,130", ",,,"),
        ("Zone 1,Zone 2,Zone 3", "30-40,[80 130],0", "-,,0"),
        ("POZ1,POZ2,POZ3,POZ4", "30,40,80,130", "0,0,0,0"),
        ("Prohibited zones (MW),,,", "30,40,80,130", ",,,"),
        ("Prohibited operating zones,", "30-40,80-130", ","),
        ("Prohibited zone", "[30 40] [80 130]", ""),
        ("zone", "80000-130000 kW", "none"),
        ("poz", '"30-40,80-130"', ""),
        ("Zone 1,,Zone 2 (kW),\n,,,,,,low,high,low,high", "30,40,80000,130000", ",,,"),
        ("zones,zone", "80~130,1", ",2"),
    ],
    ids=lambda columns: columns[0],
)
def test_zones_in_any_layout(dispatch, columns):
    result = dispatch(two_units(*columns))
    assert result.reference["dispatch"] == pytest.approx({"U1": 80, "U2": 120})
    assert result.reference["cost"] == pytest.approx(2008)
    assert len(result.warnings) == (columns[0] == "zones,zone")


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (("POZ1_low", "80", ""), "one edge of a zone"),
        (("POZ1_low,POZ1_high", "80,", "30,40"), "only one edge"),
        (("POZ1,POZ2,POZ3", "30,40,80", ",,"), "not a list of ranges"),
        (("Zone 1", "80-13O", ""), "not a number"),
        (("first prohibited band", "80-130", ""), "prohibited zones"),
        (("out of service", "1", "0"), "in_service"),
    ],
)
def test_what_would_change_the_answer_is_refused(dispatch, columns, cause):
    with pytest.raises(InputError, match=cause):
        dispatch(two_units(*columns))


def test_labels_share_one_line(dispatch):
    result = dispatch(two_units("V Setpoint p.u.,Fuel,Zone,F", "1.02,coal,1,hard", "1.01,gas,2,soft"))
    assert result.reference["cost"] == pytest.approx(2000)
    assert result.warnings == ["units.csv: The columns 'V Setpoint p.u.', 'Fuel', 'Zone', 'F' are not used."]


@pytest.mark.parametrize("headings", ["e,f", "e_i ($/h),f_i (rad/MW)", "valve_e,valve_f", "d,e"])
def test_valve_points_are_refused_unless_ignored(dispatch, headings):
    table, name = VALVES.replace("e,f", headings), headings.split(",")[1]
    with pytest.raises(InputError, match=r"valve-point terms .*params.valve_points") as refusal:
        dispatch(table, 850)
    assert name in str(refusal.value)
    result = dispatch(table, 850, params={"valve_points": "ignore"})
    assert result.reference["cost"] == pytest.approx(8194.356, abs=1e-3)
    assert "valve-point" in result.warnings[-1]
    with pytest.raises(InputError, match="valve-point"):
        gridgossip.Simulation(result.scenario, params={"valve_points": "refuse"})


def test_valve_points_in_place_and_in_a_market(start, write, dispatch):
    with pytest.raises(InputError, match="terms e and f"):
        start("bisection", {"demand": 1, "units": [{"a": 1, "b": 1, "pmin": 0, "pmax": 2, "e": 3, "f": 1}]})
    with pytest.raises(InputError, match="column 'e' gives valve-point terms"):
        load_scenario("pmu9-outage", system={"units": write("u.csv", "bus,b,pmax,e,f\n1,8,400,300,0.03")})
    assert dispatch(two_units("e,f", "0,0", ",")).warnings == []


def test_swapped_coefficients_of_most_units(dispatch):
    table = "Unit,Pmin,Pmax,a,b,c\nU1,50,200,1200,40,0.01\nU2,50,200,900,45,{}\nU3,2,20,60,90,1.5\n"
    assert "swapped" in dispatch(table.format(0.004), 300).warnings[0]
    assert dispatch(table.format(4).replace("U2,50,200,900", "U2,50,200,0.01"), 300).warnings == []


@pytest.mark.parametrize(("a", "b", "c"), [(0, 2, 0.04), (50_000, 200, 1.4)])
def test_swapped_coefficients_with_no_constant_or_in_cents(a, b, c, dispatch):
    table = "Unit,Pmin,Pmax,a,b,c\n" + "".join(f"U{k},10,200,{a},{b + k},{c}\n" for k in (1, 2))
    assert "swapped" in dispatch(table, 300).warnings[0]


def test_a_column_that_counts_the_rows_does_not_join_the_values_in_silence(write, start):
    assert (
        "'Nr' counts" in start("consensus", {"values": write("v.csv", "Nr,Last\n1,5\n2,7\n3,9")}).warnings[0]
    )
    assert not start("consensus", {"values": write("v.csv", "x,y\n1,5\n4,7\n3,9")}).warnings


def test_ramps_that_are_not_held_are_named(dispatch):
    table = two_units("p0,ur,dr", "50,10,10", "150,10,10")
    assert "params.ramps" in dispatch(table).warnings[0]
    assert dispatch(table, params={"ramps": True}).reference["dispatch"]["U1"] == pytest.approx(60)


@pytest.mark.parametrize(
    ("heading", "off", "on"),
    [
        ("in_service", "False", "True"),
        ("Status", "off", "on"),
        ("active", 0, 1),
        ("online", "FALSCH", "WAHR"),
        ("In Betrieb", "nein", "ja"),
        ("Estado", 0, 1),
    ],
)
def test_ders_that_are_off_on_a_feeder(write, start, heading, off, on):
    ders = write(
        "ders.csv", f"name,bus,pmin,pmax,price_p,{heading}\nPV,2,0.1,0.5,5,{off}\nCHP,3,0,0.3,5,{on}"
    )
    system = DSO | {"case": {"kv": 12.66, "lines": write("lines.csv", LINES)}, "ders": ders}
    result = gridgossip.run({"protocol": "dso-market", "system": system}, engine="events")
    assert result.status == "converged"
    assert result.solution["p"] == pytest.approx({"PV": 0, "CHP": 0.3}, abs=1e-4)


def test_devices_that_are_off_in_a_market(write):
    system = {
        "ders": write(
            "ders.csv", "name,aggregator,bus,price,pmin,pmax,status\nD2,A,2,12,0,4,1\nD3,A,3,8,1,2,0"
        ),
        "units": write("units.csv", "name,bus,price,pmax,in_service\nG1,1,6,8,0\nG4,4,16,20,1"),
        "demands": write("demands.csv", "name,bus,price,pmax,status\nL,2,90,1,0"),
    }
    simulation = gridgossip.Simulation("aggregation-4bus", system=system, params={"intervals": 3})
    assert simulation.agents["D3"].output_mw == 0
    result = simulation.run()
    for answer in (result.solution, result.reference):
        assert [answer["dispatch"][name] for name in ("D3", "G1", "L")] == [0, 0, 0]


def test_a_zonal_producer_that_is_off_leaves_a_load_bus(write):
    from gridgossip.protocols.zonal.buses import complete_buses

    def kinds(table):
        system = {"case": "case9", "stages": [{}], "buses": write("buses.csv", table)}
        read = load_scenario({"protocol": "zonal", "system": system}).system
        return [bus["kind"] for bus in complete_buses(read.case, read.buses)[:3]]

    assert kinds("bus,w,status\n2,3,0\n3,3,1") == ["generator", "load", "generator"]
    with pytest.raises(InputError, match="no producer"):
        kinds("bus,status\n5,0")


def test_values_have_no_status(values):
    with pytest.raises(InputError, match="'status' gives a status"):
        values("name,load,status\nA,1,1\nB,5,0")
    assert values("name,load,status\nA,1,1\nB,5,1").system.values == {"A": 1, "B": 5}


@pytest.mark.parametrize(
    "name",
    ["Summe", "Gesamt:", "Total général", "Totale", "Suma", "Totaal", "Razem", "Итого", "Σ", "Total load"],
)
def test_totals_are_refused_by_name(dispatch, values, name):
    with pytest.raises(InputError, match=r"row 4.*summary"):
        dispatch(f"name;a;b;pmin;pmax\nG1;0,04;2;10;80\nG2;0,03;3;10;90\n{name};0,07;5;20;170", 150)
    with pytest.raises(InputError, match=r"row 4.*summary"):
        values(f"name,value\nA,100\nB,200\n{name},300")


def test_a_last_row_that_is_the_sum_gets_a_warning(dispatch, values):
    table = "name,a,b,pmin,pmax\nG1,0.04,2,10,80\nG2,0.03,3,10,90\nFleet,0.035,2.5,{},170"
    assert "Row 4 (Fleet) is the sum" in dispatch(table.format(20), 150).warnings[0]
    assert "Row 4 (All) is the sum" in values("name,value\nA,100\nB,200\nAll,300").warnings[0]
    assert not dispatch(table.format(15), 150).warnings
    assert not values("name,value\nA,100\nB,100").warnings
    assert not values("name,value\nA,100\nB,200\nSoma,250").warnings
    assert not load_scenario("consensus-ring", system={"values": [1, 2, 3]}).warnings


@pytest.mark.parametrize(
    "table",
    [
        LINES,
        "Sending bus,Receiving bus,Resistance (Ω),Reactance (Ω),PL (MW),QL (MVAr)\n"
        "1,2,0.5,0.3,0.4,0.2\n2,3,0.8,0.4,0.3,0.1",
        "from_node,to_node,r,x,Pd,Qd\n,,ohm,ohm,kW,kvar\n1,2,0.5,0.3,400,200\n2,3,0.8,0.4,300,100",
    ],
)
def test_the_usual_headings_of_a_feeder(write, start, table):
    result = start("dso-market", DSO | {"case": {"kv": 10, "lines": write("lines.csv", table)}})
    grid = load_scenario(result.scenario).system.case
    assert grid.branches.r_pu.tolist() + grid.branches.x_pu.tolist() == pytest.approx(
        [0.005, 0.008, 0.003, 0.004]
    )
    assert (grid.buses.load_mw.tolist(), grid.buses.load_mvar.tolist()) == ([0, 0.4, 0.3], [0, 0.2, 0.1])
    assert result.warnings == []


def test_a_feeders_units_are_not_guessed_in_silence(write):
    def load(table):
        system = DSO | {"case": {"kv": 10, "lines": write("lines.csv", table)}}
        return load_scenario({"protocol": "dso-market", "system": system})

    assert "'P' states no unit, and is read in kW" in load(LINES.replace("P (kW)", "P")).warnings[0]
    with pytest.raises(InputError, match="cannot convert"):
        load(LINES.replace("R (ohm)", "R (ohm/km)"))
    rated = load(LINES.replace("Ar)", "Ar),Imax (A)").replace(",200", ",200,100"))
    assert rated.system.case.branches.rating_mva == pytest.approx([3**0.5, float("inf")])


def test_units_of_profiles_and_links_are_converted(write):
    loads, factors = write("l.csv", "Load (kW)\n1500\n2000"), write("f.csv", "factor\n%\n95\n110")
    system = load_scenario("aggregation-4bus", system={"loads": {2: loads}, "load_factors": factors}).system
    assert (system.loads, system.load_factors) == ({2: [1.5, 2]}, [0.95, 1.1])
    links = "from,to,Bandwidth (kbit/s)\n0,1,64\n1,2,2 Mbps"
    graph = load_scenario("consensus-ring", graph=write("links.csv", links)).network.graph
    assert [edge["bandwidth"] for edge in graph] == [64e3, 2e6]
    with pytest.raises(InputError, match="cannot convert"):
        load_scenario("consensus-ring", graph=write("links.csv", links.replace("kbit/s", "kB/s")))


@pytest.mark.parametrize("title", ["B × 10⁻⁴", "B (x10^-4)", "B in 1e-4/MW", "Loss coefficients * 0.0001"])
def test_a_factor_in_the_title_of_b_is_applied(write, title):
    losses = {"B": write("B.csv", f"{title}\n\n2,0.5\n0.5,3"), "B0": write("B0.csv", "B0 × 10^-3\n1\n4")}
    system = {"units": write("u.csv", two_units("status", 1, 1)), "demand": 200, "losses": losses}
    scenario = load_scenario({"protocol": "lambda-iteration", "system": system})
    assert (scenario.system.losses.B, scenario.system.losses.B0) == (
        [[2e-4, 5e-5], [5e-5, 3e-4]],
        [1e-3, 4e-3],
    )
    assert "multiplied by 0.0001" in scenario.warnings[0]


def test_other_titles(values, dispatch):
    for title in ("Loads × 10³", "Loads (x1000)", "Loads in thousands"):
        with pytest.raises(InputError, match="states a factor"):
            values(f"{title}\nname,value\nA,1\nB,5")
    assert not dispatch(f"Plant of 2 x 100 MW\n{UNITS}").warnings
    assert "'All powers in kW' is not applied" in dispatch(f"All powers in kW\n{UNITS}").warnings[0]


def test_a_dated_title_is_no_agent(values):
    for text in ("Loads, 2026\n\nA,1\nB,5", "Loads, 2026\nname,value\nA,1\nB,5"):
        assert values(text).system.values == {"A": 1, "B": 5}
    with pytest.raises(InputError, match="could be a title"):
        values("Loads, 2026\nA,1\nB,5")
    assert "(Loads, 2026) is read as a name" in values("Loads, 2026\nA,1800\nB,500").warnings[0]
    assert not values("G1,2026\nG2,5").warnings


@pytest.mark.parametrize(
    ("number_format", "stored"),
    [
        *(
            (form, 0.2)
            for form in ("0%", r"0.00\ %", "0.0%;[Red]-0.0%", "0.00%_)", "%0", "#.#%", '0%" lost"')
        ),
        *((form, 20) for form in ('0" %"', r"0.0\%", "General", '0;"100%"')),
    ],
)
@pytest.mark.parametrize("heading", ["loss (%)", "loss"])
def test_a_cell_that_shows_a_percentage_is_one(write, number_format, stored, heading):
    if stored == 20 and number_format in ("General", '0;"100%"'):
        heading = "loss (%)"
    book = openpyxl.Workbook()
    book.active.append(["source", "target", heading])
    book.active.append(["0", "1", stored])
    book.active["C2"].number_format = number_format
    book.save("links.xlsx")
    assert load_scenario("consensus-ring", graph="links.xlsx").network.graph[0]["loss"] == 0.2


def test_only_the_named_sheet_and_its_values_are_read(write):
    book = openpyxl.Workbook()
    book.active.title = "Units"
    for line in UNITS.splitlines():
        book.active.append(line.split(","))
    book.active["F4"], book.active["F4"].number_format = 1250000, '0" kW"'
    book.active["Z100000"].number_format = "0.00"
    book.create_sheet("Other")["A1"] = "notes"
    book.save(saved := io.BytesIO())

    def load(source):
        return load_scenario({"protocol": "bisection", "system": {"units": source, "demand": 250}})

    clean = load(write("units.csv", UNITS)).system
    whole = load(write("book.xlsx", saved.getvalue()))
    assert (whole.system, whole.warnings) == (clean, ("book.xlsx: The sheet 'Other' is not used.",))
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile("broken.xlsx", "w") as copy:
        for name in source.namelist():  # reading the other sheet's cells would now fail
            copy.writestr(name, source.read(name)[: -30 if "sheet2" in name else None])
    assert load("broken.xlsx#Units").system == clean
    with pytest.raises(InputError, match="cannot read"):
        load("broken.xlsx#Other")


@pytest.mark.parametrize(("name", "encoding"), [("ТЭЦ-1", "cp1251"), ("1号", "gbk"), ("Bełchatów", "cp1250")])
def test_a_guessed_encoding_gets_one_warning(dispatch, name, encoding):
    table = UNITS.replace("North", name).encode(encoding)
    (warning,) = dispatch(table).warnings
    assert "guessed to be Windows-1252: line 2" in warning


def test_a_comment_in_another_code_page_does_not_stop_a_scenario(write):
    file = write("cz.toml", '# zkušební síť\nextends = "consensus-ring"'.encode("cp1250"))
    assert "not UTF-8" in load_scenario(file).warnings[0]


def test_paths_and_quotes_from_windows(write):
    def load(path):
        return load_scenario(
            write("s.toml", f'protocol = "bisection"\n[system]\ndemand = 250\nunits = {path}\n')
        )

    write("data/units.csv", UNITS)
    assert len(load(r"'data\units.csv'").system.units) == 3
    for path, fix in [
        (r'"data\units.csv"', "Use /"),
        (r'"data\new.csv"', "Use /"),
        ("“data/units.csv”", "straight"),
    ]:
        with pytest.raises(InputError, match=fix):
            load(path)
