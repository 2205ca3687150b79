import json
import shutil

import pytest

import gridgossip

pytestmark = pytest.mark.slow

NAMES = ["<script>alert(1)</script>", "</script><!--", "$a$ & $b_{", "_发电机", '"><img src=x>']


def slide(page, result, time_s):
    page.fill("#slider", str(round(1000 * time_s / result.sim_time_s)))


def test_the_report_stands_alone_with_the_verdict_first(open_report, headline, saved, tmp_path):
    shutil.copy(saved / "report.html", tmp_path)
    page = open_report(tmp_path)
    assert page.inner_text("main").split("\n\n")[:2] == ["converged", headline.reason]
    parts = page.eval_on_selector_all("main > *", "(all) => all.map((part) => part.id)")
    assert parts == ["verdict", "figures", "replay", "solution", "assumptions", "scenario"]
    assert page.locator("figure img").count() == len(headline.figures) == 4
    assert "price\t6.8599\t6.8599" in page.inner_text("#solution")

    with page.expect_download() as download:
        page.click("text=Save scenario.json")
    download.value.save_as(tmp_path / "scenario.json")
    assert json.loads(page.inner_text("pre")) == headline.scenario
    assert gridgossip.run(tmp_path / "scenario.json").solution == headline.solution


def test_the_slider_moves_through_the_errors_and_the_cut(open_report, headline, saved):
    page = open_report(saved)
    pictures, down, first_agent = set(), [], []
    for time_s in (0, 3, headline.sim_time_s):
        slide(page, headline, time_s)
        pictures.add(page.locator("#graph").screenshot())
        down.append((page.locator("#graph .link.down").count(), page.inner_text("#down")))
        first_agent.append(float(page.locator("#graph .value").first.text_content()))
    assert len(pictures) == 3
    assert down[1] == (1, "Links down: G1-G2.")
    assert down[0] == down[2] == (0, "Every link and agent is up.")
    best, last = headline.reference["dispatch"]["G1"], headline.solution["dispatch"]["G1"]
    assert first_agent == pytest.approx([best - 10, best - 10, abs(best - last)], rel=0.01)  # from its pmin


def test_play_runs_and_pauses(open_report, saved):
    page = open_report(saved)
    page.click("#play")
    page.locator("#down", has_text="G1-G2").wait_for()
    page.click("text=Pause")
    paused_at = page.input_value("#slider")
    page.wait_for_timeout(150)
    assert page.input_value("#slider") == paused_at != "0"


def test_names_are_shown_as_typed(open_report, tmp_path, caplog):
    result = gridgossip.run(
        "consensus-ring",
        system={"values": dict(zip(NAMES, range(5), strict=True))},
        description=NAMES[0],
        crash=f"{NAMES[0]}@0s..0.1s",
        observer=NAMES[1],
    )
    result.save(tmp_path, figures="none")
    page = open_report(tmp_path)
    assert page.locator("#graph text:not(.value)").all_text_contents() == NAMES
    assert page.inner_text("#down") == f"Crashed: {NAMES[0]}."
    assert page.locator("#graph .cross:visible").count() == 1
    assert NAMES[0] in page.inner_text("#verdict")
    for part in ("#solution", "#leakage"):
        assert all(name in page.inner_text(part) for name in NAMES)
    assert json.loads(page.inner_text("pre")) == result.scenario
    assert page.locator("script").count() == 3
    assert caplog.text.count("font lacks") == 1

    page.set_content(result._repr_html_())
    assert all(name in page.inner_text("body") for name in NAMES)


def test_a_sweep_has_a_report(open_report, cli, tmp_path):
    vary = {"loss": [0, 0.3], "params": {NAMES[0]: {"method": "metropolis"}, "admm": {"method": "admm"}}}
    gridgossip.sweep("consensus-ring", vary, seeds=2, workers=1, out=tmp_path / "sweep", progress=False)
    assert cli("report", "sweep", "--figures", "svg").code == 0
    page = open_report(tmp_path / "sweep")
    assert page.inner_text("h1") == "6 of 8 runs converged"
    assert f"2 inaccurate. The first, at loss=0.3, params={NAMES[0]}, seed=0" in page.inner_text("#verdict")
    assert f"0.3\t{NAMES[0]}\t0/2\t0-66%" in page.inner_text("#settings")
    assert page.locator("figure img").count() == 2
