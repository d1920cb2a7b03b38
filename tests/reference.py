"""Figures that kronviz did not compute, and where the larger reference files are."""

import os
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("KRONVIZ_REFERENCE") or Path(__file__).resolve().parents[2] / "shared")


def reference_file(name):
    """Skips the test if it is not there."""
    if not (SHARED / name).exists():
        pytest.skip(f"needs {name} in the folder that KRONVIZ_REFERENCE names")
    return SHARED / name


# The paper's experiment, from an independent dense implementation; "2km" has 2 km load laterals.
_SWEEP_KEYS = (
    "eliminated",
    "newton_iterations",
    "continuation_steps",
    "cond_jacobian",
    "cond_gain",
    "cond_jacobian_2km",
    "cond_gain_2km",
)
_SWEEP_ROWS = (
    (0, 4, 34, 5.0365e03, 1.3495e09, 6.5429e03, 8.4123e09),
    (10, 4, 30, 4.3719e03, 1.2457e09, 5.7314e03, 7.6994e09),
    (20, 4, 29, 3.8187e03, 1.1549e09, 4.9331e03, 7.1352e09),
    (30, 4, 27, 3.2335e03, 1.0636e09, 4.2311e03, 6.5062e09),
    (40, 4, 26, 2.7616e03, 9.8260e08, 3.5450e03, 5.9969e09),
    (50, 4, 24, 2.2512e03, 8.8645e08, 2.9788e03, 5.3558e09),
    (60, 4, 23, 1.8618e03, 7.9867e08, 2.4059e03, 4.7915e09),
    (70, 4, 22, 1.4471e03, 6.8093e08, 2.0014e03, 4.0637e09),
    (80, 4, 21, 1.1332e03, 5.6967e08, 1.5268e03, 3.3238e09),
    (90, 4, 19, 8.1516e02, 4.1021e08, 8.1769e02, 4.0518e08),
    (100, 4, 19, 4.9198e02, 3.3712e04, 4.6302e02, 3.5524e04),
)
SWEEP = [dict(zip(_SWEEP_KEYS, row, strict=True)) for row in _SWEEP_ROWS]

# The paper's test system at its source, ends and an idle bus: pu and degrees.
BENCHMARK_VOLTAGES = {
    ("S", 1): (1.0155710744, -0.34082838),
    ("S", 2): (1.0139153529, -120.49713993),
    ("S", 3): (1.0122809086, 119.41586291),
    ("G5", 1): (1.0711142452, -1.76797430),
    ("G5", 2): (1.0598668253, -121.50057177),
    ("G5", 3): (1.0587030175, 118.18108302),
    ("L1", 1): (0.9582208280, -2.22930054),
    ("L1", 2): (0.9576781835, -122.43783734),
    ("L1", 3): (0.9500276179, 117.30678429),
    ("L5", 1): (0.9475144236, -3.96760194),
    ("L5", 2): (0.9471530139, -123.94628706),
    ("L5", 3): (0.9350639453, 115.64668393),
    ("Z15", 1): (0.9929554001, -1.60254995),
    ("Z15", 2): (0.9896967446, -121.74127417),
    ("Z15", 3): (0.9848531114, 118.01136742),
}

# MATPOWER's runcpf, with loads and generation growing and no reactive limits.
MATPOWER_NOSES = {
    "case9": 2.6412395,
    "case14": 4.0602527,
    "case30": 5.4788422,
    "case118": 3.1870998,
    "case33bw": 3.6221841,
    "case69": 3.2117079,
    "case141": 4.2153040,
    "case533mt_hi": 6.9614032,
    "case1354pegase": 1.5282266,
}

# MATPOWER's runpf: the lowest and the mean voltage in pu, and the mean angle in degrees.
MATPOWER_VOLTAGES = {
    "case9": (0.995630858, 1.022008720, 1.16285788),
    "case14": (1.010000000, 1.048473381, -12.05904160),
    "case30": (0.960623708, 0.981943307, -2.26100259),
    "case118": (0.943000000, 0.985741607, 20.34499185),
    "case33bw": (0.913090479, 0.948456230, -0.00297460),
    "case69": (0.909187714, 0.973380921, 0.27471187),
    "case141": (0.927862062, 0.950550963, -0.24161166),
    "case533mt_hi": (0.958748400, 0.982480651, -0.49364036),
    "case1354pegase": (0.981906909, 1.041379926, -15.65384300),
}

# The paper's own cond(J) and cond(G) at those steps, as it prints them.
PRINTED = [
    (6.9e3, 8.0e9),
    (6.0e3, 7.3e9),
    (5.2e3, 6.8e9),
    (4.5e3, 6.2e9),
    (3.7e3, 5.7e9),
    (3.2e3, 5.2e9),
    (2.5e3, 4.7e9),
    (2.1e3, 4.1e9),
    (1.6e3, 3.4e9),
    (8.5e2, 4.4e8),
    (4.9e2, 3.3e4),
]
