from pathlib import Path

import pytest

import gridgossip


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Save a file in an empty working folder, and return its name."""
    monkeypatch.chdir(tmp_path)

    def save(name, content):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return save


@pytest.fixture
def start():
    """The result of a run before its first round, which has the reference and the readers' warnings."""

    def result(protocol, system, **more):
        return gridgossip.Simulation({"protocol": protocol, "system": system}, **more).result()

    return result
