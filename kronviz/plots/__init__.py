"""Grids and results as pictures, for notebooks and the page."""
