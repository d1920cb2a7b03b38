"""Text for a console that has no χ or λ, as on Windows."""

import codecs
import io
import sys

_SPELT = {
    "χ": "chi",
    "λ": "lambda",
    "σ": "sigma",
    "²": "^2",
    "±": "+-",
    "×": "x",
    "−": "-",
    "Ω": "ohm",
}
_HANDLER = "kronviz"


def spell_out_symbols() -> None:
    codecs.register_error(_HANDLER, _spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spelt(fault: UnicodeError) -> tuple[str, int]:
    assert isinstance(fault, UnicodeEncodeError)
    letters = fault.object[fault.start : fault.end]
    return "".join(_SPELT.get(c) or ascii(c)[1:-1] for c in letters), fault.end
