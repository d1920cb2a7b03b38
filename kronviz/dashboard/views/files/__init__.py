"""Opening a grid, and taking results away."""
