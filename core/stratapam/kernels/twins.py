"""What the compiled code of this folder computes, in NumPy. Only tests use it.

A kernel `name` or `_name` has its twin `name` in the `twins.py` of its own folder.
"""

import numpy as np
from numpy.typing import NDArray


def inverse_fft(spectrum: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Return x[m, n] = Σ_jk X[j, k] exp(2πi (j m / M + k n / N)), for shape (..., M, N)."""
    return np.fft.ifft2(spectrum, norm="forward")
