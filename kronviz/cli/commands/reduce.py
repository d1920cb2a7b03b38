"""`kronviz reduce`."""

from argparse import ArgumentParser, Namespace

import kronviz
from kronviz.cli.case import notes_of, reduced, size_of, with_standing_controls
from kronviz.cli.options import add_case, add_reduction
from kronviz.cli.report import Report
from kronviz.errors import listing


def add_options(parser: ArgumentParser) -> None:
    add_case(parser)
    add_reduction(parser)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="a .dss, .json, .npz or .mat file")


def reduce(options: Namespace) -> Report:
    """write the reduced grid"""
    grid = reduced(options)
    kronviz.save(grid, options.output)
    data = {"eliminated": len(grid.eliminated), "kept": len(grid.kept)}
    factors = (options.load, options.generation, options.source_voltage, options.source_strength)
    unused = []
    if options.output.lower().endswith((".npz", ".mat")) and set(factors) != {1}:
        unused = ["The factors on devices and sources have no effect: this file holds only Y."]
    stay = sorted(grid.grid.control_buses.intersection(grid.eliminated))
    if stay and options.output.lower().endswith((".dss", ".json")):
        unused = [f"The file also keeps the buses that controls act on or watch: {listing(stay)}."]
    report = Report(
        data, [f"{size_of(grid)}; wrote {options.output}."], notes=notes_of(grid.grid, *unused)
    )
    return with_standing_controls(report, options, grid.grid)
