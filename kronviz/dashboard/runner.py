"""Runs one visitor's analyses off the event loop. The latest controls win."""

import logging
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import monotonic
from typing import Any

import panel as pn
from bokeh.document import Document

from kronviz.dashboard import analysis, day, exhibits
from kronviz.dashboard.analysis import Failure, attempt
from kronviz.dashboard.scenario import Scenario
from kronviz.dashboard.state import State
from kronviz.errors import KronvizError

# In the order in which they are run.
ANALYSES: dict[str, Callable] = {
    "solved": analysis.solved,
    "elimination": exhibits.elimination,
    "day": day.day,
    "curve": analysis.curve,
    "estimated": analysis.estimated,
    "conditions": analysis.conditions,
    "baseline": analysis.snapshot,
    "singular_values": analysis.singular_values,
    "statistics": analysis.statistics,
    "breaches": exhibits.breaches,
    "readings": exhibits.readings,
}
# Work that ends sooner than this is painted in one go, even during a drag, with no progress sign.
_QUICK_SECONDS = 0.4
_BUG = "something went wrong inside kronviz; the server's log has the details"

_pool = ThreadPoolExecutor(8, "kronviz")
_log = logging.getLogger(__name__)


class _CancelledError(Exception):
    pass


class Runner:
    def __init__(self, state: State, document: Document, draw: Callable[[], None]) -> None:
        self._state, self._document, self._draw = state, document, draw
        self._wanted: tuple[Scenario, Scenario | None, tuple[str, ...]] | None = None
        self.running = self._stopped = self._closed = False

    def request(self, names: Iterable[str], *, wait: bool = False) -> None:
        """Bring these results up to date. `wait` does it now, for the first paint."""
        state, asked = self._state, set(names)
        wanted = state.scenario(), state.baseline, tuple(n for n in ANALYSES if n in asked)
        if wait:
            for name in wanted[2]:
                state.results[name] = compute(name, *wanted[:2], lambda _: None)
        elif wanted != self._wanted:
            self._wanted = wanted
            self._start()

    def stop(self) -> None:
        self._stopped = True

    def close(self) -> None:
        self._closed = self._stopped = True

    def in_background(
        self, label: str, work: Callable[[], Any], done: Callable[[Any], None]
    ) -> None:
        """Run other slow work. `done` gets its result, or a Failure, on the event loop."""

        def finish(result: object) -> None:
            self._state.busy = ""
            done(result)

        self._state.busy = label
        _pool.submit(lambda: self.on_loop(partial(finish, guarded(work))))

    def on_loop(self, callback: Callable[[], None]) -> None:
        """From any thread: call back with the document locked, and send its changes together."""

        def held() -> None:
            if not self._closed:
                with pn.io.hold(self._document):
                    callback()

        if not self._closed:
            self._document.add_next_tick_callback(held)

    def _start(self) -> None:
        if not self.running and self._wanted:
            self.running, self._stopped = True, False
            _pool.submit(self._work, self._wanted)

    def _work(self, wanted: tuple[Scenario, Scenario | None, tuple[str, ...]]) -> None:
        scenario, baseline, names = wanted
        began = told = monotonic()
        ready: dict[str, object] = {}

        def slow() -> bool:
            return scenario.case.large or monotonic() - began > _QUICK_SECONDS

        def progress(text: str) -> None:
            nonlocal told, ready
            if self._stopped or (slow() and self._wanted is not wanted and name != "solved"):
                raise _CancelledError
            if slow() and (ready or text.startswith("Solving") or monotonic() - told > 0.5):
                self.on_loop(partial(self._publish, scenario, ready, text, names[index:]))
                told, ready = monotonic(), {}

        for index, name in enumerate(names):
            try:
                result = compute(name, scenario, baseline, progress)
                ready[name] = result
            except _CancelledError:
                if self._stopped:
                    ready |= dict.fromkeys(names[index:], Failure("it was stopped"))
                break
        if self._wanted is not wanted and monotonic() - began > 2:
            ready = {}
        self.on_loop(partial(self._finish, wanted, ready))

    def _publish(
        self, scenario: Scenario, ready: dict[str, object], busy: str, pending: tuple[str, ...]
    ) -> None:
        if scenario.case is self._state.case:
            self._state.results.update(ready)
            self._state.pending = frozenset(pending)
            self._state.busy = busy
            self._draw()

    def _finish(self, wanted: tuple, ready: dict[str, object]) -> None:
        self.running = False
        if self._wanted is wanted:
            self._publish(wanted[0], ready, "", ())
        else:
            self._start()
            self._publish(wanted[0], ready, self._state.busy, tuple(self._state.pending))


def guarded(work: Callable[[], Any]) -> Any:
    """A fault in one result must not take the page down."""
    try:
        return work()
    except _CancelledError:
        raise
    except KronvizError as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("there is not enough memory for this")
    except Exception:
        _log.exception("an analysis failed")
        return Failure(_BUG)


def compute(
    name: str, scenario: Scenario, baseline: Scenario | None, progress: analysis.Progress
) -> object:
    subject = baseline if name == "baseline" else scenario
    return subject and guarded(lambda: attempt(ANALYSES[name], subject, progress))
