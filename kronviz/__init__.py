"""See, teach and use Kron reduction on unbalanced polyphase feeders."""

from kronviz.errors import InputError, KronvizError, NoSolutionError, UnobservableError
from kronviz.formats.csv_files import load_phasors, load_profiles, save_phasors
from kronviz.formats.files import load, save
from kronviz.grid import edit
from kronviz.grid.model import Grid
from kronviz.grid.reduced import ReducedGrid
from kronviz.solvers.continuation import nose
from kronviz.solvers.estimation import GrossError, Reading, estimate
from kronviz.solvers.estimator import Estimator
from kronviz.solvers.hypotheses import check_hypotheses
from kronviz.solvers.meters import Meters, measure
from kronviz.solvers.power_flow import power_flow
from kronviz.solvers.reduction import reduce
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
