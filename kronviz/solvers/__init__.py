"""Reduction, power flow, estimation and continuation."""
