"""MATLAB statements: the function line, assignments and `if`."""

from collections.abc import Sequence

import numpy as np

from gridgossip.errors import InputError
from gridgossip.inputs.matlab.expressions import Expressions
from gridgossip.inputs.matlab.indexing import assign, delete
from gridgossip.inputs.matlab.library import FIXED, INDEX_FUNCTIONS
from gridgossip.inputs.matlab.tokens import Tokens
from gridgossip.inputs.matlab.values import Value, array, is_true, scalar

_SEPARATORS = (";", ",", "\n")
_OPENS_BLOCK = ("if", "for", "parfor", "while", "switch", "try")
_CLOSES_BLOCK = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
_ENDS_BRANCH = ("elseif", "else", *_CLOSES_BLOCK, "function", "")
_ONLY_PRINTS = ("clc", "disp", "display", "format", "fprintf", "warning")
_CAN_RUN_CODE = ("eval", "evalc", "evalin", "assignin", "feval", "load", "run")
_FIX = "Correct the line, or run the case in MATLAB or Octave and save it with savecase."


def evaluate(source: str) -> dict[str, Value]:
    """Return the outputs of a MATLAB function, or the variables of a script, by name.

    Raises `InputError`, with the line's number, for anything that is not understood.

    >>> evaluate("kw = [100 -50]; mw = kw / 1e3;")["mw"]
    array([[ 0.1 , -0.05]])
    """
    tokens = Tokens(source)
    try:
        # NumPy's invalid results are MATLAB's complex ones, such as sqrt(-1), and 0/0.
        with np.errstate(all="ignore", invalid="raise"):
            return _Program(tokens).run()
    except FloatingPointError:
        raise InputError(f"line {tokens.line()}: the result is not a real number. {_FIX}") from None
    except InputError as error:
        raise InputError(f"line {tokens.line()}: {error} {_FIX}") from None


class _Program:
    """Runs a file's statements in order."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.expressions = Expressions(tokens)
        self.variables = self.expressions.variables
        self.returned = False

    def run(self) -> dict[str, Value]:
        tokens = self.tokens
        self._skip_separators()
        outputs = self._function_line() if tokens.accept("function") else None
        self._block()
        if not self.returned:
            if outputs is not None:
                tokens.accept("end", "endfunction")
                self._skip_separators()
            # Further functions are never called, since a call to one is refused.
            if tokens.next.text not in ("function", ""):
                raise tokens.unexpected("the end of the function")
        return {name: value for name, value in self.variables.items() if not outputs or name in outputs}

    def _function_line(self) -> list[str]:
        names = self._name_list() if self.tokens.next.text == "[" else [self.tokens.name()]
        has_outputs = self.tokens.accept("=")
        # The function's own name is often a file name that MATLAB would not allow, such as ieee-14.
        self._skip_statement()
        return names if has_outputs else []

    def _block(self) -> None:
        self._skip_separators()
        while not self.returned and self.tokens.next.text not in _ENDS_BRANCH:
            self._statement()
            if not self.returned and self.tokens.next.text not in _SEPARATORS + _ENDS_BRANCH:
                raise self.tokens.unexpected("the end of the statement")
            self._skip_separators()

    def _statement(self) -> None:
        tokens = self.tokens
        if tokens.next.text == "[":
            self._unpack_indices()
            return
        name = tokens.name()
        if name == "if":
            with self.expressions.inside("if"):
                self._branches()
        elif name == "return":
            self.returned = True
        elif name in _OPENS_BLOCK or name in FIXED:
            raise InputError(f"a statement that starts with {name} is not supported.")
        elif tokens.next.text in ("=", ".") or name in self.variables:
            if tokens.next.text not in (*_SEPARATORS, ""):  # a bare name only prints its value
                self.variables[name] = self._assigned(self.variables.get(name))
        elif name == "define_constants":
            for columns in INDEX_FUNCTIONS.values():
                self._bind(list(columns), columns)
        elif name in _ONLY_PRINTS or (name == "clear" and not self.variables):
            self._skip_statement()
        else:
            raise InputError(f"{name} is not supported, and could change the data.")

    def _assigned(self, old: Value | None) -> Value:
        """Parse the rest of an assignment, and return what it makes of `old`."""
        tokens, expressions = self.tokens, self.expressions
        if tokens.accept("."):
            field = tokens.name()
            if isinstance(old, str) or (isinstance(old, np.ndarray) and old.size):
                raise InputError(f"cannot set the field {field} of what is not a struct.")
            struct = old if isinstance(old, dict) else {}
            with expressions.inside("."):
                return expressions.count(struct | {field: self._assigned(struct.get(field))})
        if tokens.next.text != "(":
            tokens.expect("=")
            return expressions.expression()
        target = np.empty((0, 0)) if old is None else array(old)
        subscripts = expressions.subscripts(target)
        tokens.expect("=")
        literal = tokens.next.text == "["
        value = array(expressions.expression())
        deletes = literal and not value.size
        return expressions.count(delete(target, subscripts) if deletes else assign(target, subscripts, value))

    def _unpack_indices(self) -> None:
        names = self._name_list()
        self.tokens.expect("=")
        function = self.tokens.name()
        if function not in INDEX_FUNCTIONS:
            raise InputError(f"only {', '.join(INDEX_FUNCTIONS)} may give several values, not {function}.")
        if len(names) > len(INDEX_FUNCTIONS[function]) or FIXED.keys() & names:
            raise InputError(f"these are not the names of what {function} gives.")
        if self.tokens.accept("("):
            self.tokens.expect(")")
        self._bind(names, INDEX_FUNCTIONS[function])

    def _bind(self, names: Sequence[str], columns: dict[str, int]) -> None:
        self.variables.update(zip(names, map(scalar, columns.values()), strict=False))

    def _name_list(self) -> list[str]:
        self.tokens.expect("[")
        names = []
        while not self.tokens.accept("]"):
            names.append("~" if self.tokens.accept("~") else self.tokens.name())
            self.tokens.accept(",")
        return names

    def _branches(self) -> None:
        """Run the first branch of an `if` whose condition holds, and skip the others unread."""
        keyword, done = "if", False
        while keyword in ("if", "elseif", "else"):
            if not done and (keyword == "else" or is_true(self.expressions.expression())):
                done = True
                self._block()
                if self.returned:
                    return
            else:
                self._skip_block()
            if self.tokens.next.text not in ("elseif", "else", "end", "endif"):
                raise self.tokens.unexpected("the end of the if")
            keyword = self.tokens.take().text

    def _skip_block(self) -> None:
        tokens, depth = self.tokens, 0
        while tokens.next.text and (depth or tokens.next.text not in _ENDS_BRANCH):
            depth += (tokens.next.text in _OPENS_BLOCK) - (tokens.next.text in _CLOSES_BLOCK)
            tokens.accept(".")  # a field may be named like a keyword, as mpc.if is
            tokens.skip()

    def _skip_statement(self) -> None:
        """Move past a statement that changes no variable."""
        tokens, depth = self.tokens, 0
        while depth or tokens.next.text not in (*_SEPARATORS, ""):
            if tokens.next.text in ("", "=", *_CAN_RUN_CODE):
                raise tokens.unexpected("the end of the statement")
            text = tokens.take().text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))

    def _skip_separators(self) -> None:
        while self.tokens.accept(*_SEPARATORS):
            pass
