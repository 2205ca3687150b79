"""Times the 1,800 s scenario `zonal57-congestion`, and shows that a longer run needs no more memory.

Run it from the project's root, on Linux: python -m benchmarks.zonal
"""

import mmap
import time
from collections.abc import Callable
from pathlib import Path

from gridgossip import Simulation
from gridgossip.grid.dynamics.plant import Plant
from gridgossip.protocols.zonal.layout import lay_out

SCENARIO = "zonal57-congestion"


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def resident_mb() -> float:
    """The memory in use now. The peak would be that of the set-up, and could hide slow growth."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 1e6


def plant_alone(simulation: Simulation) -> None:
    """Take the same steps through the same loads, with no agents."""
    layout = lay_out(simulation.scenario.system, simulation.scenario.params)
    plant = Plant(layout.model, layout.set_points, 0.1)
    for load in layout.loads:
        plant.set_load(load)
        for _ in range(3000):
            plant.step()


def main() -> None:
    """Print the CPU time of each variant, and the memory along one long run."""
    long_run = Simulation(SCENARIO, period="500ms", loss=0.3, delay="1s", params={"duration": 14_400})
    for until in (3_600, 7_200, 14_000):
        long_run.run_until(until)
        print(f"memory after {until:>6,} s: {resident_mb():.1f} MB")

    variants = {
        "perfect links": {},
        "30% loss, 1 s latency": {"loss": 0.3, "delay": "1s"},
        "period of 500 ms": {"period": "500ms"},
        "continuous controller": {"params": {"controller": "continuous"}},
    }
    for name, overrides in variants.items():
        result = Simulation(SCENARIO, **overrides).run()
        print(
            f"{name:<22} {result.cpu_s:5.1f} s of CPU, "
            f"{result.messages['sent']:>9,} messages, error {result.error:.1e}"
        )
    print(f"{'the grid alone':<22} {cpu_seconds(lambda: plant_alone(long_run)):5.1f} s of CPU")


if __name__ == "__main__":
    main()
