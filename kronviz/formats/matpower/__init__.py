"""MATPOWER cases, from .m and .mat files."""

from kronviz.formats.matpower.reader import read_m, read_mat

__all__ = ["read_m", "read_mat"]
