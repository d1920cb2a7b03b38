"""One file for each plot or panel."""
