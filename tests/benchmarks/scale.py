"""Time and memory on large inputs. Each run is a process of its own, whose peak can be read."""

import contextlib
import io
import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import kronviz
from kronviz.cli import main
from tests.benchmarks.measure import Row, agree, duration, once
from tests.grids import generated_feeder

SIZES = (10_000, 100_000)
MOST_GROWTH, MOST_MB = 15, 2000


def _in_child(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _peak_mb():
    # Linux carries the parent's ru_maxrss into a child; VmHWM is the child's own.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak / 1e3


def _stages(path):
    """Per stage: seconds, the peak so far above the idle process, and the whole peak."""
    kronviz.summarise(generated_feeder(1500), np.ones(40))  # loads the compiled loops
    bare, figures = psutil.Process().memory_info().rss / 1e6, []

    def stage(call):
        result, seconds = once(call)
        figures.append((seconds, _peak_mb() - bare, _peak_mb()))
        return result

    with threadpool_limits(1):
        grid = stage(lambda: kronviz.load(path))
        small = stage(lambda: kronviz.reduce(grid, "auto"))
        flow = stage(lambda: kronviz.power_flow(small))
        stage(lambda: kronviz.summarise(small, np.linspace(0.5, 1, 100)))
        estimate = stage(lambda: kronviz.estimate(small, kronviz.measure(flow, seed=None)))
    agree(estimate.voltages, flow.voltages)
    return figures


def growth():
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{size}.json" for size in SIZES]
        for size, path in zip(SIZES, paths, strict=True):
            kronviz.save(generated_feeder(size), path)
        runs = [[_in_child(_stages, path) for path in paths] for _ in range(5)]
    names = ("read", "auto", "flow", "100 steps", "estimation")
    for name, small, large in zip(names, *np.median(runs, axis=0), strict=True):
        time, memory, _ = large / small
        yield Row(
            f"100,000 nodes: {name}",
            f"{duration(large[0])}, {large[1]:.0f} MB",
            "included",
            f"10,000 nodes: {duration(small[0])}, {small[1]:.0f} MB",
            f"time {time:.1f}×, memory {memory:.1f}×",
            f"≤ {MOST_GROWTH}×, < 2 GB",
            bool(max(time, memory) <= MOST_GROWTH and large[2] < MOST_MB),
        )


def _streamed(days):
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        path, sink = Path(folder) / "voltages.npy", io.StringIO()
        command = ["series", "benchmark", "--days", str(days), "--step-minutes", "1"]
        with contextlib.redirect_stdout(sink), contextlib.redirect_stderr(sink):
            status, seconds = once(lambda: main([*command, "-o", str(path)]))
        assert status == 0, sink.getvalue()
        peak, stored = _peak_mb(), np.load(path, mmap_mode="r")
        assert len(stored) == 1440 * days
        agree(stored[-1440:], stored[:1440])
        return seconds, peak, stored.nbytes / 1e9


def year():
    (_, week, _), (seconds, peak, gigabytes) = (_in_child(_streamed, days) for days in (7, 365))
    yield Row(
        f"benchmark, a year of minutes to disk ({gigabytes:.1f} GB)",
        f"{duration(seconds)}, {peak:.0f} MB",
        "included",
        f"a week: {week:.0f} MB",
        f"memory {peak / week:.2f}×",
        "bounded: ≤ 1.25×",
        peak <= 1.25 * week,
    )
