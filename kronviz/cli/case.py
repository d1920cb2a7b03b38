"""The grid that a command's options describe."""

from argparse import Namespace

import kronviz
from kronviz import edit
from kronviz.cli.outputs import check_outputs


def edited(options: Namespace) -> kronviz.Grid:
    check_outputs(options)
    grid = kronviz.load(options.case)
    check_outputs(options, grid.files)
    for closed, names in ((False, options.open), (True, options.close)):
        for name in names:
            grid = edit.switch(grid, name, closed=closed)
    for bus in options.pin:
        grid = edit.pin(grid, bus)
    return edit.scale(grid, **{name: getattr(options, name) for name in edit.FACTORS})


def reduced(options: Namespace) -> kronviz.ReducedGrid:
    return kronviz.reduce(edited(options), options.reduce)


def size_of(grid: kronviz.ReducedGrid) -> str:
    return (
        f"{grid.grid.name}: {len(grid.eliminated):,} of {len(grid.grid.buses):,} buses eliminated"
    )


def notes_of(grid: kronviz.Grid, *more: str) -> list[str]:
    """The import report without its census, which `info` shows; the edits' notes; and `more`."""
    told = grid.notes[1:] if grid.notes and grid.notes[0].kind == "read" else grid.notes
    return [*(f"{note.kind.capitalize()}: {note.text}" for note in told), *more]
