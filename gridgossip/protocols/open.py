"""The base of a problem whose algorithm is left open: a subclass writes step functions, or a behaviour."""

import inspect
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, TypeVar

import pydantic

from gridgossip.agents.member import Algorithm, Member
from gridgossip.averaging import Averager, Averaging
from gridgossip.engines.fields import Field, Fields, declared
from gridgossip.engines.history import History
from gridgossip.engines.states import Group, States
from gridgossip.engines.stepper import Stepper
from gridgossip.engines.steps import Steps, do_nothing, measure_nothing, say_nothing
from gridgossip.errors import InputError, suggest
from gridgossip.inputs.schema import Count
from gridgossip.networks.agent import Behaviour, require_steps
from gridgossip.privacy.guard import Guard
from gridgossip.privacy.shield import Shield
from gridgossip.protocols import averaged
from gridgossip.protocols.base import Finding, Params, Protocol, SystemT

_FUNCTIONS = {"start": "me, links, params", "step": "me, links, params", "send": "me, link, params"}
_SCORING = ("error", "trace", "solution", "agent_errors", "rounds")


class OpenParams(Params):
    roll_call: bool | None = None
    """Whether the run waits for every agent. If not, the survivors of a lasting crash are judged alone."""


OpenParamsT = TypeVar("OpenParamsT", bound=OpenParams)


