"""The smallest example of each kind of file that has been misread or refused.

Right values are OpenDSS's: computed here, or where only EPRI's OpenDSS 10.1 takes the file, its
figure.
"""

from pathlib import Path

INPUTS = Path(__file__).parent / "inputs"


def volts(result, bus, key="volts"):
    """Of phase 1, from a command's JSON."""
    return next(row[key] for row in result["voltages"] if (row["bus"], row["phase"]) == (bus, 1))


def said(result):
    return "\n".join(result.get("notes", ()))
