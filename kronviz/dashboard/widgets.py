"""Controls with their explanations, buttons, downloads and uploads."""

import io
from collections.abc import Callable
from html import escape
from typing import Any, ClassVar

import panel as pn

from kronviz.dashboard.analysis import Failure
from kronviz.dashboard.state import State
from kronviz.formats import limits

_SETTLE_MS = 900  # files that are dropped together arrive one by one


class Slider(pn.widgets.FloatSlider):
    # Panel would wait 50 ms to gather changes, which the runner does by itself.
    _priority_changes: ClassVar[list[str]] = ["value"]


class CountSlider(pn.widgets.IntSlider):
    _priority_changes = Slider._priority_changes


def html(text: str = "", *classes: str, **options: Any) -> pn.pane.HTML:
    options = {"margin": 0, "sizing_mode": "stretch_width"} | options
    return pn.pane.HTML(text, css_classes=list(classes), disable_math=True, **options)


def hint(text: str) -> str:
    """A mark that shows its sentence under the pointer or the keyboard's focus."""
    tip = escape(text)
    return (
        f'<span class="hint" tabindex="0" role="note" aria-label="{tip}" data-tip="{tip}">?</span>'
    )


def explained(widget: Any, text: str, name: str, *below: Any) -> pn.Column:
    widget.param.update(margin=0, sizing_mode="stretch_width")
    mark = html(hint(text), "corner", sizing_mode=None)
    return pn.Column(widget, *below, mark, css_classes=["control", name], margin=0)


def control(state: State, name: str, kind: Any = None, *below: Any, **options: Any) -> pn.Column:
    """A widget bound to one of the state's parameters, and explained by its doc."""
    parameter = state.param[name]
    if kind is None:
        kind = pn.widgets.Select if hasattr(parameter, "objects") else Slider
    if "description" in kind.param:
        options["description"] = None
    widget = kind.from_param(parameter, **options)
    return explained(widget, parameter.doc, name.replace("_", "-"), *below)


def button(
    label: str, text: str, action: Callable[[], object], **options: Any
) -> pn.widgets.Button:
    made = pn.widgets.Button(label=label, description=text, margin=0, **options)
    made.on_click(lambda _: action())
    return made


def row(*items: Any, classes: tuple[str, ...] = ()) -> pn.Row:
    return pn.Row(*items, css_classes=["line", *classes], margin=0)


def quietly(widget: Any, **values: Any) -> None:
    """Show the state in a widget. Its watcher must do nothing when the two already agree."""
    widget.param.update(**{k: v for k, v in values.items() if getattr(widget, k) != v})


class Download(pn.widgets.FileDownload):
    """Makes its file off the event loop, and shows why if it cannot."""

    def __init__(
        self, state: State, label: str, text: str, filename: str, make: Callable[[], Callable]
    ) -> None:
        """`make` runs on the loop and returns the slow part, which returns bytes or text."""
        self._state, self._make = state, make
        super().__init__(label=label, description=text, filename=filename, margin=0)

    @pn.depends("_clicks", watch=True)
    def _transfer(self) -> None:
        self._state.in_background(f"Writing {self.filename}", self._make(), self._deliver)

    def _deliver(self, data: bytes | str | Failure) -> None:
        if isinstance(data, Failure):
            self._state.notice = data.message
        else:
            self._sync_data(io.BytesIO(data.encode() if isinstance(data, str) else data))


class Dropper(pn.widgets.FileDropper):
    """Panel checks sizes in the browser only. This counts what reaches the server."""

    def __init__(self, refuse: Callable[[str], None], **options: Any) -> None:
        super().__init__(previews=[], chunk_size=4_000_000, margin=0, layout="compact", **options)
        self._refuse, self._received, self._over = refuse, 0, False

    def _process_event(self, event: Any) -> None:
        if event.event_name == "upload_event":
            self._received += len(event.data["data"])
            if self._received > limits.UPLOAD_BYTES or len(self.value) > limits.FILES:
                self._file_buffer.clear()
                self.value.clear()
                if not self._over:
                    self._over, size = True, limits.UPLOAD_BYTES // 2**20
                    self._refuse(f"An upload may hold {size} MB in {limits.FILES:,} files at most.")
                return
            event.data["type"] = ""  # or Panel would decode text itself
        super()._process_event(event)

    @property
    def receiving(self) -> bool:
        return bool(self._file_buffer)


class Upload(pn.Column):
    """A drop area that hands over its files once they have all arrived, and then empties."""

    def __init__(
        self,
        state: State,
        prompt: str,
        take: Callable[[dict[str, bytes]], None],
        *,
        many: bool = False,
    ) -> None:
        styles = {"--prompt": f'"{prompt}, or browse"'}
        super().__init__(
            css_classes=["upload"], styles=styles, margin=0, sizing_mode="stretch_width"
        )
        self._state, self._take, self._many, self._arrivals = state, take, many, 0
        self._renew()

    def _renew(self) -> None:
        self._dropper = Dropper(self._refuse, multiple=self._many, sizing_mode="stretch_width")
        self._dropper.param.watch(self._arrived, "value")
        self.objects = [self._dropper]

    def _refuse(self, message: str) -> None:
        self._state.notice = message
        self._renew()

    def _arrived(self, _: object) -> None:
        self._arrivals += 1
        arrivals = self._arrivals

        def settle() -> None:
            files = dict(self._dropper.value)
            if arrivals == self._arrivals and files and not self._dropper.receiving:
                self._renew()
                self._take(files)

        pn.state.curdoc.add_timeout_callback(settle, _SETTLE_MS if self._many else 50)
