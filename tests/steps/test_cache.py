"""Compiling plain functions. The result is kept, but never served stale or damaged."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from gridgossip import jit
from gridgossip.jit import pipelines

PROGRAM = """
import logging, helper
from gridgossip import jit

def doubled(x):
    return 2 * helper.shifted(x)

logging.basicConfig(level=logging.INFO)
print(jit.compiled(doubled, 1.0)(1.0))
"""


def test_an_edit_to_a_helper_a_constant_or_a_default_is_seen():
    def answer(constant=1.0, default=1, sign="+", entry=0.0):
        scope = {"CONSTANT": constant, "TABLE": np.array([entry])}
        exec(f"def helper(x, by={default}): return by * x {sign} CONSTANT + TABLE[0]", scope)
        exec("def main(x): return helper(x)", scope)
        return jit.compiled(scope["main"], 1.0)(10.0)

    assert [answer(), answer(constant=2.0), answer(default=3), answer(sign="-"), answer(entry=5.0)] == [
        11,
        12,
        31,
        9,
        16,
    ]


@pytest.mark.slow
def test_the_cache_serves_a_new_process_and_is_rebuilt_when_damaged(tmp_path):
    def run(shift):
        (tmp_path / "helper.py").write_text(f"def shifted(x):\n    return x + {shift}\n")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", tmp_path / "program.py"]
        done = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
        return float(done.stdout), "Compiling" in done.stderr

    (tmp_path / "program.py").write_text(PROGRAM)
    assert [run(1), run(1)] == [(4, True), (4, False)]
    for ending, damage in (
        ("nbi", lambda _: b""),
        ("nbc", lambda data: data[:900] + bytes(300) + data[1200:]),
    ):
        (file,) = tmp_path.rglob(f"*.{ending}")
        file.write_bytes(damage(file.read_bytes()))
        assert run(1) == (4, True)
    assert [run(1), run(2)] == [(4, False), (6, True)]


def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


def is_even(n):
    if n == 0:
        return True
    return is_odd(n - 1)


def is_odd(n):
    if n == 0:
        return False
    return is_even(n - 1)


def total_below(n):
    return np.arange(n).sum()


def shown(x):
    print(x)
    return x


def test_a_helper_may_recurse_but_is_not_kept_as_numba_could_not_load_it(monkeypatch, tmp_path):
    def main(n):
        return factorial(n) + is_even(n) + 10 * is_odd(n)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert jit.compiled(main, 0)(4) == 25
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_helper_may_allocate():
    def main(n):
        return total_below(n)

    assert jit.compiled(main, 0)(4) == 6


def test_fixed_arguments_arrive_whole_by_the_quick_way(capfd, monkeypatch, tmp_path):
    def main(table, more, row):
        (records, offset), total = more, 0.0
        for entry in table[row]:
            total += shown(entry)
        records[0].count += 1
        return total + offset

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    table, records = np.arange(6.0).reshape(3, 2), np.zeros(1, [("count", np.int32)])
    partial = jit.Partial(main, (table, (records, -100)), 0)
    assert [partial.call((2,)), partial.call((0,)), records["count"][0]] == [-91, -99, 2]
    assert capfd.readouterr().out.split() == ["4.0", "5.0", "0.0", "1.0"]
    assert type(partial._result.library) is pipelines.Main.code


def test_a_cold_helper_is_compiled_by_the_quick_way(monkeypatch, tmp_path):
    @jit.cold
    def rare(n):
        return -n

    def main(table, n):
        return rare(n) if n > 2 else table[n]

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    partial = jit.Partial(main, (np.arange(3),), 0)
    assert [partial.call((n,)) for n in (2, 7)] == [2, -7]
    assert type(partial._result.library) is pipelines.Main.code
