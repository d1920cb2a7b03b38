"""Loading profiles from CSV: the time, and one column of factors per device, bus or kind."""

import re
from pathlib import PurePath

import numpy as np

from kronviz.formats.tables.sheet import Numbers, Row, Sheet, is_number, words
from kronviz.formats.tables.times import stamp, stamp_seconds
from kronviz.grid.profiles import DAY_SECONDS, Profiles

_UNITS = {
    word: seconds
    for seconds, names in (
        (DAY_SECONDS, "d day days tag jour"),
        (3600.0, "h hr hrs hour hours stunde stunden heure heures hora"),
        (60.0, "min mins minute minutes minuten"),
        (1.0, "s sec secs second seconds sekunde sekunden seconde secondes"),
    )
    for word in names.split()
}
_STAMPS = {"t", "time", "timestamp", "stamp", "date", "datetime", "clock", "zeit", "uhrzeit"}
_STAMPS |= {"datum", "zeitstempel", "temps", "fecha"}
_COUNTERS = {"step", "steps", "timestep", "index", "interval", "period", "schritt"}
_FILLERS = re.compile(r"\b(?:of (?:the )?(?:day|year)|in|elapsed|local|utc|hh|mm|ss)\b")
_FACTOR_UNIT = re.compile(r"\s*[(\[]\s*(%|p\.?u\.?|-)\s*[)\]]$", re.IGNORECASE)
_UNIT_CELL = re.compile(r"%|p\.?u\.?|-|hh?:mm(:ss)?", re.IGNORECASE)


def read_profiles(data: bytes, name: str) -> Profiles:
    """The profiles in the CSV file called `name`."""
    sheet = Sheet(data, name)
    header = _header(sheet)
    header, rows = _with_units(header, sheet.below(header))
    used = [k for k in range(len(header.cells)) if header(k) or any(row(k) for row in rows)]
    numbers = Numbers(sheet, (cell for row in rows for cell in row.cells))
    stamps = [k for k in used if _holds_stamps(header(k), rows[0](k))]
    named = [k for k in used if k not in stamps and _is_time_name(header(k), bool(stamps))]
    if len(named) > 1:  # beside a plainer name, "S" is a bus
        named = [k for k in named if len(header(k)) > 1] or named[:1]
    label = PurePath(name).name
    seconds = _seconds(sheet, header, rows, stamps, named, numbers)
    if seconds is None:
        seconds = np.arange(len(rows)) * DAY_SECONDS / len(rows)
        label += f" ({len(rows)} steps spread over one day)"
    if (late := np.diff(seconds) <= 0).any():
        k = int(np.argmax(late))
        after, before = (rows[n].joined(sorted(stamps + named)) for n in (k + 1, k))
        sheet.fail(rows[k + 1], f"the times must increase, but {after!r} follows {before!r}")

    columns: dict[str, np.ndarray] = {}
    for k in used:
        if k in stamps or k in named or (not header(k) and _counts_rows(rows, k)):
            continue
        unit = _FACTOR_UNIT.search(header(k))
        title = header(k)[: unit.start()] if unit else header(k)
        if not title:
            sheet.fail(header, f"column {k + 1} has no name")
        if _holds_remarks(rows, k):
            label += f" (text column {title!r} left out)"
            continue
        if title.casefold() in map(str.casefold, columns):
            sheet.fail(header, f"two columns are named {title!r}")
        factors = np.array([numbers.read(row, k, f"{title}:", factor=True) for row in rows])
        if unit and unit[1] == "%":
            factors /= [1 if row(k).endswith("%") else 100 for row in rows]
        columns[title] = factors
    if not columns:
        sheet.fail(header, 'there is no column of factors, such as "load"')
    return Profiles(seconds, columns, label)


def _time_words(cell: str) -> list[str]:
    return _FILLERS.sub("", " ".join(words(cell))).split()


def _is_time_name(cell: str, whole_word: bool) -> bool:
    parts = set(_time_words(cell))
    if whole_word and len(cell) == 1:
        return False
    return bool(parts) and parts <= _STAMPS | _COUNTERS | _UNITS.keys()


def _is_data(row: Row) -> bool:
    """Whether it holds only times and numbers, but for a remark at the end."""
    values = [is_number(cell) or bool(stamp(cell)) for cell in row.cells if cell]
    return all(values[: max(2, len(values) - 1)])


def _holds_stamps(title: str, cell: str) -> bool:
    """20240331 is a date only under a header that says so."""
    return stamp(cell) is not None and (not is_number(cell) or bool(_STAMPS & set(words(title))))


