"""Runs a timed study in a process of its own.

Standard input brings a pickled (study, grid). Standard output takes each step, pickled, as it is
measured, and then a string: the error, or nothing. The process ends when its input is closed.
"""

import os
import pickle
import sys
from collections.abc import Callable, Iterator
from threading import Thread

from kronviz.errors import KronvizError
from kronviz.studies.fill_in import fill_in_steps
from kronviz.studies.sweep import sweep_steps

_STUDIES: dict[str, Callable[..., Iterator[object]]] = {
    "sweep": sweep_steps,
    "fill_in": fill_in_steps,
}


def main() -> None:
    study, grid = pickle.load(sys.stdin.buffer)
    Thread(target=_end_with_parent, daemon=True).start()
    try:
        for step in _STUDIES[study](grid, repeats=3):
            _send(step)
        _send("")
    except KronvizError as error:
        _send(str(error))


def _send(message: object) -> None:
    pickle.dump(message, sys.stdout.buffer)
    sys.stdout.buffer.flush()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    main()
