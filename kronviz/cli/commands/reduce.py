"""`kronviz reduce`."""

from argparse import ArgumentParser, Namespace

import kronviz
from kronviz.cli.case import notes_of, reduced, size_of
from kronviz.cli.options import add_case, add_reduction
from kronviz.cli.report import Report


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
    return Report(
        data, [f"{size_of(grid)}; wrote {options.output}."], notes=notes_of(grid.grid, *unused)
    )
