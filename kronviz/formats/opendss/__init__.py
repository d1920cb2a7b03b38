"""OpenDSS scripts, in and out.

A child process interprets the script (`interpreter`) and describes the circuit (`survey`) as plain
`records`; its modules import neither NumPy nor the grid. `reader` turns the records into a grid.
"""

from kronviz.formats.opendss.reading.reader import read
from kronviz.formats.opendss.writing.writer import script

__all__ = ["read", "script"]
