"""An input beyond a limit is refused by a message with the figure that the manual gives."""

from pathlib import Path

import pytest

import gridgossip
from gridgossip import InputError, Simulation

MANUAL = (Path(__file__).parents[2] / "docs/reference/limits.md").read_text(encoding="utf-8")
RING = "consensus-ring"


def huge_file():
    with Path("huge.csv").open("wb") as file:
        file.truncate(129 * 2**20)
    Simulation(RING, system={"values": "huge.csv"})


def endless_chain():
    Path("loop.toml").write_text('extends = "loop.toml"')
    Simulation("loop.toml")


BEYOND = [
    ("Its size", "128 MiB", huge_file),
    ("`extends`", "20", endless_chain),
    ("Agents", "1,000,000", lambda: Simulation(RING, system={"agents": 1_000_001})),
    ("Edges", "5,000,000", lambda: Simulation(RING, system={"agents": 3200}, graph="complete")),
    ("diameter", "1,000,000,000", lambda: Simulation(RING, params={"diameter": 10**9 + 1})),
    ("sides", "1,024", lambda: Simulation("feeder33-free", params={"sides": 1025})),
    ("Intervals", "100,000", lambda: Simulation("aggregation-4bus", params={"intervals": 100_001})),
    ("params.M", "7", lambda: Simulation("aggregation-4bus", params={"M": 8})),
    ("Settings", "100,000", lambda: gridgossip.sweep(RING, {"delay": "0..1e30:1"})),
    (
        "Settings",
        "100,000",
        lambda: gridgossip.compare(RING, None, {"delay": "1..400"}, tune={"rho": "1..400"}),
    ),
    ("Runs", "10,000,000", lambda: gridgossip.compare(RING, None, {"loss": [0, 1]}, seeds=5_000_001)),
    ("workers", "1,024", lambda: gridgossip.sweep(RING, workers=1025)),
    ("--points", "1,000", lambda: gridgossip.margin(RING, {"loss": (0, 1)}, points=1001)),
]


@pytest.mark.parametrize(("what", "limit", "attempt"), BEYOND, ids=[what for what, *_ in BEYOND])
def test_beyond_a_limit(what, limit, attempt, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=rf"\b{limit.replace(',', ',?')}\b"):
        attempt()
    assert any(what in row and f"| {limit} |" in row for row in MANUAL.splitlines())
