"""Times `load_case` on MATPOWER's largest case against `numpy.loadtxt` on the same numbers.

Run it from the project's root, with the `cases` extra: python -m benchmarks.case_reader
"""

import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gridgossip.inputs.case import load_case
from gridgossip.inputs.case_names import find_case
from gridgossip.inputs.matlab import evaluate
from gridgossip.inputs.text import read_text


def cpu_seconds(work: Callable[[], object]) -> float:
    """Return the best of five runs, in CPU time, so that other work on the machine matters little."""
    return min(timeit.repeat(work, "gc.enable()", time.process_time, repeat=5, number=1))


def main() -> None:
    """Print both times and their ratio."""
    path = find_case("matpower:case_SyntheticUSA")
    case = evaluate(read_text(path))["mpc"]
    tables = [case[key] for key in ("bus", "gen", "branch", "gencost", "dcline")]
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{index}.txt") for index in range(len(tables))]
        for file, table in zip(files, tables, strict=True):
            np.savetxt(file, table, fmt="%.10g", delimiter="\t")
        baseline = cpu_seconds(lambda: [np.loadtxt(file) for file in files])
    ours = cpu_seconds(lambda: load_case(path))
    print(f"{path.name}: {sum(table.size for table in tables):,} numbers")
    print(f"load_case {ours:.2f} s, numpy.loadtxt {baseline:.2f} s, ratio {ours / baseline:.1f}")


if __name__ == "__main__":
    main()
