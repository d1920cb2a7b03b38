"""Where release 1.0 had these names, which its manual gives."""

from kronviz.formats.uploads.reader import SeveralMastersError, read_upload

__all__ = ["SeveralMastersError", "read_upload"]
