"""See, teach and use Kron reduction on unbalanced polyphase feeders."""

from kronviz.errors import InputError, KronvizError, NoSolutionError, UnobservableError
from kronviz.formats.files import load, save
from kronviz.formats.tables.files import load_phasors, load_profiles, save_phasors
from kronviz.grid import edit
from kronviz.grid.model import Grid
from kronviz.grid.reduced import ReducedGrid
from kronviz.solvers.estimation.estimate import GrossError, Reading, estimate
from kronviz.solvers.estimation.least_squares import Estimator
from kronviz.solvers.estimation.meters import Meters, measure
from kronviz.solvers.flow.power_flow import power_flow
from kronviz.solvers.reduction.hypotheses import check_hypotheses
from kronviz.solvers.reduction.kron import reduce
from kronviz.solvers.stability.nose import nose
from kronviz.studies.monte_carlo import monte_carlo
from kronviz.studies.sweep import sweep
from kronviz.studies.time_series import time_series

__all__ = [
    "Estimator",
    "Grid",
    "GrossError",
    "InputError",
    "KronvizError",
    "Meters",
    "NoSolutionError",
    "Reading",
    "ReducedGrid",
    "UnobservableError",
    "check_hypotheses",
    "edit",
    "estimate",
    "load",
    "load_phasors",
    "load_profiles",
    "measure",
    "monte_carlo",
    "nose",
    "power_flow",
    "reduce",
    "save",
    "save_phasors",
    "sweep",
    "time_series",
]
