"""Timing rivals fairly, and one row of the table."""

from time import process_time
from typing import NamedTuple

import numpy as np

AGREEMENT_PU = 1e-6


class Row(NamedTuple):
    work: str
    ours: str
    setup: str = ""
    against: str = ""
    result: str = ""
    bar: str = ""
    met: bool | None = None

    def __str__(self):
        verdict = "" if self.met is None else "yes" if self.met else "**no**"
        return "| " + " | ".join([*self[:-1], verdict]) + " |"


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def once(call):
    """The result, and the CPU seconds that it took, which other processes disturb less."""
    began = process_time()
    return call(), process_time() - began


def race(*calls, rounds=9, before=None):
    """Each call's result and median time, after a warm-up. `before` runs untimed in each round.

    The calls take turns, so that a busy spell of the machine slows them all alike.
    """
    samples = []
    for _ in range(rounds + 1):
        if before:
            before()
        results, seconds = zip(*map(once, calls), strict=True)
        samples.append(seconds)
    return results, np.median(samples[1:], axis=0).tolist()


def agree(ours, theirs, tolerance=AGREEMENT_PU):
    if not (gap := np.abs(ours - theirs).max()) <= tolerance:
        raise AssertionError(f"the answers differ by {gap:.1e}")


def versus(work, ours, setup, rival, theirs, bar):
    """A row whose bar is a speed-up."""
    against, gain = f"{rival}: {duration(theirs)}", theirs / ours
    return Row(work, duration(ours), setup, against, f"{gain:.1f}×", f"≥ {bar}×", gain >= bar)


def set_up(read, reduce, first, steady):
    """`first` and `steady` are the first and a later call: what differs is the factorisation."""
    parts = {"read": read, "reduce": reduce, "factorise": max(first - steady, 0)}
    return ", ".join(f"{name} {duration(seconds)}" for name, seconds in parts.items())
