"""MATLAB expressions, computed while they are parsed."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gridgossip.errors import InputError
from gridgossip.inputs.matlab.indexing import select
from gridgossip.inputs.matlab.library import FUNCTION_NAMES, call
from gridgossip.inputs.matlab.tokens import Tokens
from gridgossip.inputs.matlab.values import (
    Array,
    Value,
    array,
    concatenate,
    numbers,
    operate,
    scalar,
    whole_range,
)

MAX_NESTING = 32
"""Of brackets, blocks and fields together. Real cases reach 3."""
MAX_COMPUTED = 250_000_000
"""Numbers computed or copied by one file, which bounds its time and memory."""

_PRECEDENCE = {
    operator: level
    for level, operators in enumerate(("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / .* ./"))
    for operator in operators.split()
}
_SIGNS = ("+", "-", "~", "!")


class Expressions:
    """Evaluates expressions over a set of variables."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.variables: dict[str, Value] = {}
        self._brackets: list[str] = []
        self._ends: list[int] = []  # what `end` means in each subscript that is open
        self._computed = 0

    @contextmanager
    def inside(self, bracket: str) -> Iterator[None]:
        """Go one level deeper."""
        if len(self._brackets) >= MAX_NESTING:
            raise InputError(f"this is nested more than {MAX_NESTING} deep, which is the limit.")
        self._brackets.append(bracket)
        yield
        self._brackets.pop()

    def count(self, value: Value) -> Value:
        """Charge a new value to the file's budget."""
        self._computed += value.size if isinstance(value, np.ndarray) else len(value)
        if self._computed > MAX_COMPUTED:
            raise InputError(f"the file computes more than {MAX_COMPUTED:,} numbers, which is the limit.")
        return value

    def expression(self, lowest: int = 0) -> Value:
        """Evaluate up to the first operator that binds less tightly than `lowest`."""
        tokens = self.tokens
        value = self._signed(powers=True)
        while (level := _PRECEDENCE.get(tokens.next.text, -1)) >= lowest:
            if tokens.next.text in _SIGNS and self._starts_element() and not tokens.gap_follows():
                break
            operator = tokens.take().text
            right = self.expression(level + 1)
            if operator != ":":
                value = operate(operator, value, right)
            elif tokens.accept(":"):
                value = whole_range(value, right, self.expression(level + 1))
            else:
                value = whole_range(value, scalar(1), right)
            self.count(value)
        return value

    def subscripts(self, indexed: Array) -> list[Value | None]:
        """Evaluate what stands in the parentheses after an array. None stands for `:`."""
        subscripts: list[Value | None] = []
        self.tokens.expect("(")
        extents = indexed.shape if self.tokens.comma_ahead() else (indexed.size,)
        with self.inside("("):
            while not subscripts or (len(subscripts) < len(extents) and self.tokens.accept(",")):
                self._ends.append(extents[len(subscripts)])
                subscripts.append(None if self.tokens.accept(":") else self.expression())
                self._ends.pop()
        self.tokens.expect(")")
        return subscripts

    def _starts_element(self) -> bool:
        """Tell whether the gap before the next token could part two elements of a table."""
        return self.tokens.next.spaced and self._brackets[-1:] == ["["]

    def _signed(self, powers: bool) -> Value:
        """Signs bind less tightly than powers, and powers group from the left: -2^2^3 is -((2^2)^3)."""
        tokens = self.tokens
        if tokens.next.text in _SIGNS:
            sign = tokens.take().text
            with self.inside(self._brackets[-1] if self._brackets else ""):
                operand = numbers(self._signed(powers))
            return self.count(operand if sign == "+" else -operand if sign == "-" else operand == 0)
        value = self._operand()
        while powers and tokens.next.text in ("^", ".^", "'", ".'"):
            operator = tokens.take().text
            value = (
                array(value).T if "'" in operator else operate(operator, value, self._signed(powers=False))
            )
            self.count(value)
        return value

    def _operand(self) -> Value:
        tokens = self.tokens
        if tokens.next.kind == "number":
            return scalar(float(tokens.take().text.lower().replace("d", "e")))
        if tokens.next.kind == "text":
            quoted = tokens.take().text
            return quoted[1:-1].replace(2 * quoted[0], quoted[0])
        if tokens.next.kind == "name":
            return self._named()
        if tokens.accept("("):
            with self.inside("("):
                value = self.expression()
            tokens.expect(")")
            return value
        if tokens.next.text in ("[", "{"):
            with self.inside("["):
                return self.count(self._table(cells=tokens.take().text == "{"))
        raise tokens.unexpected("a value")

    def _named(self) -> Value:
        tokens = self.tokens
        name = tokens.next.text
        if name == "end" and self._ends:
            tokens.take()
            return scalar(self._ends[-1])
        if name not in self.variables and name not in FUNCTION_NAMES:
            raise InputError(f"{name} is neither a variable nor a supported function.")
        tokens.take()
        if name not in self.variables:
            return self.count(call(name, self._arguments()))
        value = self.variables[name]
        while not self._starts_element() and tokens.accept("."):
            field = tokens.name()
            if not isinstance(value, dict) or field not in value:
                raise InputError(f"{name} has no field {field}.")
            name, value = f"{name}.{field}", value[field]
        if tokens.next.text == "(" and not self._starts_element():
            return self.count(select(array(value), self.subscripts(array(value))))
        return value

    def _arguments(self) -> list[Value]:
        arguments: list[Value] = []
        if not self._starts_element() and self.tokens.accept("(") and not self.tokens.accept(")"):
            with self.inside("("):
                while not arguments or self.tokens.accept(","):
                    arguments.append(self.expression())
            self.tokens.expect(")")
        return arguments

    def _table(self, cells: bool) -> Array:
        tokens, closing = self.tokens, "}" if cells else "]"
        blocks: list[Array] = []
        while not tokens.accept(closing):
            if tokens.accept(";", "\n"):
                continue
            start = tokens.next.start
            block = tokens.take_plain_texts() if cells else tokens.take_plain_numbers()
            if block is None:
                block = self._row(cells, closing)
            if block.size and blocks and block.shape[1] != blocks[0].shape[1]:
                tokens.seek(start)
                raise InputError(
                    f"this row has {block.shape[1]} columns, and those above {blocks[0].shape[1]}."
                )
            if block.size:
                blocks.append(block)
        return concatenate(blocks, axis=0)

    def _row(self, cells: bool, closing: str) -> Array:
        tokens, elements = self.tokens, []
        while tokens.next.text not in (";", "\n", closing):
            value = self.expression()
            if cells:
                elements.append(np.empty((1, 1), dtype=object))
                elements[-1][0, 0] = value
            else:
                elements.append(array(value))
            if not (tokens.accept(",") or tokens.next.spaced or tokens.next.text in (";", "\n", closing)):
                raise tokens.unexpected(f"a space, a comma or {closing}")
        return concatenate(elements, axis=1)
