"""The plots and panels, by the tab that they belong to."""
