"""A table that sorts, filters and pages through all its rows. Only one page goes to the browser."""

from collections.abc import Callable
from typing import Any

import panel as pn
from bokeh.models import NumberFormatter

from kronviz.grid.frames import frame
from kronviz.studies.tables import Table


class Sortable:
    def __init__(self, places: dict[str, int], clicked: Callable[[dict[str, Any]], None]) -> None:
        """`places` has the decimals of each column of numbers; the others are words."""
        self._places, self._columns = places, list[str]()
        self.panel = pn.widgets.Tabulator(
            pagination="remote",
            show_index=False,
            disabled=True,
            selectable=False,
            layout="fit_columns",
            row_height=22,
            theme="simple",
            sizing_mode="stretch_both",
            css_classes=["sortable"],
            margin=0,
            configuration={"paginationButtonCount": 3, "columnDefaults": {"minWidth": 68}},
        )
        self.panel.on_click(lambda event: clicked(self.panel.value.iloc[event.row].to_dict()))

    def show(self, table: Table) -> None:
        numbers = [name for name in table if name in self._places]
        settings: dict[str, Any] = {"value": frame(table).astype(dict.fromkeys(numbers, float))}
        if list(table) != self._columns:
            self._columns = list(table)
            settings["formatters"] = {name: self._formatter(name) for name in table}
            settings["header_filters"] = {name: self._filter(name) for name in table}
            settings["text_align"] = dict.fromkeys(numbers, "right")
        self.panel.param.update(**settings)

    def _formatter(self, name: str) -> Any:
        if name not in self._places:
            return {"type": "plaintext"}  # which escapes a name from a user's file
        pattern = "0,0." + "0" * self._places[name]
        return NumberFormatter(format=pattern.rstrip("."), nan_format="–", null_format="–")

    def _filter(self, name: str) -> dict[str, str]:
        if name in self._places:
            return {"type": "number", "func": ">=", "placeholder": "at least"}
        return {"type": "input", "func": "like", "placeholder": "contains"}
