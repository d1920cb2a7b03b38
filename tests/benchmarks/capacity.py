"""A whole map of capacity against bisection in OpenDSS."""

import numpy as np

import kronviz
from tests.benchmarks.measure import once, versus
from tests.bisection import Bisection
from tests.conftest import SHARED

FEEDERS = {
    "IEEE 13": "13Bus/IEEE13Nodeckt.dss",
    "IEEE 123": "123Bus/IEEE123Master.dss",
    "the LV feeder": "LVTestCase/Master.dss",
    "IEEE 8500": "8500-Node/Master.dss",
}
SAMPLE = 20  # buses that OpenDSS bisects; its time is scaled up to all of them
BAR = 30


def maps():
    """Ours is the first call on a grid that was just read, with its power flow."""
    for name, file in FEEDERS.items():
        master = SHARED / "feeders/opendss" / file
        for kind in ("generator", "load"):
            yield _row(name, master, kind)


def _row(name, master, kind):
    grid = kronviz.load(master)
    result, ours = once(lambda: kronviz.capacity(grid, kind))
    count = len(result.buses)
    picks = np.random.default_rng(0).permutation(count)[:SAMPLE]
    rival = Bisection(master, grid.voltage_limits, tolerance=1e-6)
    kw, theirs = once(lambda: [rival.kw(result.buses[k], kind) for k in picks])
    gap = f"largest gap {np.abs(result.kw[picks] / kw - 1).max():.2%}"
    work = f"capacity for a {kind}, {count:,} buses of {name}"
    return versus(work, ours, gap, "bisection in OpenDSS", theirs * count / len(picks), BAR)
