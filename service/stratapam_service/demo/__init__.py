"""Simulated arrays: moving sources for `stratapam demo`, and the samples of `stratapam init`."""
