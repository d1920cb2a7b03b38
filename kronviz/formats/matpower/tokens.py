"""MATLAB text as a stream of tokens, with comments gone and the blanks in matrices made commas."""

import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

# A row of plain numbers is one token, so the largest public cases need under a million.
MOST_TOKENS = 3_000_000
_LONGEST_PLAIN_ROW = 10_000

_TOKEN = re.compile(
    r"""(?P<blank>\s*+)(?:
      (?P<comment>[%\#]|$) | (?P<more>\.\.\.)
    | (?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
    | (?P<name>[A-Za-z][A-Za-z0-9_]*)
    | (?P<sign>\.[*/^']|[=~!<>]=|&&|\|\||.))""",
    re.VERBOSE,
)
_TEXT = {"'": re.compile(r"'((?:[^']|'')*+)'"), '"': re.compile(r'"((?:[^"]|"")*+)"')}
_PLAIN = re.compile(r"[-+0-9.eE \t]+")
_VALUE_ENDS = {"number", "name", "text", ")", "]", "}", "'", ".'"}
_OPENERS = {")": "(", "]": "[", "}": "{"}


class ScriptError(Exception):
    """What is wrong with a script. The reader adds the file and the line."""


class Token(NamedTuple):
    kind: str  # number, name, text, row, eof, or the sign itself; a line's end is ";"
    value: Any = None


class Tokens:
    """A cursor over the tokens. `line` is where the last one taken stands."""

    def __init__(self, text: str) -> None:
        self.line = self._scanned = 1
        self._budget = MOST_TOKENS
        self._open: list[tuple[str, int]] = []
        self._stream = self._scan(text)
        self._next: Token | None = None

    @property
    def next(self) -> Token:
        if self._next is None:
            try:
                self._next = next(self._stream, Token("eof"))
            except ScriptError:
                self.line = self._scanned
                raise
        return self._next

    def take(self) -> Token:
        token, self._next = self.next, None
        self.line = self._scanned
        return token

    def accept(self, *kinds: str) -> str | None:
        return self.take().kind if self.next.kind in kinds else None

    def expect(self, kind: str) -> Any:
        token = self.take()
        if token.kind != kind:
            raise unexpected(token)
        return token.value

    def _spend(self) -> None:
        self._budget -= 1
        if self._budget < 0:
            raise ScriptError(f"the file has more than {MOST_TOKENS:,} words and rows")

    def _scan(self, text: str) -> Iterator[Token]:
        comments, last = 0, ";"
        for self._scanned, line in enumerate(io.StringIO(text), 1):
            self._spend()
            code = line.strip()
            if code in ("%{", "#{") or comments:
                comments += (code in ("%{", "#{")) - (code in ("%}", "#}"))
            elif last == ";" and self._inside() == "[" and (row := _plain_row(code)) is not None:
                yield Token("row", row)
            elif code[:1] != "%":
                for token in self._scan_line(" " + code, last):
                    last = token.kind
                    yield token
        if self._open:
            sign, self._scanned = self._open[-1]
            raise ScriptError(f"this {sign} is never closed; is the file cut short?")

    def _inside(self) -> str:
        return self._open[-1][0] if self._open else ""

    def _scan_line(self, line: str, last: str) -> Iterator[Token]:
        at = 0
        while (found := _TOKEN.match(line, at)) and found["comment"] is None:
            self._spend()
            if found["more"]:
                return
            kind, at = found.lastgroup or "", found.end()
            word, after_value = found[kind], last in _VALUE_ENDS
            spaced = bool(found["blank"]) and self._inside() in ("[", "{")
            if word == '"' or (word == "'" and (spaced or not after_value)):
                quoted = _TEXT[word].match(line, at - 1)
                if not quoted:
                    raise ScriptError("a quote is never closed")
                token, at = Token("text", quoted[1]), quoted.end()
            elif kind == "number":
                token = Token(kind, float(word.lower().replace("d", "e")))
            else:
                token = Token(kind, word) if kind == "name" else Token(word)
            # In a matrix, "1 -2" is two cells and "1 - 2" is one.
            signed = token.kind in ("+", "-") and not line[at : at + 1].isspace()
            starts = signed or token.kind in ("number", "name", "text", "(", "[", "{", "~")
            if spaced and after_value and starts:
                yield Token(",")
            self._nest(last := token.kind)
            yield token
        yield Token(";")

    def _nest(self, kind: str) -> None:
        if kind in ("(", "[", "{"):
            self._open.append((kind, self._scanned))
        elif kind in _OPENERS:
            if self._inside() != _OPENERS[kind]:
                raise ScriptError(f"this {kind} closes nothing")
            self._open.pop()


def _plain_row(code: str) -> np.ndarray | None:
    if len(code) > _LONGEST_PLAIN_ROW:
        return None
    cells = code.partition("%")[0].rstrip().removesuffix(";")
    if not cells.strip() or not _PLAIN.fullmatch(cells):
        return None
    try:
        return np.array([[float(cell) for cell in cells.split()]])
    except ValueError:
        return None


def unexpected(token: Token) -> ScriptError:
    words = {";": "the statement's end", "eof": "the file's end", "row": "a row of numbers"}
    what = words.get(token.kind) or repr(token.kind if token.value is None else token.value)
    return ScriptError(f"{what:.60} is not expected here")
