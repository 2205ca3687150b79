import gc
import threading
from concurrent.futures import ThreadPoolExecutor

import gridgossip


def test_runs_that_overlap_in_threads_leave_the_collector_as_they_found_it():
    before, both_running, first_over = gc.get_threshold(), threading.Barrier(2), threading.Event()
    first_running, held_off = threading.Event(), []

    def first(*_):
        if not first_running.is_set():
            first_running.set()
            both_running.wait(60)

    def second(*_):
        if not first_over.is_set():
            both_running.wait(60)
            first_over.wait(60)
            held_off.append(gc.get_threshold() > before)

    with ThreadPoolExecutor(2) as threads:
        early = threads.submit(gridgossip.Simulation("consensus-ring").run, first)
        first_running.wait(60)
        late = threads.submit(lambda: gridgossip.Simulation("consensus-ring").run(second))
        early.result()
        first_over.set()
        late.result()
    assert (held_off, gc.get_threshold()) == ([True], before)
