"""`kronviz serve`."""

from argparse import ArgumentParser, Namespace

from kronviz.cli.options import CASE_HELP


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("case", nargs="?", metavar="CASE", help=CASE_HELP)
    add("--port", type=int, default=5006)
    add("--address", default="localhost", help="0.0.0.0 serves other machines too")
    text = "a name by which visitors reach this machine; repeat for several"
    add("--allow-websocket-origin", action="append", default=[], metavar="HOST:PORT", help=text)
    add("--show", action="store_true", help="open the page in a browser")


def serve(options: Namespace) -> None:
    """serve the dashboard"""
    from kronviz.dashboard.server import run

    origins = options.allow_websocket_origin
    run(options.case, options.address, options.port, origins, show=options.show)
