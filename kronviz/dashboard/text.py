"""Numbers and tables as HTML. Names from users' files are escaped here or by the caller."""

import math
from html import escape
from typing import Any

from kronviz.grid.model import Grid
from kronviz.studies.tables import Table

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float | None, digits: int = 3) -> str:
    """Plain where that is short, else with a power of ten."""
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞"
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        places = max(0, digits - 1 - math.floor(math.log10(abs(value) or 10 ** (digits - 1))))
        return f"{value:,.{places}f}".replace("-", "−")
    mantissa, exponent = f"{value:.{max(digits - 2, 1)}e}".split("e")
    return f"{mantissa.replace('-', '−')}×10{str(int(exponent)).translate(_SUPERSCRIPT)}"


def phase_name(phase: int) -> str:
    return "abc"[phase - 1] if 1 <= phase <= 3 else str(phase)


def node_name(grid: Grid, bus: str, phase: int) -> str:
    """Not escaped."""
    return f"bus {bus}" if grid.balanced else f"bus {bus}, phase {phase_name(phase)}"


def count(amount: int, one: str, many: str | None = None) -> str:
    return f"{amount:,} {one if amount == 1 else many or one + 's'}"


def sentence(message: str) -> str:
    """An error's message as an escaped sentence. A leading name keeps its letter case."""
    opens_with_word = message.split(" ", 1)[0] in ("the", "there", "it", "cannot", "something")
    text = message[:1].upper() + message[1:] if opens_with_word else message
    return escape(text.rstrip(".")) + "."


def clock(seconds: float, span_seconds: float) -> str:
    days, minutes = divmod(round(seconds / 60), 1440)
    if span_seconds <= 86_400:
        return f"{24 * days + minutes // 60:02d}:{minutes % 60:02d}"
    return f"day {days + 1}, {minutes // 60:02d}:{minutes % 60:02d}"


def key(colour: str, label: str, mark: str = "●") -> str:
    """One entry of a legend."""
    return f'<span class="key"><b style="color:{colour}">{mark}</b>{escape(label)}</span>'


def table(columns: Table, *, most: int = 200, digits: int = 4) -> str:
    rows = list(zip(*(cells[:most] for cells in columns.values()), strict=True))
    kinds = ["" if _is_text(cells) else ' class="number"' for cells in columns.values()]
    head = "".join(
        f"<th{kind}>{escape(name)}</th>" for name, kind in zip(columns, kinds, strict=True)
    )
    body = "".join(
        "<tr>"
        + "".join(f"<td{k}>{_cell(cell, digits)}</td>" for cell, k in zip(row, kinds, strict=True))
        + "</tr>"
        for row in rows
    )
    total = len(next(iter(columns.values())))
    more = f'<p class="quiet">The first {most} of {total:,} rows.</p>' if total > most else ""
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}"


class Figure(str):
    """A number that is already formatted."""


def _is_text(cells: list[Any]) -> bool:
    return any(isinstance(cell, str) and not isinstance(cell, Figure) for cell in cells[:20])


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, str):
        return escape(value)
    return f"{value:,}" if isinstance(value, int) else number(value, digits)
