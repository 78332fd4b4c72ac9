"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN and infinity must still come through.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
# Kernels allocate nothing. Doing without reference counts makes them quicker to compile and to run.
_OPTIONS = {
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def compiled(function: F) -> F:
    """Compile `function` on its first call, to run without the GIL, and keep it on disk.

    Kernels are serial and our own threads share out the work, since numba's default thread pool
    aborts the process when two streams enter it at once.
    """
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(F, numba.njit(**_OPTIONS)(function))


def helper(function: F) -> F:
    """Compile a function that only other kernels call."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def routine(function: F) -> F:
    """Compile a loop that kernels call from many places, where copies would slow the compiler."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
