"""From the controls' values to results, cached and off the event loop."""
