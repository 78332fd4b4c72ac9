"""Simulated array recordings of point sources, for demonstrations, tests and validation.

Nothing here shares propagation code with the mapper, so that a mistake in one
cannot hide in the other.
"""

from stratapam.simulation.recording import PointSource, simulate

__all__ = ["PointSource", "simulate"]
