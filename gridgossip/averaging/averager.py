"""What an agent's behaviour calls to agree with its group: `average` and `maximum`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.engines.stepper import Stepper
from gridgossip.errors import InputError
from gridgossip.networks.agent import Agent, Behaviour

if TYPE_CHECKING:
    from gridgossip.averaging.setup import Averaging

Value = TypeVar("Value", float, Floats)


class Question(NamedTuple):
    """One average or maximum, as an agent took part in it."""

    inputs: Floats
    """What it put in, with any masks and noise."""
    answer: Floats
    """NaN until it comes."""


class Averager(Stepper):
    """One agent's part in one group. Every member must ask the same questions in the same order.

    The agent's code waits while the step functions do the rounds, on whichever engine runs.
    """

    __slots__ = ("_entries", "_field", "averaging", "busy", "conceal", "group", "journal", "number")

    def __init__(self, agent: Agent, averaging: "Averaging", group: int, row: int) -> None:
        super().__init__(agent, averaging.states, row)
        self.averaging, self.group = averaging, group
        self.number = 1
        """Of the question under way, or else of the next."""
        self.busy = False
        self.conceal: Callable[[Floats], Behaviour[Floats]] | None = None
        """A privacy defence, which changes the inputs of each average before anything is sent."""
        self.journal: list[Question] | None = None
        """Set it to a list to keep each question, for an agent that is an observer."""
        self._field, self._entries = "estimate", slice(0)

    def average(
        self, value: Value, tolerance: float | None = None, identical: bool = True
    ) -> Behaviour[Value]:
        """The mean of the members' values, which may be vectors. Use it with `yield from`.

        Under the stop rule everyone gets the same bits. A fixed number of rounds leaves small differences,
        which would send agents down different branches; a maximum removes them unless `identical` is off.
        """
        settings = self.averaging.settings
        if tolerance is not None and not tolerance > 0:
            raise InputError(f"{self.agent.name} asks for a tolerance of {tolerance}. Give one above 0.")
        asking = self._ask(value, False, tolerance or settings.tolerance, settings.rounds)
        return self._then_maximum(asking) if identical and settings.rounds else asking

    def maximum(self, value: Value, rounds: int | None = None) -> Behaviour[Value]:
        """The largest of the members' values, entry by entry. With no stop rule it floods for `rounds`."""
        rounds = rounds or self.averaging.flooding_rounds(self.group)
        return self._ask(value, True, np.inf, rounds)

    def join(self, field: str, entries: slice) -> Behaviour[None]:
        """Take part in a question that was posed for all at once, and whose answer will be at this place."""
        self._field, self._entries, self.busy = field, entries, True
        yield self.hand_over()
        self.busy = False
        self.number += 1

    @property
    def estimate(self) -> Floats:
        """The agent's present estimate of the answer."""
        return self.states.column(self._field)[self.row, self._entries].copy()

    def add(self, change: Floats) -> None:
        """Add to the agent's input in the middle of an average, as a defence may."""
        self.states.column(self.averaging.rule.noisy_field)[self.row, self._entries] += change

    def _then_maximum(self, asking: Behaviour[Value]) -> Behaviour[Value]:
        return (yield from self.maximum((yield from asking)))

    def _ask(self, value: Value, largest: bool, tolerance: float, rounds: int | None) -> Behaviour[Value]:
        try:
            inputs = np.array(value, float)
        except (TypeError, ValueError):
            inputs = np.zeros(0)
        if not inputs.size or value is None:
            raise InputError(f"{self.agent.name} cannot average {value!r:.60}. Give a number or an array.")
        if self.averaging.single and (largest or self.agent.wake_tick):
            raise InputError(self._broken_promise(largest))
        shape, inputs = inputs.shape, inputs.ravel()
        if self.conceal and not largest:
            inputs = yield from self.conceal(inputs)
        if self.journal is not None:
            self.journal.append(Question(inputs, np.full(inputs.size, np.nan)))
        self._field, self._entries = self.averaging.pose(self.row, inputs, largest, tolerance, rounds)
        if self.number == 2 and self.averaging.settings.method == "admm":
            # Its roll call has the same answer every time, so it passes at once.
            self.states.column("kept")[self.row] = self.averaging.roll
        del inputs  # while it is still in the processor's cache
        self.busy = True
        yield self.hand_over()
        self.busy = False
        self.number += 1
        if self.journal:
            self.journal[-1].answer[:] = self.estimate
        if shape:
            answer: Any = self.estimate.reshape(shape)
        else:
            answer = self.states.column(self._field).item(self.row, self._entries.start)
        return answer  # type: ignore[no-any-return]

    def _broken_promise(self, largest: bool) -> str:
        fix = "Remove it"
        if largest:
            deed = "takes a maximum"
            if self.number > 1 and self.averaging.settings.rounds:
                deed += ", as an average of fixed rounds does to give all the same bits"
                fix += ", or pass identical=False"
        else:
            deed = "asks for a second average" if self.number > 1 else "waits before its average"
        return f"the protocol sets averages_once, but {self.agent.name} {deed}. {fix}."