def _header(sheet: Sheet) -> Row:
    """The row that names the columns. Titles may stand above it, and buses may be numbers."""
    wide = [row for row in sheet.rows if sum(map(bool, row.cells)) > 1 or not row(0)]
    if not wide:
        sheet.fail(sheet.rows[0], "a profile needs a time column and a column of factors")
    # Under an empty corner, as pandas writes it, a row of numbers is a header of bus names.
    corner = next((row for row in wide if not row(0)), None)
    start = next((k for k, row in enumerate(wide) if row is not corner and _is_data(row)), None)
    above = [row for row in wide[:start] if not any(stamp(cell) for cell in row.cells)]
    # With no row of figures this is some other table, in which "S" is a bus and not seconds.
    other = start is None and len(above) == len(wide) > 1
    if named := [row for row in above if any(_is_time_name(cell, other) for cell in row.cells)]:
        return next((row for row in reversed(named) if not _is_units(row)), named[0])
    above = [row for row in above if not is_number(row(0))]
    if not above:
        sheet.fail(wide[0], 'a header must name the columns, such as "time,load"')
    return above[0 if other else -1]


def _is_units(row: Row) -> bool:
    units = (cell.strip("()[] ") for cell in row.cells if cell)
    return all(unit in _UNITS or _UNIT_CELL.fullmatch(unit) for unit in units)


def _with_units(header: Row, rows: list[Row]) -> tuple[Row, list[Row]]:
    """Move a row of units, if there is one, into the header."""
    if len(rows) < 2 or not _is_units(rows[0]):
        return header, rows
    units = [rows[0](k).strip("()[] ") for k in range(len(header.cells))]
    cells = [
        f"{title} ({unit})" if unit == "%" or unit in _UNITS else title
        for title, unit in zip(header.cells, units, strict=True)
    ]
    return Row(header.line, cells), rows[1:]


def _holds_remarks(rows: list[Row], column: int) -> bool:
    cells = {row(column).lower() for row in rows} - {"", "n/a", "na", "nan", "null", "none", "inf"}
    return bool(cells) and all(cell[0].isalpha() for cell in cells)


def _counts_rows(rows: list[Row], column: int) -> bool:
    """Whether this is a row number, as pandas and R write."""
    cells = [row(column) for row in rows]
    return any(cells == [str(k + first) for k in range(len(rows))] for first in (0, 1))


@np.errstate(all="ignore")  # what overflows is refused as out of range
def _seconds(
    sheet: Sheet,
    header: Row,
    rows: list[Row],
    stamps: list[int],
    named: list[int],
    numbers: Numbers,
) -> np.ndarray | None:
    """The sum of the time columns; None if the rows are only counted."""
    total, units, counter = np.zeros(len(rows)), [], None
    for k in named:
        parts = _time_words(header(k))
        unit = next((_UNITS[word] for word in parts if word in _UNITS), None)
        if not unit and not _COUNTERS.intersection(parts):
            sheet.fail(
                rows[0],
                f"{header(k)} {rows[0](k)!r:.40} has no unit; write times as 13:45, or name the "
                'column "hour", "minute" or "second"',
            )
        values = np.array([numbers.read(row, k, header(k)) for row in rows])
        if unit:
            total += unit * (values - np.floor(values[0]) * (unit == DAY_SECONDS))
            units.append(unit)
        else:
            counter = values
    first = [stamp(rows[0](k)) for k in stamps]
    dates = [k for k, found in zip(stamps, first, strict=True) if found and found.days]
    clocks = [
        k for k, found in zip(stamps, first, strict=True) if found and found.clock is not None
    ]
    repeated = len(set(units)) < len(units) or (dates and DAY_SECONDS in units)
    if repeated or max(len(dates), len(clocks)) > 1 or (clocks and set(units) - {DAY_SECONDS}):
        titles = " and ".join(repr(header(k)) for k in sorted(stamps + named))
        sheet.fail(header, f"columns {titles} all give the time; keep one")
    if stamps:
        order = list(dict.fromkeys(dates + clocks))
        cells = [row.joined(order) for row in rows]
        return stamp_seconds(sheet, rows, cells, total)
    if units:
        if not (sound := (total >= 0) & (total <= 1e9)).all():
            row = rows[int(np.argmin(sound))]
            sheet.fail(row, f"{row(named[0])!r} is no time counted from the first midnight")
        return total
    if counter is None:
        sheet.fail(
            header,
            'no column gives the time; write times as 13:45, or name a column "hour", "minute", '
            '"second" or "step"',
        )
    if (gaps := np.diff(counter) != 1).any():
        sheet.fail(rows[int(np.argmax(gaps)) + 1], "the steps must count up by one")
    return None
