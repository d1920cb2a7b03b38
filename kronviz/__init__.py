"""See, teach and use Kron reduction on unbalanced polyphase feeders."""

from kronviz.errors import InputError, KronvizError, NoSolutionError, UnobservableError
from kronviz.formats.files import load, save
from kronviz.formats.tables.files import load_phasors, load_profiles, save_phasors
from kronviz.grid import edit
from kronviz.grid.model import Grid
from kronviz.grid.phasors import Phasors, Reading
from kronviz.grid.profiles import Profiles
from kronviz.grid.reduced import ReducedGrid
from kronviz.grid.simplified.model import SimplifiedGrid
from kronviz.plots.plot import plot
from kronviz.solvers.estimation.estimate import Estimate, GrossError, estimate
from kronviz.solvers.estimation.least_squares import Estimator
from kronviz.solvers.estimation.meters import Meters, measure
from kronviz.solvers.estimation.placement import add_meter, meter_set, remove_meter, suggest_meter
from kronviz.solvers.flow.power_flow import PowerFlow, power_flow
from kronviz.solvers.flow.quantities import Flows
from kronviz.solvers.reduction.hypotheses import check_hypotheses
from kronviz.solvers.reduction.kron import reduce
from kronviz.solvers.stability.curve import Nose
from kronviz.solvers.stability.nose import nose
from kronviz.studies.capacity import Capacity, capacity
from kronviz.studies.estimate_series import EstimateSeries, estimate_series
from kronviz.studies.monte_carlo import MonteCarlo, monte_carlo
from kronviz.studies.simplification.simplify import simplify
from kronviz.studies.summary import Summary, summarise
from kronviz.studies.sweep import Sweep, sweep
from kronviz.studies.time_series import TimeSeries, time_series

__version__ = "1.1.0"
__all__ = [
    "Capacity",
    "Estimate",
    "EstimateSeries",
    "Estimator",
    "Flows",
    "Grid",
    "GrossError",
    "InputError",
    "KronvizError",
    "Meters",
    "MonteCarlo",
    "NoSolutionError",
    "Nose",
    "Phasors",
    "PowerFlow",
    "Profiles",
    "Reading",
    "ReducedGrid",
    "SimplifiedGrid",
    "Summary",
    "Sweep",
    "TimeSeries",
    "UnobservableError",
    "add_meter",
    "capacity",
    "check_hypotheses",
    "edit",
    "estimate",
    "estimate_series",
    "load",
    "load_phasors",
    "load_profiles",
    "measure",
    "meter_set",
    "monte_carlo",
    "nose",
    "plot",
    "power_flow",
    "reduce",
    "remove_meter",
    "save",
    "save_phasors",
    "simplify",
    "suggest_meter",
    "summarise",
    "sweep",
    "time_series",
]
