"""Complex exponentials in single precision, several times faster than `numpy.exp` gives them."""

import numpy as np

from stratapam.model.types import Floats, Phasors, Singles


def phasors(phase: Singles, magnitude: Singles) -> Phasors:
    """Return magnitude exp(-i phase)."""
    result = np.empty(np.broadcast_shapes(phase.shape, magnitude.shape), np.complex64)
    np.multiply(np.cos(phase), magnitude, out=result.real)
    np.multiply(np.sin(-phase), magnitude, out=result.imag)
    return result


def delayed(cycles: Floats, magnitude: Floats) -> Phasors:
    """Return magnitude exp(-2πi cycles), dropping whole cycles before leaving double precision."""
    phase = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    return phasors(phase, magnitude.astype(np.float32))
