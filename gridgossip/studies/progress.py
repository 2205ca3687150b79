"""How far a study is, and the time left, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

_LOG_S = 5.0


@contextmanager
def counting(
    title: str, done: int, total: int, shown: bool, at_most: bool = False
) -> Iterator[Callable[..., None]]:
    """Yield what to call after a run, or with a count. A terminal gets a bar, and a log a line at times.

    With `at_most` the work may end long before `total`, so the time left is not known.
    """
    runs_in_all = f"{'at most ' * at_most}{total:,} runs"
    console = Console(stderr=True, highlight=False, markup=False, force_jupyter=False)
    text = TextColumn("{task.description}", markup=False)
    live = shown and console.is_terminal
    bar = Progress(TimeElapsedColumn(), BarColumn(), text, console=console, transient=True, disable=not live)
    line = bar.add_task(f"{title}: {done:,} of {runs_in_all}", completed=done, total=total)
    first, first_at, due = 0, 0.0, time.monotonic() + _LOG_S

    def advance(runs: int = 1) -> None:
        nonlocal done, first, first_at, due
        done, now = done + runs, time.monotonic()
        words = f"{title}: {done:,} of {runs_in_all}"
        if first in (0, done):  # the pace is taken from here, as the first run waits for its worker to start
            first, first_at = done, now
        elif not at_most:
            words += f", {timedelta(seconds=round((total - done) * (now - first_at) / (done - first)))} left"
        if live:
            bar.update(line, completed=done, description=words)
        elif shown and now >= due:
            due = now + _LOG_S
            console.print(words, soft_wrap=True)

    with bar if live else nullcontext():
        yield advance
