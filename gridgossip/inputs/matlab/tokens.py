"""MATLAB text as tokens, with short cuts through long tables."""

import re
from typing import NamedTuple

import numpy as np

from gridgossip.errors import InputError
from gridgossip.inputs.matlab.values import Array

_TOKEN = re.compile(
    r"""
    (?P<gap> (?: [ \t\f\xa0]+ | \.\.\.[^\n]*\n?(?:[ \t]*[%\#][^\n]*\n)* | [%\#][^\n]* )* )
    (?: (?P<number> (?: [0-9]+ (?:\.(?![*/^']|\.\.)[0-9]*)? | \.[0-9]+ ) (?:[eEdD][-+]?[0-9]+)? )
      | (?P<name> [A-Za-z][A-Za-z0-9_]* )
      | (?P<symbol> \.[*/^'] | [=~!<>]= | && | \|\| | \+\+ | -- | . | \Z )
    )""",
    re.VERBOSE | re.DOTALL,
)
_TEXT = re.compile(r"""(?:"[^"\n]*")+|(?:'[^'\n]*')+""")
_BLOCK_COMMENT_EDGE = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_COMMENT = re.compile(r"%[^\n]*")
_PLAIN_NUMBERS = re.compile(r"(?:[-+0-9eE \t\n;,]+|\.(?!\.)|[Ii]nf|NaN|nan|%[^\n]*)*")
_STRAY_COMMA = re.compile(r"(?:^|,)[ \t]*,", re.MULTILINE)
_PLAIN_TEXT_ROWS = re.compile(r"(?:[ \t]*'[^'\n]*'[ \t]*;?[ \t]*\n)+")
_DEPTH = dict.fromkeys("([{", 1) | dict.fromkeys(")]}", -1)


class Token(NamedTuple):
    """A number, name, text or symbol. The end of the file is the empty symbol."""

    kind: str
    text: str
    start: int
    spaced: bool
    """Whether a gap comes before it, which matters between brackets: `[1 -2]` is not `[1-2]`."""


class Tokens:
    """A cursor over the tokens of a file."""

    def __init__(self, source: str) -> None:
        self.source = _blank_block_comments(source)
        self._tried_until = 0
        self.seek(0)

    def seek(self, position: int, after_value: bool = False) -> None:
        """Make the token at a position the next one."""
        match = _TOKEN.match(self.source, position)
        assert match is not None
        assert match.lastgroup is not None
        kind, start, spaced = match.lastgroup, match.end("gap"), bool(match["gap"])
        text = match[kind]
        # A quote right after a value transposes it. Any other quote opens a text.
        opens_text = text == '"' or (text == "'" and (spaced or not after_value))
        if opens_text and (quoted := _TEXT.match(self.source, start)):
            kind, text = "text", quoted[0]
        self.next = Token(kind, text, start, spaced)

    def take(self) -> Token:
        """Return the next token, and move past it."""
        token = self.next
        is_value = token.kind != "symbol" or token.text in (")", "]", "}", "'", ".'")
        self.seek(token.start + len(token.text), is_value)
        return token

    def accept(self, *texts: str) -> bool:
        """Move past the next token if it is one of these."""
        return self.next.text in texts and bool(self.take())

    def expect(self, text: str) -> None:
        """Move past the next token, which must be this one."""
        if not self.accept(text):
            raise self.unexpected(repr(text))

    def name(self) -> str:
        """Return the next token, which must be a name."""
        if self.next.kind != "name":
            raise self.unexpected("a name")
        return self.take().text

    def unexpected(self, wanted: str) -> InputError:
        """Return the error for a next token that is not what the grammar wants."""
        ends = {"": "the end of the file", "\n": "the end of the line"}
        return InputError(
            f"expected {wanted}, but found {ends.get(self.next.text, repr(self.next.text[:40]))}."
        )

    def gap_follows(self) -> bool:
        """Tell whether a gap comes after the next token."""
        return self.source.startswith((" ", "\t", "\f", "\xa0", "..."), self.next.start + len(self.next.text))

    def skip(self) -> None:
        """Move past the next token or, if it opens a bracket, past the one that closes it."""
        depth = _DEPTH.get(self.take().text, 0)
        while depth > 0 and self.next.text:
            depth += _DEPTH.get(self.take().text, 0)

    def comma_ahead(self) -> bool:
        """Tell whether a comma comes before the parenthesis that we are in closes."""
        here = self.next
        while self.next.text not in (",", ")", "\n", ""):
            self.skip()
        found, self.next = self.next.text == ",", here
        return found

    def line(self) -> int:
        """Return the line of the next token."""
        return self.source.count("\n", 0, self.next.start) + 1

    def take_plain_numbers(self) -> Array | None:
        """At the start of a row, take all whole rows of bare numbers at once: a hundred times faster."""
        start = self.next.start
        if start < self._tried_until:
            return None
        match = _PLAIN_NUMBERS.match(self.source, start)
        assert match is not None
        end = self._tried_until = match.end()
        if not self.source.startswith("]", end):
            end = self.source.rfind("\n", start, end) + 1
        text = _COMMENT.sub("", self.source[start:end]).replace(";", "\n")
        if not text or text.isspace() or ("," in text and _STRAY_COMMA.search(text)):
            return None
        try:
            rows = np.loadtxt(text.replace(",", " ").split("\n"), ndmin=2, comments=None)
        except ValueError:  # arithmetic or a ragged row: the parser will compute it, or say where it is
            return None
        self.seek(end)
        return rows

    def take_plain_texts(self) -> Array | None:
        """At the start of a row, take all lines that hold one quoted name at once."""
        if not (match := _PLAIN_TEXT_ROWS.match(self.source, self.next.start)):
            return None
        self.seek(match.end())
        return np.array(match[0].split("'")[1::2], dtype=object)[:, None]


def _blank_block_comments(source: str) -> str:
    """Turn each line of a `%{ ... %}` block, which may nest, into an empty comment."""
    if "%{" not in source and "#{" not in source:
        return source
    pieces, depth, position = [], 0, 0
    for edge in _BLOCK_COMMENT_EDGE.finditer(source):
        if edge[1] == "{":
            if not depth:
                pieces.append(source[position : edge.start()])
                position = edge.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                pieces.append("%\n" * source.count("\n", position, edge.end()) + "%")
                position = edge.end()
    if depth:
        line = source.count("\n", 0, position) + 1
        raise InputError(f"line {line}: this block comment is never closed. End it with %}} on its own line.")
    return "".join(pieces) + source[position:]
