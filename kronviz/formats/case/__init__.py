"""kronviz's own case file: JSON in engineering units. docs/formats.md is its reference."""

from kronviz.formats.case.reader import read_case
from kronviz.formats.case.writer import case_text

__all__ = ["case_text", "read_case"]
