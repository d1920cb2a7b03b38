"""The script's options and solves, and then the operating point that kronviz holds."""

from collections.abc import Sequence

from dss_python_backend import ffi, lib

from kronviz.errors import InputError, NoSolutionError
from kronviz.formats.opendss.extracting import network
from kronviz.formats.opendss.records import Remarks
from kronviz.formats.opendss.running import engine
from kronviz.formats.opendss.running.paths import Finder
from kronviz.formats.opendss.running.syntax import Parameter

CONTROLS = (
    *("regcontrol", "capcontrol", "swtcontrol", "invcontrol", "expcontrol", "storagecontroller"),
    *("gendispatcher", "upfccontrol", "espvlcontrol", "relay", "recloser", "fuse"),
)
# The options that can change the circuit or its solution. The rest are for reports and plots.
_OPTIONS = {
    *("type", "element", "class", "object", "terminal", "bus", "hour", "sec", "time", "year"),
    *("frequency", "basefrequency", "defaultbasefrequency", "stepsize", "h", "number", "mode"),
    *("tolerance", "maxiterations", "miniterations", "algorithm", "controlmode", "maxcontroliter"),
    *("loadmodel", "loadmult", "genmult", "%growth", "defaultdaily", "defaultyearly", "cktmodel"),
    *("normvminpu", "normvmaxpu", "voltagebases", "allowduplicates", "zonelock", "earthmodel"),
    *("allocationfactors", "cfactors", "numallociterations", "pricesignal", "pricecurve"),
    *("loadshapeclass", "longlinecorrection", "keeplist", "reduceoption", "keepload", "zmag"),
}
_TIME_MODES = {"daily", "yearly", "dutycycle", "time", "peakday"}
_MODES = (
    *("snapshot", "daily", "yearly", "dutycycle", "time", "peakday", "direct", "dynamics"),
    *("harmonics", "harmonict", "faultstudy", "autoadd", "m1", "m2", "m3", "mf", "ld1", "ld2"),
)
# A run through time is repeated only for the state that it leaves, and only up to this much work.
_NODE_STEPS = 5_000_000
_STEP_OVERHEAD_NODES = 50
_CONTROLS_UNSETTLED = 485


class Solver:
    def __init__(self, finder: Finder, remarks: Remarks, most_nodes: int) -> None:
        self.finder, self.remarks, self.most_nodes = finder, remarks, most_nodes
        self.mode = "snapshot"
        self._node_steps_left = _NODE_STEPS

    @property
    def _in_other_study(self) -> bool:
        return self.mode not in ("snapshot", "direct", *_TIME_MODES)

    def set(self, given: Sequence[Parameter]) -> None:
        for option in engine.OPTIONS.spell_out(given, "option"):
            name, value, _ = option
            if name == "mode":
                self._set_mode(value.strip().lower())
            elif name == "datapath" and self.finder.change_folder(value):
                continue
            elif name not in _OPTIONS or (name == "keeplist" and "=" in value):
                self.remarks.add("skipped", "Options for reports, plots and other studies", name)
            elif not (name == "frequency" and self._in_other_study):
                engine.run(f"set {option.text()}")

    def _set_mode(self, word: str) -> None:
        # The library knows a mode by its first letters: `snap`, `duty`, `harmonic`.
        alike = [m for m in _MODES if m.startswith(word)] or [
            m for m in _MODES if m[:2] == word[:2]
        ]
        if not alike:
            raise InputError(f"there is no solution mode {word!r}")
        self.mode = alike[0]
        engine.run(f"set mode={'snapshot' if self._in_other_study else self.mode}")

    def solve(self, given: Sequence[Parameter]) -> None:
        self.set([p for p in given if (p.name, p.value.lower()) != ("", "all")])
        if self.mode == "autoadd":
            raise InputError("an AutoAdd study adds to the circuit, and kronviz does not run it")
        if self._in_other_study:
            self.remarks.add("skipped", "Studies other than power flow", self.mode)
        elif self.mode not in _TIME_MODES or self._worth_repeating():
            self._solve()

    def _worth_repeating(self) -> bool:
        if not any(map(engine.count, (*CONTROLS, "storage", "fault"))):
            self.remarks.add("skipped", "Runs through time, which leave no state here", self.mode)
            return False
        work = lib.Solution_Get_Number() * (lib.Circuit_Get_NumNodes() + _STEP_OVERHEAD_NODES)
        if work > self._node_steps_left:
            heading = "Long runs through time, after which controls might rest elsewhere"
            self.remarks.add("skipped", heading, self.mode)
            return False
        self._node_steps_left -= max(work, 0)
        return True

    def _solve(self) -> bool:
        """Whether the controls came to rest."""
        try:
            _clear_open_loads()
            engine.run("solve")
        except engine.EngineError as fault:
            if fault.number != _CONTROLS_UNSETTLED:
                raise
            return False
        return True

    def settle(self) -> None:
        """Solve a snapshot so that regulators and capacitors come to rest, then hold them."""
        engine.run("makebuslist")
        if (nodes := lib.Circuit_Get_NumNodes()) > self.most_nodes:
            raise InputError(f"its {nodes:,} nodes are over the limit of {self.most_nodes:,}")
        engine.run("set mode=snapshot maxiterations=200 maxcontroliter=100")
        if not self._solve():
            self.remarks.add(
                "held", "Controls that never settle, as they stood", "after 100 rounds"
            )
        converged = lib.Solution_Get_Converged()
        engine.run("set controlmode=off tolerance=1e-9")
        self._solve()
        # The tight solve only sharpens generators' outputs, and round-off may keep it from ending.
        if not (converged or lib.Solution_Get_Converged()):
            raise NoSolutionError(
                "OpenDSS does not converge on this circuit, so there is no operating point to "
                "read; look for a load that is too large or has the wrong kV"
            )


def _clear_open_loads() -> None:
    """The library never sets the injection of a load with an open conductor, but still adds it in.

    It is then whatever the memory held. Asking for the load's currents at 0 V sets it to zero.
    """
    opened = list(filter(network.open_conductors, engine.parts("load")))
    if not opened:
        return
    network.build_matrices()
    pointer = ffi.new("double**")
    lib.YMatrix_getVpointer(pointer)
    volts = ffi.buffer(pointer[0], 16 * (lib.Circuit_Get_NumNodes() + 1))  # ground comes first
    kept, volts[:] = volts[:], bytes(len(volts))
    for load in opened:
        engine.packed(lib.Alt_CE_Get_Currents, load.handle)
    volts[:] = kept
