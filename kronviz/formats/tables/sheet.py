"""CSV as people save it: any common separator, encoding and decimal mark."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple, NoReturn

from kronviz.errors import InputError
from kronviz.formats.tables.writing import unguarded
from kronviz.formats.text import decode

# In order of preference: a comma also splits the numbers of a file that uses one of the others.
_SEPARATORS = ("\t", ";", "|", ",")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_MINUSES = dict.fromkeys(map(ord, "−–"), "-")
_PLAIN = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # a decimal mark, or thousands
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def __call__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def joined(self, columns: Iterable[int]) -> str:
        return " ".join(self(column) for column in columns).strip()


class Sheet:
    """The rows that hold anything, trimmed, each with its line in the file."""

    def __init__(self, data: bytes, name: str) -> None:
        self.name = name
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(f"{name}: this is a workbook or an archive; save the sheet as CSV")
        text = decode(data, name).translate(_INVISIBLE)
        if declared := _DECLARED.match(text):
            self.separator, text = declared[1], text[declared.end() - 1 :]
        else:
            self.separator = _separator(text)
        try:
            self.rows = list(_rows(text, self.separator))
        except csv.Error:
            raise InputError(f"{name}: a cell is too long; is a quote never closed?") from None
        if not self.rows:
            raise InputError(f"{name}: the file is empty")

    def fail(self, row: Row, cause: str) -> NoReturn:
        raise InputError(f"{self.name}, line {row.line}: {cause}")

    def below(self, header: Row) -> list[Row]:
        """The table's rows, without comments and repeats of the header."""
        rows = [
            row
            for row in self.rows
            if row.line > header.line
            and row.cells != header.cells
            and not (len(row.cells) == 1 and row(0).startswith("#"))
        ]
        for row in rows:
            if len(row.cells) > len(header.cells):
                hint = "; a decimal comma needs semicolons between cells" * (self.separator == ",")
                sizes = f"{len(row.cells)} cells and the header has {len(header.cells)}"
                self.fail(row, f"this row has {sizes}{hint}")
        if not rows:
            self.fail(header, "there are no rows under the header")
        return rows


def _rows(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    for raw in reader:
        cells = [unguarded(cell.strip()) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)
        line = reader.line_num + 1


def _separator(text: str) -> str:
    """The one that splits most of the rows near the top; blanks only if no other does."""

    def share(separator: str) -> float:
        try:
            widths = Counter(len(row.cells) > 1 for row in islice(_rows(text, separator), 200))
        except csv.Error:
            return 0.0
        return widths[True] / max(widths.total(), 1)

    shares = {separator: share(separator) for separator in _SEPARATORS}
    best = max(shares.values())
    if best < 0.5 and share(" ") > 0.9:
        return " "
    # A title with a comma in it must not outvote the separator of every other row.
    return next(separator for separator in _SEPARATORS if shares[separator] >= 0.6 * best)


def words(header: str) -> list[str]:
    """A column's name in lower case, without accents and punctuation."""
    plain = unicodedata.normalize("NFKD", header.casefold().replace("°", " deg "))
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


def _tidy(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_MINUSES)


def is_number(cell: str) -> bool:
    cell = _tidy(cell).removesuffix("%").rstrip()
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


class Numbers:
    """Reads a table's numbers. Whether 1,234 has a decimal comma is settled by the other cells."""

    def __init__(self, sheet: Sheet, cells: Iterable[str]) -> None:
        self._sheet = sheet
        self._marks: set[str] = set()
        for cell in {_tidy(cell).removesuffix("%").rstrip() for cell in cells}:
            if _EITHER.fullmatch(cell):
                continue
            if _PLAIN.fullmatch(cell):
                self._marks.update(set(cell) & set(".,"))
            elif grouped := _GROUPED.fullmatch(cell):
                self._marks.update(grouped[2] or {",": ".", ".": ","}.get(grouped[1], ""))

    def read(self, row: Row, column: int, what: str, *, factor: bool = False) -> float:
        """A finite number. A factor may be a percentage, and is never in the thousands."""
        cell = text = _tidy(row(column))
        if percent := factor and cell.endswith("%"):
            text = cell[:-1].rstrip()
        if either := _EITHER.fullmatch(text):
            marks = self._marks or ({"."} if self._sheet.separator != ";" else set())
            thousands = len(self._marks) == 1 and either[1] not in marks and not factor
            if not thousands and marks != {either[1]}:
                decimal, whole = text.replace(",", "."), text.replace(either[1], "")
                self._sheet.fail(
                    row,
                    f"{what} {cell!r} may mean {decimal} or {whole}; write {text}0 for the first "
                    f"or {whole} for the second",
                )
            text = text.replace(either[1], "") if thousands else text
        elif not _PLAIN.fullmatch(text):
            grouped = _GROUPED.fullmatch(text)
            if not grouped:
                fault = f"{cell!r:.40} is not a number" if cell else "is empty"
                self._sheet.fail(row, f"{what} {fault}")
            text = text.replace(grouped[1], "")
        value = float(text.replace(",", "."))
        if not math.isfinite(value):
            self._sheet.fail(row, f"{what} {cell!r:.40} is too large")
        return value / 100 if percent else value
