"""How a message under the stop rule says which question it is about, and brings the answer to a laggard.

`Many` serves any run. `One` does the same, faster, for a run that is a single average.
"""

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.averaging import questions
from gridgossip.engines.fields import Fields, array
from gridgossip.engines.steps import Record


class Many:
    """Every message holds the last answer, as its sender may have gone on to the next question."""

    class State(Fields):
        result: Floats = array("entries")
        result_length: np.int32

    class Message(questions.Numbered):
        result: Floats = array("entries", exact=True)

    is_current = questions.is_current
    take_maxima, write_maxima = questions.take_maxima, questions.write_maxima

    @staticmethod
    def is_busy(heard: Record) -> bool:
        return heard.values_length + heard.maxima_length > 0  # type: ignore[no-any-return]

    @staticmethod
    def take_answer(me: Record, heard: Record, roll: int) -> bool:
        """From a neighbour that is one question ahead. Say whether its answer fits."""
        fits: bool = heard.result_length == _asked(me, roll)
        for k in range(heard.result_length * fits):
            if me.maxima_size:
                me.maxima[k] = heard.result[k]
            else:
                me.estimate[roll + k] = heard.result[k]
        return fits

    @staticmethod
    def keep_answer(me: Record, roll: int) -> None:
        me.result_length = _asked(me, roll)
        for k in range(me.result_length):
            me.result[k] = me.maxima[k] if me.maxima_size else me.estimate[roll + k]

    @staticmethod
    def write_question(me: Record, out: Record) -> None:
        """The part of a message that stays the same throughout a question, and between two."""
        questions.write(me, out)
        out.low_length = out.high_length = me.low_size if me.size else 0
        out.allowed_length, out.result_length = me.allowed_size if me.size else 0, me.result_length
        for k in range(me.result_length):
            out.result[k] = me.result[k]


def _asked(me: Record, roll: int) -> int:
    """How many numbers the question under way is about."""
    return me.maxima_size or me.size - roll  # type: ignore[no-any-return]


def _skip(me: Record, _: object) -> None:
    pass


class One:
    """Arrays go whole. An agent that has finished sends the number 2, and the answer as `low` and `high`."""

    class State(Fields):
        pass

    class Message(Fields):
        number: np.int8

    take_maxima = write_maxima = keep_answer = _skip

    @staticmethod
    def is_current(me: Record, heard: Record) -> bool:
        return heard.number == me.number  # type: ignore[no-any-return]

    @staticmethod
    def is_busy(heard: Record) -> bool:
        return heard.number == 1  # type: ignore[no-any-return]

    @staticmethod
    def take_answer(me: Record, heard: Record, roll: int) -> bool:
        for k in range(me.low_size):
            me.estimate[roll + k] = heard.low[k]
        return True

    @staticmethod
    def write_question(me: Record, out: Record) -> None:
        """While the agent is busy, all but the number is written over."""
        out.number = me.number
        for k in range(len(me.estimate)):
            out.values[k] = 0.0
        roll = len(me.estimate) - me.low_size
        for k in range(me.low_size):
            out.low[k] = out.high[k] = me.estimate[roll + k]
