"""Times what `--out` adds to a run, for each choice of `--figures`.

Run it from the project's root: python -m benchmarks.pictures
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

RUN = ("run", "ieee30-lossy", "--delay", "20ms", "--jitter", "10ms", "--loss", "0.2", "--cut", "G1-G2@1s..5s")
REPEATS = 3


def cpu_seconds(*options: str) -> float:
    """The CPU time of one whole command, imports included."""
    before = os.times()
    subprocess.run([sys.executable, "-m", "gridgossip", *RUN, *options], check=True, capture_output=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    """Print the best of a few turns, and its ratio to a run that saves nothing."""
    with tempfile.TemporaryDirectory() as folder:
        out = ("--out", folder, "--force")
        choices = {"no --out": (), "--figures none": (*out, "--figures", "none"), "all three formats": out}
        turns = [[cpu_seconds(*options) for options in choices.values()] for _ in range(REPEATS)]
        best = list(map(min, zip(*turns, strict=True)))
        for name, seconds in zip(choices, best, strict=True):
            print(f"{name:18} {seconds:5.2f} s, ratio {seconds / best[0]:.2f}")
        print(f"report.html: {Path(folder, 'report.html').stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
