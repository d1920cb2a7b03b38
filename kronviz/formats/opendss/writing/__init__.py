"""From a grid to a script."""
