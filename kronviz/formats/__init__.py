"""Reading and writing grids and tables."""
