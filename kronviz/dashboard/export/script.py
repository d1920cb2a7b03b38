"""The present study as a Python script. Every value is written by `repr`, so names stay text."""

import json

from kronviz.dashboard.compute import analysis, estimation, grids
from kronviz.dashboard.compute.curve import Curve
from kronviz.dashboard.compute.scenario import GROUPS, Scenario
from kronviz.grid.edit import FACTORS


def script(scenario: Scenario) -> str:
    lines = ['"""A study from the kronviz dashboard."""', "", "import kronviz", ""]
    if scenario.case.key is None:
        lines.append("# Point this at the file that you uploaded.")
    lines += [f"grid = kronviz.load({scenario.case.source!r})", *_changes(scenario)]
    limits = {"q_limits": True} if scenario.q_limits else {}
    growth = {name: value for name, value in analysis.growth(scenario).items() if value}
    lines += [
        f"small = kronviz.reduce(grid, {len(grids.reduced(scenario).eliminated)})",
        'print("unknowns:", 2 * len(small.kept_nodes))',
    ]
    curve, solved, estimated = (
        analysis.attempt(each, scenario, lambda _: None)
        for each in (analysis.curve, analysis.solved, estimation.estimated)
    )
    if isinstance(curve, Curve) and curve.limit:
        lines += [
            "",
            f"curve = {_call('nose', 'small', **growth)}",
            f'print("nose at load factor:", curve.lambda_max * {scenario.load!r})',
        ]
    if isinstance(solved, analysis.Solved) and not isinstance(solved.flow, analysis.Failure):
        lines += [
            "",
            f"flow = {_call('power_flow', 'small', **limits)}",
            'print("losses, kW:", flow.flows.loss_va.real.sum() / 1e3)',
            'print("lowest voltage, pu:", abs(flow.voltages[flow.phase_nodes]).min())',
        ]
    if isinstance(estimated, estimation.Estimated):
        lines += _estimation(scenario, estimated)
    else:
        lines += ["", f"# The rest has no answer: {getattr(estimated, 'message', '')!r}"]
    return "\n".join(lines) + "\n"


def _estimation(scenario: Scenario, estimated: estimation.Estimated) -> list[str]:
    frame, wrong = f"measure(flow, meters, seed={scenario.seed})", ""
    if scenario.measurements:
        frame = 'load_phasors("phasors.csv", small)  # the file that you uploaded'
    if error := estimation.gross_error(scenario, estimated.measurements):
        wrong = f", gross_error=kronviz.GrossError(kronviz.{error.reading!r}, {error.sigmas!r})"
    return [
        "",
        f"meters = kronviz.{estimation.meters(scenario)!r}",
        f"frame = kronviz.{frame}",
        f"estimate = kronviz.estimate(small, frame, meters=meters{wrong})",
        'print("RMS error, pu:", (abs(estimate.voltages - flow.voltages) ** 2).mean() ** 0.5)',
        'print("predicted, pu:", estimate.predicted_rmse_pu)',
    ]


def _changes(scenario: Scenario) -> list[str]:
    edits: list[tuple[str, dict]] = [
        ("resize", {"lines": GROUPS[name], "km": getattr(scenario, name)})
        for name, km in scenario.case.lengths.items()
        if getattr(scenario, name) != km
    ]
    edits += map(json.loads, scenario.edits)
    if factors := {name: x for name in FACTORS if (x := getattr(scenario, name)) != 1}:
        edits.append(("scale", factors))
    lines = [f"grid = {_call(f'edit.{name}', 'grid', **arguments)}" for name, arguments in edits]
    if scenario.moment >= 0:
        named = scenario.profiles
        profiles = (
            repr(named) if isinstance(named, str) else f"kronviz.load_profiles({named.file!r})"
        )
        lines.append(f"grid = kronviz.time_series(grid, {profiles}).grid_at({scenario.moment})")
    return lines


def _call(function: str, subject: str, /, **arguments: object) -> str:
    listed = "".join(f", {name}={value!r}" for name, value in arguments.items())
    return f"kronviz.{function}({subject}{listed})"
