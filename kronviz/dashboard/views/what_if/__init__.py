"""Changing the grid."""
