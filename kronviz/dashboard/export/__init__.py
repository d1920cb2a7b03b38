"""The present study as a report or a script."""
