"""One file for each command: its options, and a function whose docstring is its help."""
