"""Simulated arrays with moving sources, for `stratapam demo`."""
