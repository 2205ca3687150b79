"""Every combination of some keys' values, with the same seeds for each."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from gridgossip.errors import InputError
from gridgossip.inputs.schema import blame
from gridgossip.notices import said_once
from gridgossip.scenarios.loading import Source
from gridgossip.simulation import Engine
from gridgossip.studies.plan import Plan, Setting, Study, describe, number_at
from gridgossip.studies.pools import open_pool
from gridgossip.studies.running import execute, folder_for
from gridgossip.studies.values import MAX_SETTINGS, read_values

_LONGEST_LABEL = 200


def sweep(
    scenario: Source,
    /,
    vary: Mapping[str, Any] | None = None,
    *,
    seeds: int = 10,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    timeout: float | str | None = None,
    retry: bool = False,
    engine: Engine = "auto",
    progress: bool = True,
    **overrides: Any,
) -> pd.DataFrame:
    """Run every combination of the values in `vary` with `seeds` seeds, and return a row for each run.

    `vary` maps a scenario key to a list of values, a dict that names them, or text such as `"0..0.5:0.1"`.
    `out` keeps each run as it ends, and the same call resumes there; `retry` then repeats those that failed.
    `workers` is a number of local processes, by default one a core. `scheduler` is Dask's address, a cluster
    or a client. `timeout` limits each run's wall time. The overrides are those of `load_scenario`.
    Raises `InputError` before any run if a setting is bad. Ctrl-C raises `Interrupted`, with the rows so far.
    """
    study = Study(scenario, overrides, seeds, engine, timeout)
    if not isinstance(vary := {} if vary is None else vary, Mapping):
        raise InputError(f'vary: {vary!r:.60} names no keys. Give a dict, such as {{"loss": [0, 0.1]}}.')
    study.check_keys(vary)
    with said_once(), open_pool(workers, scheduler) as pool, folder_for(out) as folder:
        plan = Plan("sweep", study, list(vary), settings_of(study, vary))
        return execute(plan, pool, folder, "Sweep", retry, progress)


def settings_of(study: Study, vary: Mapping[str, Any]) -> Iterator[Setting]:
    """Each combination, with the last key changing fastest."""
    axes = []
    for key, given in vary.items():
        with blame(key):
            axes.append(
                [(name, _text(value, k), value) for k, (name, value) in enumerate(read_values(given))]
            )
    if math.prod(map(len, axes)) > MAX_SETTINGS:
        raise InputError(
            f"the sweep has more than {MAX_SETTINGS:,} settings. Take larger steps, or split it."
        )
    for choice in product(*axes):
        names, texts, values = zip(*choice, strict=True) if choice else ((), (), ())
        with blame(f"at {describe(vary, texts)}") if vary else nullcontext():
            scenario = study.scenario(dict(zip(vary, values, strict=True)))
        # A number is given as the scenario holds it, so that 20ms and 0.02 are one value that can be plotted.
        numbers = [number_at(scenario, key) for key in vary]
        labels = [
            next(c for c in cells if c is not None) for cells in zip(names, numbers, texts, strict=True)
        ]
        yield Setting(labels, scenario)


def _text(value: Any, place: int) -> str | bool:
    """A value as a table's cell. One that is too large for that goes by its place in the list."""
    if isinstance(value, str | Path | bool):
        return value if isinstance(value, bool) else str(value)
    try:
        text = value.__name__ if callable(value) else json.dumps(value, ensure_ascii=False)
    except (TypeError, ValueError, AttributeError):
        text = ""
    return text if 0 < len(text) <= _LONGEST_LABEL and text != "<lambda>" else f"#{place + 1}"
