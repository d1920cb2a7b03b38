"""Describing the library's circuit as plain records. For the child process only."""
