import json
import unicodedata

import numpy as np
import pandas as pd
import pytest

import gridgossip

STUDY = """
protocol = "lambda-iteration"
[system]
units = "données/units.csv"
demand = 100
losses = { B = "données/b.csv" }
[network]
delay = "20 ms"
cut = ["Süd-Nord@1s..5min"]
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "données").mkdir()
    units = "name,a,b,pmin,pmax\nNord,0.01,2,0,100\nSüd,0.02,3,0,100\n"
    (tmp_path / "données/units.csv").write_text(units, encoding="utf-8")
    (tmp_path / "données/b.csv").write_text(",Süd,Nord\nSüd,1e-4,0\nNord,0,3e-4\n", encoding="utf-8")
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    return tmp_path / "study.toml"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_reads_in_any_encoding(study, encoding):
    clean = gridgossip.load_scenario(study).to_dict()
    study.write_bytes(STUDY.replace("\n", "\r\n").encode(encoding))
    assert gridgossip.load_scenario(study).to_dict() == clean


def test_labels_on_b_decide_its_order(study):
    solution = gridgossip.run(study).solution
    north, south = solution["dispatch"].values()
    assert solution["losses"] == pytest.approx(3e-4 * north**2 + 1e-4 * south**2)


def test_paths_are_relative_to_the_file_that_holds_them(study):
    (study.parent / "below").mkdir()
    child = study.parent / "below/child.toml"
    child.write_text('extends = "../study.toml"\n[network]\nloss = "10%"\ncut = []')
    scenario = gridgossip.load_scenario(child)
    assert (scenario.network.delay, scenario.network.loss, scenario.network.cut) == (0.02, 0.1, [])
    assert scenario.system == gridgossip.load_scenario(study).system


def test_a_results_scenario_needs_no_files(study):
    result = gridgossip.run(study)
    for file in (study.parent / "données").iterdir():
        file.unlink()
    assert gridgossip.run(json.loads(result.to_json())["scenario"]).solution == result.solution


@pytest.mark.parametrize("name", gridgossip.list_scenarios())
def test_every_built_in_survives_json(name):
    data = gridgossip.load_scenario(name).to_dict()
    assert gridgossip.load_scenario(json.loads(json.dumps(data, allow_nan=False))).to_dict() == data


def test_fault_options_add_and_dotted_keys_replace(study):
    assert len(gridgossip.load_scenario(study, cut="Nord>Süd").network.cut) == 2
    assert gridgossip.load_scenario(study, **{"network.cut": ["Nord>Süd"]}).network.cut == ["Nord>Süd"]


def test_one_way_to_give_a_system_replaces_the_others():
    assert gridgossip.load_scenario("consensus-ring", system={"values": [1, 2]}).system.agents is None
    assert gridgossip.load_scenario("ieee30-lossless", system={"case": "case9"}).system.units is None


def test_frames_and_arrays_serve_as_files_do():
    rows = pd.DataFrame({"a": [0.01, 0.02], "b": [2, 3], "Pmin (MW)": 0, "p_max": 100})
    system = {"units": rows, "demand": np.float64(100), "losses": {"B": np.zeros((2, 2)), "B0": np.zeros(2)}}
    result = gridgossip.run({"protocol": "lambda-iteration", "system": system}, seed=np.int64(3))
    assert result.solution["dispatch"] == pytest.approx({"G1": 250 / 3, "G2": 50 / 3})


def test_a_python_cost_is_kept_by_overrides_but_not_passed_off_as_saved():
    units = [{"function": lambda p: p * p, "pmin": 0, "pmax": 9}] * 2
    scenario = gridgossip.load_scenario({"protocol": "bisection", "system": {"units": units, "demand": 6}})
    result = gridgossip.run(scenario, loss=0.1)
    assert result.solution["price"] == pytest.approx(6)
    with pytest.raises(gridgossip.InputError, match="cannot be saved"):
        gridgossip.run(result.scenario)


def test_an_override_reaches_into_a_loaded_scenario():
    loaded = gridgossip.load_scenario("feeder33-free")
    changed = gridgossip.load_scenario(loaded, **{"system.substation.voltage": 1.02}).system.substation
    assert changed == loaded.system.substation.model_copy(update={"voltage": 1.02})


def test_old_labels_do_not_reorder_a_new_b(study):
    saved = gridgossip.load_scenario(study).to_dict()
    changed = gridgossip.load_scenario(saved, system={"losses": {"B": [[1e-4, 0], [0, 2e-4]]}})
    assert changed.system.losses.B == [[1e-4, 0], [0, 2e-4]]


def test_a_misspelt_label_on_b_is_refused(study):
    (study.parent / "données/b.csv").write_text(",Sud,Nord\nSud,1e-4,0\nNord,0,3e-4\n")
    with pytest.raises(gridgossip.InputError, match="Did you mean 'Süd'"):
        gridgossip.load_scenario(study)


def test_an_accent_is_the_same_however_it_is_encoded(study):
    clean = gridgossip.load_scenario(study).to_dict()
    file = study.parent / "données/units.csv"
    file.write_text(unicodedata.normalize("NFD", file.read_text(encoding="utf-8")), encoding="utf-8")
    assert gridgossip.load_scenario(study).to_dict() == clean
