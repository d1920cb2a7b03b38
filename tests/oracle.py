"""OpenDSS as the reference solver. It shares no code with the reader under test."""

import tempfile
from pathlib import Path

import numpy as np

# Below this a node is dead, and OpenDSS reports only round-off.
DEAD_VOLTS = 1e-3


def opendss_engine(master, *extra_commands, settle=True):
    """A private OpenDSS that has run the script, settled and held its controls, and solved.

    The extra commands run after the controls are held, as an edit made in kronviz would.
    Without `settle` they are held where the script leaves them.
    """
    from dss import DSS

    DSS.AllowEditor = False
    DSS.AllowChangeDir = False
    engine = DSS.NewContext()
    with tempfile.TemporaryDirectory() as reports:
        engine.DataPath = reports
        engine.Text.Command = f'redirect "{Path(master).resolve()}"'
        if engine.ActiveCircuit.Solution.Mode:  # setting a mode resets switches and capacitors
            engine.Text.Command = "set mode=snapshot"
        for command in (
            "set maxiterations=200 maxcontroliter=100",
            *["solve"] * settle,
            "set controlmode=off tolerance=1e-9",
            *extra_commands,
            "solve",
        ):
            engine.Text.Command = command
    return engine


def engine_volts(engine):
    """(bus, phase) -> complex volts to ground, at the live nodes of the engine's last solution."""
    circuit = engine.ActiveCircuit
    assert circuit.Solution.Converged, "OpenDSS itself does not converge"
    volts = np.asarray(circuit.YNodeVarray).view(complex)
    nodes = (name.lower().rsplit(".", 1) for name in circuit.YNodeOrder)
    return {
        (bus, int(phase)): complex(v)
        for (bus, phase), v in zip(nodes, volts, strict=True)
        if abs(v) > DEAD_VOLTS
    }


def opendss_volts(master, *extra_commands, settle=True):
    """(bus, phase) -> complex volts to ground, at every live node."""
    return engine_volts(opendss_engine(master, *extra_commands, settle=settle))


def worst_error(grid, voltages_pu, reference):
    """The largest phasor error in pu over the reference's nodes; infinite if one is missing."""
    network = getattr(grid, "grid", grid).network
    index = {(bus.lower(), phase): k for k, (bus, phase) in enumerate(network.nodes)}
    if not reference or not reference.keys() <= index.keys():
        return np.inf
    rows = [index[node] for node in reference]
    expected = np.array(list(reference.values())) / network.base_volts[rows]
    return float(np.nan_to_num(np.abs(voltages_pu[rows] - expected), nan=np.inf).max())


def opendss_series(master, nodes, factors=None, seconds=None, *, act=True):
    """Complex volts, (steps, nodes): with every load at these factors, or through its own day."""
    engine = opendss_engine(master)
    solution, rows = engine.ActiveCircuit.Solution, []
    mode = f"controlmode={'static' if act else 'off'} maxcontroliter=2000"
    engine.Text.Command = f"set {mode}" if seconds is None else f"set mode=daily number=1 {mode}"
    # By default an inverter stops up to 2.5% short of its curve.
    engine.Text.Command = (
        "batchedit invcontrol..* varchangetolerance=1e-7 activepchangetolerance=1e-7"
        " voltagechangetolerance=1e-8 deltaq_factor=0.2 deltap_factor=0.2"
    )
    if seconds is None:
        engine.Text.Command = "batchedit load..* status=variable"
    given = solution.LoadMult
    for value in factors if seconds is None else np.diff(seconds, prepend=0):
        if seconds is None:
            solution.LoadMult = given * value
            solution.SolveSnap()
        else:
            solution.StepSize = value
            solution.Solve()
        rows.append(np.asarray(engine.ActiveCircuit.YNodeVarray).view(complex))
    place = {name.lower(): k for k, name in enumerate(engine.ActiveCircuit.YNodeOrder)}
    return np.array(rows)[:, [place[f"{bus.lower()}.{phase}"] for bus, phase in nodes]]
