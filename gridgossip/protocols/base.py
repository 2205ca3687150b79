"""What a protocol tells the simulator. The engines, verdict, command line and studies need nothing else."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, is_dataclass
from functools import cached_property, lru_cache
from itertools import islice
from numbers import Real
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar, cast

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from pydantic import SerializationInfo, SerializerFunctionWrapHandler, model_serializer

from gridgossip.arrays import Floats
from gridgossip.charts import Chart
from gridgossip.engines.history import History
from gridgossip.errors import InputError
from gridgossip.inputs.durations import Seconds
from gridgossip.inputs.schema import Count, Positive, Section
from gridgossip.networks.clock import to_ns
from gridgossip.networks.graphs import GraphChoice
from gridgossip.networks.network import Network
from gridgossip.privacy.observer import Observer
from gridgossip.privacy.settings import PrivacySettings
from gridgossip.privacy.view import Bounds, Estimator, View

Status = Literal["converged", "inaccurate", "oscillating", "diverged", "stalled", "infeasible"]

TRACED_PER_KEY = 120


class Finding(NamedTuple):
    """A verdict that a protocol reaches itself: a status, and the sentence that says why."""

    status: Status
    reason: str


class Scores(NamedTuple):
    """Of many rounds, with a row for each."""

    errors: Floats
    keys: Sequence[str]
    series: Floats
    agent_errors: Callable[[Any], Floats]
    """Given some of the rows, as only a few are needed."""


class Scored(NamedTuple):
    """Consecutive ticks that have been scored against one reference."""

    rounds: Floats
    times_s: Floats
    errors: Floats
    values: Floats | None
    """Their history, or None for the present tick alone."""
    reference: dict[str, Any] | None
    infeasible: str | None
    """Why there is no reference."""


class Params(Section):
    """The `[params]` of every protocol. Subclass it to add more, or to change a default."""

    timing: Literal["clocked", "lockstep"] = "clocked"
    """Whether agents use what has arrived by each tick, or wait for every neighbour."""
    accuracy: Positive = 1e-6
    """The largest error that the verdict counts as right."""
    max_rounds: Count = 100_000
    """The budget of rounds."""
    max_time: Seconds | None = None
    """The budget of simulated time."""
    expected_delay: Seconds | None = None
    """The latency that the agents set their timeouts by. By default they are told each link's true figure."""

    @property
    def states_accuracy(self) -> bool:
        """Whether the scenario or the user's own protocol gives `accuracy`. If not, it can be made to fit."""
        return "accuracy" in self.model_fields_set or _declares_accuracy(cast(type, type(self)))

    @model_serializer(mode="wrap")
    def _leave_the_default_open(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
        """A saved default would come back as a stated one."""
        data = dump(self)
        if info.exclude_none and not self.states_accuracy:
            data.pop("accuracy", None)
        return data


@lru_cache(256)
def _declares_accuracy(params: type) -> bool:
    owner = next(base for base in params.__mro__ if "accuracy" in inspect.get_annotations(base))
    return not owner.__module__.startswith("gridgossip.")


SystemT = TypeVar("SystemT", bound=Section)
ParamsT = TypeVar("ParamsT", bound=Params)


class Protocol(ABC, Generic[SystemT, ParamsT]):
    """The base of every protocol. Subclass it directly for a problem that gridgossip does not know.

    A protocol hands each agent its own data, and afterwards looks at all of them to score the run. It never
    passes anything between agents. A subclass must have `System`, `create_agents`, `solve` and `solution`.
    Its methods find the scenario's tables in `self.system` and `self.params`.
    """

    System: ClassVar[type[Section]]
    """The schema of `[system]`."""
    Params: ClassVar[type[Params]] = Params
    """The schema of `[params]`."""
    period_s: ClassVar[float] = 0.01
    """The seconds between an agent's ticks, unless the scenario sets `network.period`."""
    units: ClassVar[Mapping[str, str]] = {}
    """The physical unit of each key of the solution, and of `error`."""
    error_label = "Error"
    """What `error` measures, for the axis of its figure. `units["error"]` is added to it."""
    error_scale = 1.0
    """The change in the solution's numbers that makes an error of 1, if `error` is relative."""
    agent_error_label = "Distance from the reference"
    """What `agent_errors` measures, with its unit."""
    connected = True
    """Whether a planned graph that falls apart is bad input."""
    continuous = False
    """Whether the solution moves while no behaviour runs, so that it has to be sampled."""
    duration_s: float | None = None
    """The length of a run that ends by the clock, whatever its agents do. Each of its ticks is scored."""
    finds_cycles = False
    """Set this if the solution swings by design, as the trials of a search do.

    The simulator then does not look for a cycle, and leaves that to `diagnose`.
    """
    problem_changes = False
    """Whether the problem changes during the run. Each tick is then scored, and the reference is traced."""
    estimator: ClassVar[Estimator | None] = None
    """A function that takes a `View` and yields an `Estimate` for each secret that it can work out."""
    defences: ClassVar[tuple[str, ...]] = ()
    """The values of `privacy.defence` that the protocol serves."""
    uses_prior: ClassVar[bool] = False
    """Whether its estimator reads `privacy.prior` and `privacy.delta`. If not, they cause a warning."""
    privacy = PrivacySettings()
    """The scenario's `[privacy]`, which is in place before `create_agents`."""

    def __init__(self, system: SystemT, params: ParamsT, network: Network) -> None:
        self.system, self.params, self.network = system, params, network
        self.changing_problem: Callable[[], AbstractContextManager[None]] = nullcontext
        """Change the problem within this. Earlier rounds are scored first, and afterwards it is solved."""
        network.lockstep = params.timing == "lockstep"
        if params.expected_delay is not None:
            network.expected_latency_ns = to_ns(params.expected_delay)

    @classmethod
    def lacks(cls) -> list[str]:
        """What a subclass has yet to write."""
        return [*sorted(cls.__abstractmethods__), *(() if hasattr(cls, "System") else ("System",))]

    # Set-up, in the order of the calls.

    @abstractmethod
    def create_agents(self) -> None:
        """Create the agents on `self.network`."""

    def default_graph(self) -> str:
        """The graph of a scenario that names none."""
        return "ring"

    def graph(self, choice: GraphChoice) -> nx.Graph:
        """The graph that the scenario chose. Override this to serve `"grid"`, or agents in several layers."""
        return choice.over(list(self.network.by_name))

    def prepare(self) -> None:
        """Finish the set-up, now that the links exist: put physics on the clock, for one."""

    @abstractmethod
    def solve(self) -> dict[str, Any]:
        """Solve the problem centrally, in the form of `solution`. Raise `InfeasibleError` if it has none."""

    # Scoring. These only look.

    @abstractmethod
    def solution(self) -> dict[str, Any]:
        """What the agents hold now, as numbers, lists and dicts."""

    @cached_property
    def reference(self) -> dict[str, Any]:
        """The central solution. It is solved again when an agent crashes for good."""
        return self.solve()

    def error(self) -> float:
        """The distance from the reference: by default, the largest difference in any of its numbers."""
        found = dict(numbers_in(self.solution()))
        gaps = [abs(found.get(key, math.inf) - value) for key, value in numbers_in(self.reference)]
        if not gaps:
            raise InputError("solve() returned no number to judge by. Return some, or write error().")
        return math.nan if any(map(math.isnan, gaps)) else max(gaps)

    @property
    def error_origin(self) -> str:
        """What the error is measured from, as the verdict words it."""
        return "the reference"

    def tolerance(self) -> float:
        """The largest error that counts as right."""
        return self.params.accuracy

    def trace(self) -> dict[str, Any]:
        """The numbers to record over time, named as `price` or `dispatch.G1`, or nested as in `solution`."""
        return dict(numbers_in(self.solution(), most=TRACED_PER_KEY))

    def note_scores(self, scored: Scored) -> None:
        """Take note of the latest errors of a problem that changes."""

    def failed_stage(self) -> Finding | None:
        """What went wrong with a problem that changes, which the error at the end of the run cannot show."""
        return None

    def rounds(self) -> int | None:
        """The rounds so far, if a round is not one tick."""
        return None

    def excused(self) -> frozenset[int]:
        """The indices of agents that the run can end without."""
        return frozenset()

    def diagnose(self) -> Finding | None:
        """Return a `Finding` once a cycle, divergence or stall is certain. That ends the run."""
        return None

    def doom(self) -> tuple[str, int] | None:
        """Why the lasting faults rule out an end, and after how many quiet ticks that is certain."""
        return None

    def objection(self) -> Finding | None:
        """What is wrong with a run whose agents have stopped, besides its error."""
        return None

    def remark(self) -> str:
        """A likely cause of a wrong answer or a stall, for the end of the reason."""
        return ""

    def predicted_rate(self) -> float | None:
        """The factor by which theory says that the error falls in a round, on perfect links."""
        return None

    def assumptions(self) -> dict[str, Any]:
        """What the agents were told beyond their own data, by name: step sizes, timeouts, bounds."""
        return {}

    def details(self) -> dict[str, Any]:
        """Anything else for the result, as numbers, strings, lists and dicts."""
        return {}

    def figures_for_studies(self) -> dict[str, Any]:
        """More columns for a study. It is called at the start for their names, and at the end of each run.

        `settling_rounds` and `settling_s` are lists, with an entry for each change of the problem.
        `tracking_error_mw`, `imbalance_mwh`, `regret` and `harm` are numbers. Give None for a figure that is
        not known yet, and for a change after which the error did not settle.
        """
        return {}

    # Step functions. `DispatchProtocol` and `ConsensusProtocol` fill these in. The names are long, so that
    # they leave `history`, `score` and the like to a user's subclass.

    def obstacle(self) -> str | None:
        """Why the fast engine cannot run the protocol, if that is known beforehand."""
        return "this protocol has neither step functions nor averages"

    @property
    def in_steps(self) -> bool:
        """Whether step functions move the solution, so that every round has to be scored."""
        return False

    @cached_property
    def last_stepped_round(self) -> int | None:
        """The round after which the simulator ends a run of step functions."""
        return None

    @cached_property
    def scored_history(self) -> History | None:
        """Where the engine writes down each round, if `score_rounds` can then do many at once."""
        return None

    def scored_snapshot(self) -> Floats | None:
        """The present as one round of a history, if `score_rounds` can score many looks at once."""
        return None

    def score_rounds(self, values: Floats, solved: bool) -> Scores:
        """`error`, `trace` and `agent_errors` for the rounds of a history. If not `solved`, `trace`."""
        raise NotImplementedError

    # Pictures. Every protocol gets its error, its trace and a replay drawn with neither of these.

    def charts(self, reference: dict[str, Any] | None) -> Sequence[Chart]:
        """The protocol's own figures. One named `error` or `trajectories` replaces the general one.

        `reference` is None if the problem has no solution.
        """
        return ()

    def agent_errors(self) -> ArrayLike:
        """Each agent's distance from the reference, in the order of their creation; NaN if it has none.

        By default, the largest difference in the numbers that the reference holds under the agent's name.
        """
        solution, gaps = self.solution(), dict[str, list[float]]()
        for key, part in self.reference.items():
            if isinstance(part, Mapping) and isinstance(held := solution.get(key), Mapping):
                for name in part.keys() & held.keys():
                    found = dict(numbers_in(held[name]))
                    own = gaps.setdefault(str(name), [])
                    own += [abs(found[path] - x) for path, x in numbers_in(part[name]) if path in found]
        return [max(gaps.get(name, ()), default=math.nan) for name in self.network.by_name]

    # Privacy. A protocol that sets `estimator` needs only `secrets`.

    def secrets(self) -> dict[str, dict[str, float]]:
        """Each agent's private numbers by name: the truth that estimates are scored against."""
        return {}

    def public(self) -> dict[str, Any]:
        """What everyone knows besides `[params]` and the graph."""
        return {}

    def knowledge(self, name: str) -> dict[str, Any]:
        """What this agent knows of itself, and so can use as an observer. By default, its secrets."""
        return dict(self.secrets().get(name, {}))

    def yardstick(self, truth: float) -> float:
        """The size by which the error in an estimate of this secret is judged."""
        return abs(truth)

    def watch(self, observer: Observer) -> None:
        """Start to keep whatever `knowledge` and `bounds` will need. This must not change the run."""

    def bounds(self, view: View) -> Bounds:
        """The most that any estimator could learn from the view, where theory can tell."""
        return Bounds()

    def defence_details(self) -> dict[str, Any]:
        """Figures of the defence in use, such as its `releases`, and any `warnings`."""
        return {}


def numbers_in(data: Any, path: str = "", most: int | None = None) -> Iterator[tuple[str, float]]:
    """Each number in nested dicts, lists and arrays, with its dotted path. Take the first `most` of each."""
    if type(data) is float or isinstance(data, Real):
        yield path, float(data)
    elif isinstance(data, Mapping | list | tuple):
        for key, value in islice(data.items() if isinstance(data, Mapping) else enumerate(data), most):
            yield from numbers_in(value, f"{path}.{key}" if path else str(key), most)
    elif isinstance(data, np.ndarray | np.generic):
        yield from numbers_in(data.tolist(), path, most)
    elif hasattr(data, "to_dict"):  # a pandas series or frame
        yield from numbers_in(data.to_dict(), path, most)
    elif is_dataclass(data) and not isinstance(data, type):
        yield from numbers_in(asdict(data), path, most)
