"""What all the runs of a study share, and the options that every study takes."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from inspect import Parameter, signature
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar
from uuid import uuid4

from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.errors import InputError, Interrupted
from gridgossip.inputs.durations import parse_seconds
from gridgossip.inputs.schema import blame
from gridgossip.notices import said_once
from gridgossip.scenarios.loading import FAULTS, Source, full_key, joined_faults, load_scenario
from gridgossip.scenarios.scenario import Scenario
from gridgossip.simulation import Engine, Simulation, declared_figures, error_measure
from gridgossip.studies.pools import Pool, open_pool
from gridgossip.studies.values import check_count

MAX_RUNS = 10_000_000
ENGINE = "engine"
"""The one key that a study can vary and that is no part of a scenario."""

_LONGEST_TIMEOUT_S = 1e6

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])


class Setting(NamedTuple):
    labels: list[Any]
    """Its cell under each key."""
    scenario: Scenario
    engine: Engine
    measure: ErrorMeasure | None = None
    """Known once it is `checked`, unless its set-up fails."""
    columns: tuple[str, ...] = ()
    """Those that its protocol adds, which are known then too."""


class Study:
    """The keywords of the constructor are those of every study function. See docs/guides/studies.md."""

    source: Source
    overrides: dict[str, Any]
    seeds: int
    engine: Engine
    timeout_s: float | None
    retry: bool
    progress: bool
    token: str
    """Tells a worker that outlives this study from when on its tasks are another's."""
    _out: str | Path | None
    _workers: int | None
    _scheduler: Any

    def __init__(
        self,
        source: Source,
        seeds: int,
        /,
        *,
        out: str | Path | None = None,
        workers: int | None = None,
        scheduler: Any = None,
        timeout: float | str | None = None,
        retry: bool = False,
        engine: Engine = "auto",
        progress: bool = True,
        **overrides: Any,
    ) -> None:
        if not isinstance(seeds, Integral) or not 1 <= seeds <= MAX_RUNS:
            raise InputError(f"seeds: {seeds!r:.60} is not a count. Give from 1 to {MAX_RUNS:,}.")
        with blame("timeout"):
            self.timeout_s = None if timeout is None else parse_seconds(timeout)
        if self.timeout_s is not None and not 0 < self.timeout_s <= _LONGEST_TIMEOUT_S:
            raise InputError(
                f"timeout: {timeout} is out of range. Give up to {_LONGEST_TIMEOUT_S:,.0f} s, or none."
            )
        self.source, self.seeds, self.overrides = source, int(seeds), overrides
        self.engine, self.retry, self.progress = engine, retry, progress
        self._out, self._workers, self._scheduler = out, workers, scheduler
        self.token = uuid4().hex

    @contextmanager
    def open(self) -> Iterator[tuple[Pool, Path]]:
        """The workers, and the folder that the user named or else a temporary one."""
        with said_once(), open_pool(self._workers, self._scheduler) as pool:
            if self._out is not None:
                yield pool, Path(self._out).expanduser()
                return
            with TemporaryDirectory(prefix="gridgossip-") as temporary:
                yield pool, Path(temporary)

    def check_keys(self, keys: Iterable[str]) -> None:
        """Refuse a varied key that would hide another setting. Faults add up, so they may be both."""
        taken = set(map(full_key, self.overrides)) | ({ENGINE} if self.engine != "auto" else set())
        for key in keys:
            if key == "seed":
                raise InputError(
                    "every setting gets the same seeds. Give --seeds N, and the first as --seed."
                )
            if (name := key if key == ENGINE else full_key(key)) in taken and key not in FAULTS:
                raise InputError(f"{key} is varied, and also set or varied again. Remove one of the two.")
            taken.add(name)

    def check_size(self, settings: int) -> None:
        check_count(settings)
        if settings * self.seeds > MAX_RUNS:
            raise InputError(f"the study passes the limit of {MAX_RUNS:,} runs. Split it.")

    def changes(self, more: Mapping[str, Any]) -> dict[str, Any]:
        """The study's overrides with these on top."""
        merged = dict(self.overrides)
        for key, value in more.items():
            merged[key] = joined_faults(merged.pop(key, None), value) if key in FAULTS else value
        merged.pop(ENGINE, None)
        return merged

    def scenario(self, more: Mapping[str, Any]) -> Scenario:
        """The scenario as `run` would load it with these changes."""
        return load_scenario(self.source, **self.changes(more))


def with_study_options(function: FunctionT) -> FunctionT:
    """Show the keywords of `Study` in the signature of a function that passes its `**options` on to it."""
    *own, _ = (shown := signature(function)).parameters.values()
    shared = [p for p in signature(Study).parameters.values() if p.kind != Parameter.POSITIONAL_ONLY]
    function.__signature__ = shown.replace(parameters=[*own, *shared])  # type: ignore[attr-defined]
    return function


def checked(setting: Setting) -> Setting:
    """Set up a setting's first run, to refuse bad input. That also compiles its kernel for all workers."""
    try:
        simulation = Simulation(setting.scenario, engine=setting.engine)
        return setting._replace(
            measure=error_measure(simulation), columns=tuple(declared_figures(simulation))
        )
    except InputError:
        raise
    except Interrupted:
        raise KeyboardInterrupt from None  # its result is not the study's
    except Exception:  # not the input's fault, so its runs record it and the others go on
        return setting
