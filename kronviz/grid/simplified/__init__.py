"""A grid reduced past its zero-injection buses, and its form as a small feeder."""
