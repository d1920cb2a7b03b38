"""The feeder and the four plots that answer the slider."""
