import os
import subprocess
import sys
from pathlib import Path

import pytest

from gridgossip.studies import pools

ROOT = Path(__file__).parents[2]


class SharedPool(pools.LocalPool):
    """A real worker that outlives each study, as starting one takes longer than most tests."""

    submitted = 0

    def submit(self, task):
        self.submitted += 1
        return super().submit(task)

    def close(self):
        pass


@pytest.fixture(scope="session")
def _shared_pool():
    shared = SharedPool(1)
    yield shared
    super(SharedPool, shared).close()


@pytest.fixture
def pool(_shared_pool, monkeypatch):
    _shared_pool.submitted = 0
    monkeypatch.setattr(pools, "LocalPool", lambda size: _shared_pool)
    return _shared_pool


@pytest.fixture
def own():
    """A scenario of two agents for a protocol of own_protocols.py."""

    def scenario(name, values=(1, 1), **params):
        protocol = f"{Path(__file__).with_name('own_protocols.py')}:{name}"
        return {"protocol": protocol, "system": {"values": list(values)}, "params": params}

    return scenario


@pytest.fixture
def start():
    """Starts Python processes, and ends those that a test leaves."""
    processes = []

    def start(*arguments, **options):
        options = {"stderr": subprocess.PIPE, "stdout": subprocess.DEVNULL, "text": True} | options
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        processes.append(subprocess.Popen([sys.executable, *map(str, arguments)], env=environment, **options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()
