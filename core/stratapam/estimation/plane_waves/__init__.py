"""Estimation for `Directions`: the model of `arrival`, with each step as one kernel.

A few sensors give a few hundred numbers, on which a call to NumPy costs more than its arithmetic.
Plane waves have no range, cloud or echo, so each step can be compiled whole. The `twins` are the
general steps that sources go through, and tests hold the two together.
"""
