"""Studies of many solves: the reduction sweep, time series and Monte Carlo."""
