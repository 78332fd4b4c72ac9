"""What the compiled kernel of this folder computes, in NumPy. Only tests use it."""

from collections.abc import Iterable

import numpy as np

from stratapam.model.types import Phasors
from stratapam.propagation.split_step import operators
from stratapam.propagation.split_step.operators import Operators


def march(spectrum: Phasors, steps: Iterable[Operators]) -> Phasors:
    """Return `spectrum` after `steps`. `Marcher.outward` is the twin of reading it on the way."""
    for step in steps:
        spectrum = operators.advance(spectrum, step)
    return np.asarray(spectrum)
