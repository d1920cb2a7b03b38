"""OpenDSS as the reference solver. It shares no code with the reader under test."""

import tempfile
from pathlib import Path

import numpy as np

# Below this a node is dead, and OpenDSS reports only round-off.
DEAD_VOLTS = 1e-3


def opendss_engine(master, *extra_commands):
    """A private OpenDSS that has run the script, settled and held its controls, and solved.

    The extra commands run after the controls are held, as an edit made in kronviz would.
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
            "solve",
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


def opendss_volts(master, *extra_commands):
    """(bus, phase) -> complex volts to ground, at every live node."""
    return engine_volts(opendss_engine(master, *extra_commands))


def worst_error(grid, voltages_pu, reference):
    """The largest phasor error in pu over the reference's nodes; infinite if one is missing."""
    network = getattr(grid, "grid", grid).network
    index = {(bus.lower(), phase): k for k, (bus, phase) in enumerate(network.nodes)}
    if not reference or not reference.keys() <= index.keys():
        return np.inf
    rows = [index[node] for node in reference]
    expected = np.array(list(reference.values())) / network.base_volts[rows]
    return float(np.nan_to_num(np.abs(voltages_pu[rows] - expected), nan=np.inf).max())
