"""The manual is run: every Python, TOML and shell sample, each page's in order, in an empty folder."""

import re
import shlex
import sys
from pathlib import Path
from types import ModuleType

import pytest

import gridgossip
from docs import api, scenario_keys

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def samples(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_samples_run(page, cli, monkeypatch):
    script = ModuleType("sample")
    monkeypatch.setitem(sys.modules, script.__name__, script)
    for language, text in samples(page):
        # A `pycon` sample comes from a docstring, and is run there as a doctest.
        assert language in ("python", "pycon", "toml", "sh", "csv", "text")
        if named := re.match(r"# (\S+\.(?:py|toml|csv))\n", text):
            Path(named[1]).write_text(text.removeprefix(named[0]), encoding="utf-8")
        if language == "toml":
            assert named, "a TOML sample starts with its file's name"
            gridgossip.Simulation(named[1])
        elif language == "python" and not named:
            exec(text, vars(script))
        elif language == "sh":
            for line in filter(None, text.replace("\\\n", " ").splitlines()):
                # .ci/run itself runs the set-up in the README's two commands, and the tests.
                program, *arguments = shlex.split(line.split("&&")[-1], comments=True) or [None]
                if program and not program.endswith("pytest"):
                    assert program.endswith("gridgossip"), line
                    ran = cli(*arguments)
                    assert ran.code == 0, (line, ran.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []


def test_the_scenario_reference_is_true_to_the_schemas():
    assert scenario_keys.PAGE.read_text(encoding="utf-8") == scenario_keys.page(), (
        "run: python -m docs.scenario_keys"
    )


def test_the_api_and_the_commands_are_true_to_the_code():
    for file, text in api.pages().items():
        assert file.read_text(encoding="utf-8") == text, "run: python -m docs.api"


def test_the_home_page_lists_every_page():
    home = ROOT / "docs" / "index.md"
    text, others = home.read_text(encoding="utf-8"), set(PAGES[1:]) - {home}
    assert [page.name for page in others if f"({page.relative_to(home.parent).as_posix()})" not in text] == []


@pytest.mark.parametrize("name", ["innovations.py", "innovations.toml", "tracking.py", "tracking.toml"])
def test_the_manual_shows_the_example_as_shipped(name):
    shown = [text for _, text in samples(ROOT / "docs" / "writing-a-protocol.md")]
    assert f"# {name}\n" + (ROOT / "examples" / name).read_text(encoding="utf-8") in shown
