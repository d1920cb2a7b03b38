"""MATLAB expressions, evaluated as they are parsed."""

from typing import Any

import numpy as np

from kronviz.formats.matpower.arrays import OPAQUE, Arrays, cell, numeric, scalar
from kronviz.formats.matpower.tokens import ScriptError, Tokens, unexpected

# From the loosest to the tightest. Signs, then powers, bind tighter still.
_LEVELS = (
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("==", "~=", "!=", "<", "<=", ">", ">="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
)
_LEVEL = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs}
_SIGNS = ("+", "-", "~", "!")


class Expressions:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.arrays = Arrays()
        self.variables: dict[str, Any] = {}
        self._ends: list[int] = []  # what `end` means inside each open index
        self._ends_read = 0

    def value(self, least: int = 0) -> Any:
        """The next expression, as far as its operators are of level `least` or tighter."""
        left = self._signed(powers=True)
        while (level := _LEVEL.get(self.tokens.next.kind, -1)) >= least:
            sign, right = self.tokens.take().kind, self.value(level + 1)
            if sign != ":":
                left = self.arrays.binary(sign, left, right)
            elif self.tokens.accept(":"):
                left = self.arrays.span(scalar(left), scalar(right), scalar(self.value(level + 1)))
            else:
                left = self.arrays.span(scalar(left), 1.0, scalar(right))
        return left

    def _signed(self, powers: bool) -> Any:
        if sign := self.tokens.accept(*_SIGNS):
            operand = self._signed(powers)
            return self.arrays.binary(sign if sign in "+-" else "==", cell(0.0), operand)
        value = self._operand()
        while powers and (sign := self.tokens.accept("^", ".^", "'", ".'")):
            if sign.endswith("^"):
                value = self.arrays.binary(sign, value, self._signed(powers=False))
            elif isinstance(value, np.ndarray):
                value = value.T
        return value

    def _operand(self) -> Any:
        token = self.tokens.take()
        if token.kind == "number":
            return cell(token.value)
        if token.kind == "text":
            return token.value
        if token.kind == "name":
            return self._reference(token.value)
        if token.kind == "[":
            return self._matrix()
        if token.kind == "{":
            return self.skip_braces()
        if token.kind != "(":
            raise unexpected(token)
        value = self.value()
        self.tokens.expect(")")
        return value

    def _reference(self, name: str) -> Any:
        if name == "end" and self._ends:
            self._ends_read += 1
            return cell(float(self._ends[-1]))
        if name not in self.variables:
            return self.arrays.call(name, self._arguments() if self.tokens.accept("(") else [])
        value = self.variables[name]
        while self.tokens.accept("."):
            field = self.tokens.expect("name")
            if not isinstance(value, dict) or field not in value:
                raise ScriptError(f"{name} has no field {field}")
            name, value = f"{name}.{field}", value[field]
        if self.tokens.accept("("):
            return self.arrays.pick(value, self.indices(numeric(value)))
        return value

    def _arguments(self) -> list[Any]:
        if self.tokens.accept(")"):
            return []
        arguments = [self.value()]
        while self.tokens.accept(","):
            arguments.append(self.value())
        self.tokens.expect(")")
        return arguments

    def indices(self, array: np.ndarray) -> list[Any]:
        """What stands between the parentheses after `array`, the first of them already taken."""
        indices: list[Any] = []
        ends_before = self._ends_read
        while not indices or self.tokens.accept(","):
            self._ends.append(array.shape[bool(indices)])
            indices.append(None if self.tokens.accept(":") else self.value())
            self._ends.pop()
        # `end` was taken for the last row before it was known that no column follows.
        if len(indices) == 1 and self._ends_read > ends_before and len(array) != array.size:
            raise ScriptError("with `end`, give both a row and a column")
        self.tokens.expect(")")
        return indices

    def skip_braces(self) -> object:
        """Cell arrays hold names and labels, which change no voltage."""
        depth = 1
        while depth:
            depth += {"{": 1, "}": -1}.get(self.tokens.take().kind, 0)
        return OPAQUE

    def _matrix(self) -> Any:
        rows: list[Any] = []
        while not self.tokens.accept("]"):
            if self.tokens.accept(";"):
                continue
            row = self.tokens.take().value if self.tokens.next.kind == "row" else self._row()
            if not isinstance(row, np.ndarray):
                rows = [row]
            elif row.size:
                self.arrays.spend(row.size)
                first = rows[0] if rows else row
                if isinstance(first, np.ndarray) and row.shape[1] != first.shape[1]:
                    raise ScriptError(
                        f"this row has {row.shape[1]} values and the first has {first.shape[1]}"
                    )
                rows.append(row)
        return self.arrays.join(rows, 0)

    def _row(self) -> Any:
        cells = [self.value()]
        while self.tokens.accept(",") and self.tokens.next.kind not in (";", "]"):
            cells.append(self.value())
        if self.tokens.next.kind not in (";", "]"):
            raise unexpected(self.tokens.take())
        return self.arrays.join(cells, 1)
