"""The commands' options."""

import argparse
import math
from collections.abc import Callable
from importlib.metadata import version
from typing import NoReturn

from kronviz.cli import commands
from kronviz.errors import InputError
from kronviz.grid.edit import FACTORS
from kronviz.solvers.estimation.estimate import GrossError, Reading
from kronviz.solvers.estimation.meters import Meters
from kronviz.studies.schedule import NAMED

_CASE = "a bundled name, such as benchmark, or a .json, .dss, .txt, .m, .mat or .zip file"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> NoReturn:
        print(f"kronviz {version('kronviz')}")
        parser.exit()


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="kronviz", description="Kron reduction of polyphase grids.")
    top.add_argument("--version", action=_Version, nargs=0, help="print the version")
    group = top.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(run: Callable, *, reduces: bool = True) -> Callable[..., object]:
        name, text = run.__name__, run.__doc__
        sub = group.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(run=run)
        sub.add_argument("case", metavar="CASE", help=_CASE)
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        if reduces:
            text = "buses to eliminate: a count, all or auto (the default)"
            sub.add_argument("--reduce", type=_reduction, default="auto", metavar="R", help=text)
        _add_edits(sub)
        return sub.add_argument

    limits = {"action": "store_true", "help": "hold generators within their reactive limits"}

    add = command(commands.flow)
    add("--q-limits", **limits)
    add("--table", choices=("voltages", "flows", "violations"), default="voltages")
    add("-o", "--output", metavar="FILE", help="write the table to a .csv or .xlsx file")

    add, meters = command(commands.estimate), Meters()
    add("--trials", type=_number, metavar="N", help="noisy frames (default 1000)")
    add("--seed", type=int, metavar="S")
    add("--weights", choices=("paper", "polar"), default=meters.weights)
    add("--measurements", metavar="FILE", help="estimate from this CSV of phasors instead")
    add("--save-measurements", metavar="FILE", help="write one emulated frame as such a CSV")
    add("--pmus", type=_names, metavar="BUS,BUS", help="default: every bus that injects")
    for flag, default, text in (
        ("--magnitude-noise", meters.magnitude_noise, "σ as a share of the range"),
        ("--angle-noise", meters.angle_noise, "σ in radians"),
        ("--virtual-weight", meters.virtual_weight, "how much tighter virtual measurements are"),
    ):
        add(flag, type=_number, default=default, metavar="X", help=f"{text} (default {default:g})")
    text = "make one voltage magnitude wrong, as in L5.3:20"
    add("--gross-error", type=_gross_error, metavar="BUS.PHASE:SIGMAS", help=text)

    add = command(commands.nose)
    add("--direction", choices=("loads", "all"), default="loads", help="all: generation too")
    add("--q-limits", **limits)
    add("--buses", type=_names, metavar="BUS,BUS", help="grow only at these buses")
    add("--phase", type=int, help="grow only this phase (a, b, c = 1, 2, 3)")

    add = command(commands.sweep, reduces=False)
    add("--repeats", type=int, default=3, metavar="N", help="timed runs of each (default 3)")
    add("-o", "--output", metavar="FILE", help="write the table to a .csv or .xlsx file")

    add = command(commands.series)
    add("--q-limits", **limits)
    text = f"a .csv or .xlsx file, or one of {', '.join(NAMED)} (default: shapes if it has any)"
    add("--profiles", metavar="FILE", help=text)
    add("--day", type=int, metavar="N", help="start on this day of the shapes, from 1")
    add("--days", type=_number, metavar="N", help="of the shapes or the synthetic day (default 1)")
    add("--step-minutes", type=_number, metavar="M", help="likewise")
    add("-o", "--output", metavar="FILE", help="stream all voltages to a .csv or .npy file")

    add = command(commands.reduce)
    add("-o", "--output", required=True, metavar="FILE", help="a .dss, .json, .npz or .mat file")

    command(commands.info, reduces=False)

    serve = group.add_parser("serve", help=commands.serve.__doc__, allow_abbrev=False)
    serve.set_defaults(run=commands.serve)
    add = serve.add_argument
    add("case", nargs="?", metavar="CASE", help=_CASE)
    add("--port", type=int, default=5006)
    add("--address", default="localhost", help="0.0.0.0 serves other machines too")
    text = "a name by which visitors reach this machine; repeat for several"
    add("--allow-websocket-origin", action="append", default=[], metavar="HOST:PORT", help=text)
    add("--show", action="store_true", help="open the page in a browser")
    return top


def _add_edits(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument_group("what if").add_argument
    for name in FACTORS:
        flag, text = name.replace("_", "-"), f"a factor on the {name.replace('_', ' ')}"
        add(f"--{flag}", type=_number, default=1.0, metavar="X", help=text)
    for flag in ("--open", "--close"):
        add(flag, action="append", default=[], metavar="ELEMENT")
    add("--pin", action="append", default=[], metavar="BUS", help="never eliminate this bus")


def _reduction(text: str) -> int | str:
    if text not in ("all", "auto") and not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"give a count, all or auto, not {text!r}")
    return int(text) if text.isdigit() else text


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def _gross_error(text: str) -> GrossError:
    node, _, sigmas = text.rpartition(":")
    bus, _, phase = node.rpartition(".")
    if not (bus and phase.isascii() and phase.isdigit()):
        raise argparse.ArgumentTypeError(f"give BUS.PHASE:SIGMAS, as in L5.3:20, not {text!r}")
    return GrossError(Reading(bus, int(phase)), _number(sigmas))
