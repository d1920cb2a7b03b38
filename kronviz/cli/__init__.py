"""The command line. Bad input exits 2 and no solution exits 1, each with one message."""

import os
import sys
from collections.abc import Sequence

from kronviz.cli.arguments import parser
from kronviz.errors import InputError, KronvizError


def main(argv: Sequence[str] | None = None) -> int:
    try:
        options = parser().parse_args(argv)
        if report := options.run(options):
            report.show(as_json=options.json)
        sys.stdout.flush()
    except KronvizError as error:
        print(f"kronviz: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("kronviz: there is not enough memory for this", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has seen enough. Without this, Python reports the pipe again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
