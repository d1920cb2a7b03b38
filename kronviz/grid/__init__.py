"""What a grid is: its parts, their validation, and its per-unit matrices."""
