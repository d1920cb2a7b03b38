"""A day of power flows."""