class OpenProtocol(Protocol[SystemT, OpenParamsT]):
    """docs/writing-a-protocol.md says what a subclass writes. One that has a `behaviour` is run by it."""

    averages_once = False
    """Set this if each agent asks for one average, in its first tick, and for no maximum: it runs faster."""
    held_fields: ClassVar[tuple[str, ...]] = ()
    """The attributes of an agent that are also fields of its `me`."""
    defences = ("masks", "decaying", "laplace")
    checked_steps: Steps | None = None
    """The step functions as they run. A re-run is given those of the first run, to spare their checks."""
    _sends_its_own: ClassVar[bool] = True
    """Whether the agents may send more than averages and maxima, so that a defence must cover that too."""
    _guard: Guard

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if cls._is_stepped() and "rounds" not in cls.Params.model_fields:
            rounds = Annotated[
                Count | None, pydantic.Field(description="End the run after this many rounds.")
            ]
            cls.Params = pydantic.create_model("Params", __base__=cls.Params, rounds=(rounds, None))
            cls.Params.__module__, cls.Params.__qualname__ = cls.__module__, f"{cls.__qualname__}.Params"

    @classmethod
    def lacks(cls) -> list[str]:
        written = cls.behaviour is not OpenProtocol.behaviour or hasattr(cls, "step")
        return [*([] if written else ["behaviour or step"]), *super().lacks()]

    @staticmethod
    def behaviour(agent: Any, params: Any) -> Behaviour[None]:
        """What each agent does, as a generator. By default it runs the step functions until they are done."""
        yield from agent.steps()

    # Set-up hooks of step functions.

    def derived_params(self) -> Mapping[str, Any]:
        """Public figures for this run, such as a default step. The steps find them on `params`."""
        return {}

    def starting_data(self, name: str) -> Mapping[str, Any]:
        """What the agent of this name holds before `start`, by field of `State`."""
        return {}

    # What the simulator asks.

    def prepare(self) -> None:
        if self.averages_once and not self._is_stepped():
            self._averaging  # noqa: B018  # it is sure to be needed, and set-up is no part of the run's time

    def obstacle(self) -> str | None:
        return None

    @cached_property
    def last_stepped_round(self) -> int | None:
        rounds = getattr(self.params, "rounds", None) if self._is_stepped() else None
        if rounds is not None and (rounds < 1 or rounds != int(rounds)):
            raise InputError(f"params.rounds: {rounds!r} is no number of rounds. Give 1 or more.")
        return rounds and int(rounds)

    @property
    def in_steps(self) -> bool:
        return self._is_stepped() or "_states" in vars(self)

    @cached_property
    def scored_history(self) -> History | None:
        if not self._is_stepped():
            return None
        states = self._states
        return History(states, self._scored_words(states)) if self._scores_as_problem_fields() else None

    def excused(self) -> frozenset[int]:
        return frozenset() if self._waits_for_all() else self.network.faults.gone()

    def doom(self) -> tuple[str, int] | None:
        if "_guard" in vars(self) and self.network.faults.lasting and (stuck := self._guard.stuck()):
            return stuck, 10 * self.network.round_trip_ticks()
        return averaged.doom(self._averaging) if "_averaging" in vars(self) else None

    def diagnose(self) -> Finding | None:
        return self._progress.diagnose() if "_averaging" in vars(self) else None

    def remark(self) -> str:
        if self.privacy.defence == "laplace":
            shifted = "number sent" if self._sends_its_own else "average"
            return f"Laplace noise shifts every {shifted}, which is the price of its privacy."
        if self.privacy.defence != "none" and self.excused():
            return "The masks or noise of a crashed agent no longer cancel."
        if "_averaging" in vars(self):
            return averaged.remark(self._averaging)
        if self.network.faults.gone() and self._waits_for_all() and hasattr(self.params, "roll_call"):
            return "To judge the survivors alone, set params.roll_call = false."
        return self._shield.remark() if self._shield else ""

    def assumptions(self) -> dict[str, Any]:
        figures = dict(self._derived) if self.in_steps else {}
        if self.in_steps and "latency" in self._states.steps.attributes:
            figures["latency_ticks"] = int(self._states.links["latency"].max(initial=0))
        return figures | (self._averaging.assumptions() if "_averaging" in vars(self) else {})

    def plain_states(self) -> States | None:
        """Those of the step functions before they have run, if the agents do nothing else."""
        return (
            self._states if self._is_stepped() and len(self._members()) == len(self.network.by_name) else None
        )

    def public(self) -> dict[str, Any]:
        return super().public() | (self._shield.overheard() if self._shield else {})

    def defence_details(self) -> dict[str, Any]:
        if self._shield:
            self._shield.note_silences()
        parts = [part for part in (self._shield, vars(self).get("_guard")) if part]
        releases = sum((part.releases() for part in parts), Counter[str]())
        warnings = dict.fromkeys(sentence for part in parts for sentence in part.warnings)
        size = {} if self.privacy.defence == "laplace" else {"deviation": self._deviation}
        return size | {"releases": max(releases.values(), default=0), "warnings": list(warnings)}

    # What a problem supplies.

    @abstractmethod
    def _members(self) -> Sequence[Member]:
        """The agents that run the algorithm. They were created first."""

    @abstractmethod
    def _problem_fields(self) -> tuple[dict[str, Field], dict[str, Any]]:
        """The fields that the problem adds to `me`, and the columns of those that are not `held_fields`."""

    @abstractmethod
    def _scored_words(self, states: States) -> Sequence[int]:
        """What `score_rounds` needs of each agent."""

    def _meter(self) -> Any:
        return measure_nothing

    def _masked(self) -> tuple[str, ...]:
        """The attributes of an agent that take its mask."""
        return self.held_fields

    def _left_bare_by_masks(self) -> str:
        """A warning for an algorithm that sends numbers of its own, if masks do not cover those."""
        return ""

    def _noise_deviation(self) -> float:
        """The size of masks and decaying noise when `privacy.deviation` is unset."""
        return 10 * self.privacy.prior.deviation

    def _groups(self) -> list[Group]:
        """Who averages with whom. The last group solves the problem."""
        return [Group(self.network, range(len(self._members())))]

    def _entries(self) -> int:
        """The length of the longest vector that is known to be averaged."""
        return 1

    # The rest wires the agents to their algorithm.

    @cached_property
    def _algorithm(self) -> Algorithm:
        return Algorithm(self._program, self._averager_of, self._stepper_of)

    def _program(self, agent: Member) -> Behaviour[None]:
        self._shield  # noqa: B018  # not in `prepare`, which a subclass may replace
        return require_steps(self.behaviour(agent, self.params))

    @cached_property
    def _deviation(self) -> float:
        return 0.0 if self.privacy.defence == "none" else self.privacy.deviation or self._noise_deviation()

    @cached_property
    def _shield(self) -> Shield | None:
        if self.privacy.defence == "none" or not self._sends_its_own:
            return None
        if self.privacy.defence == "masks" and getattr(self.params, "operation", None) == "max":
            raise InputError("privacy.defence: masks keep a sum, but not a maximum. Choose a noise.")
        members, bare = self._members(), self._left_bare_by_masks()
        return Shield(self.network, members, self.privacy, self._deviation, self._masked(), bare)

    def _guard_averages(self, exchange_at: int | None) -> None:
        self._guard = Guard(self._averaging, self.privacy, self._deviation, exchange_at)

    def _averager_of(self, agent: Member) -> Averager:
        if "_guard" not in vars(self):
            self._guard_averages(agent.tick)
        return self._averaging.averagers[-1][agent.index]

    def _stepper_of(self, agent: Member) -> Stepper:
        assert self._states
        assert agent._stepper
        return agent._stepper

    @cached_property
    def _averaging(self) -> Averaging:
        """Made when it is first asked for, so that a behaviour that never averages pays nothing."""
        settings = averaged.settings_of(self.params, self.network)
        single = self.averages_once and self.privacy.defence != "masks"  # masks first wait for their keys
        return Averaging(self.network, settings, self._groups(), self._entries(), single)

    @cached_property
    def _progress(self) -> averaged.Progress:
        return averaged.Progress(self._averaging, self.params)

    @cached_property
    def _derived(self) -> Mapping[str, Any]:
        return self.derived_params()

    @cached_property
    def _states(self) -> States:
        members, params, (fields, columns) = self._members(), self.params, self._problem_fields()
        group, topic = Group(self.network, range(len(members))), "" if self._is_stepped() else "steps"
        shield, steps = self._shield, self.checked_steps or self._steps()
        for name in declared(steps.state).keys() & fields.keys() - set(self.held_fields):
            raise InputError(f"State.{name} is supplied by the problem. Remove it, or give it another name.")
        params = params.model_copy(update=self._derived)
        if shield and not self.checked_steps:
            steps = shield.around(steps, params)
        states = States(self.network, steps, params, [group], topic, fields)
        if not self.checked_steps:
            states.check_writes()
        self.checked_steps = steps
        if shield:
            shield.cover(states)
        states.last_round = self.last_stepped_round
        for name in self.held_fields:
            if not _has_default(steps.state, name):
                values = (getattr(member, name) for member in members)
                columns[name] = [0.0 if value is None else value for value in values]
        for name, column in columns.items():
            states.column(name)[:] = column
        for row, member in enumerate(members):
            member._stepper = Stepper(member, states, row)
            for name, value in self.starting_data(member.name).items():
                _set_starting(states, row, name, value)
        return states

    def _steps(self) -> Steps:
        own = type(self).__name__
        if not hasattr(self, "step"):
            raise InputError(f"{own} has no step functions to hand over to. Write `step` and `send`.")
        for name, arguments in _FUNCTIONS.items():
            function = getattr(self, name, do_nothing)
            function = getattr(function, "py_func", function)
            if not inspect.isfunction(function) or function.__code__.co_argcount != 3:
                raise InputError(f"{own}.{name} must be a @staticmethod of ({arguments}). Make it so.")
            if inspect.isgeneratorfunction(function):
                raise InputError(f"{own}.{name} has a `yield`, but is called once each tick. Remove that.")
        message = getattr(self, "Message", Fields)
        if declared(message) and not hasattr(self, "send"):
            raise InputError(f"{own} declares a Message, but no `send` to write it. Add one.")
        return Steps(
            state=getattr(self, "State", Fields),
            link=getattr(self, "Link", Fields),
            message=message,
            start=getattr(self, "start", do_nothing),
            step=self.step,
            send=getattr(self, "send", say_nothing),
            meter=self._meter(),
        )

    def _waits_for_all(self) -> bool:
        return averaged.roll_call(self.params)

    @classmethod
    def _is_stepped(cls) -> bool:
        return hasattr(cls, "step") and cls.behaviour is OpenProtocol.behaviour

    @classmethod
    def _scores_as_problem_fields(cls) -> bool:
        """Whether `score_rounds` still agrees with the hooks for one round, as no subclass changed them."""
        problem = next(base for base in cls.__mro__ if "score_rounds" in vars(base))
        return all(getattr(cls, name) is getattr(problem, name) for name in _SCORING)


def _has_default(state: type[Fields], name: str) -> bool:
    return name in declared(state) and hasattr(state, name)


def _set_starting(states: States, row: int, name: str, value: Any) -> None:
    known = [field for field in states.agents.dtype.names or () if not field.startswith("_")]
    if name not in known:
        raise InputError(f"starting_data gives {name!r}, which is no field of State. {suggest(name, known)}")
    column = states.column(name)
    try:
        column[row] = value
        fits = column.dtype.kind == "f" or (column[row] == value).all()
    except (TypeError, ValueError, OverflowError):
        fits = False
    if not fits:
        raise InputError(
            f"starting_data gives {value!r:.60} for {name}, which that field cannot hold. Mend it."
        )
