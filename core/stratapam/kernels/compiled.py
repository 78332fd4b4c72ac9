"""The one way in which kernels are compiled."""

import pkgutil
from collections.abc import Callable
from operator import attrgetter
from typing import Any, TypeVar, cast

import numba.extending

# What we use of numba beyond its public interface, under `numba.core`.
_PRIVATE = {
    "base.BaseContext": "cast get_data_type get_dummy_value make_array refresh",
    "caching.CompileResultCacheImpl": "check_cachable locator rebuild reduce",
    "caching.NullCache": "load_overload save_overload",
    "codegen.JITCPUCodegen": "magic_tuple",
    "cpu.CPUTargetOptions": "_nrt forceinline no_cfunc_wrapper no_cpython_wrapper",
    "serialize": "dumps",
}


def _check_numba() -> None:
    """Refuse a numba that has changed those parts, by name and not deep inside its compiler."""
    try:
        for owner, names in _PRIVATE.items():
            attrgetter(*names.split())(pkgutil.resolve_name(f"numba.core.{owner}"))
        if not numba.config.DISABLE_JIT:
            attrgetter("_cache", "__wrapped__")(numba.njit(lambda: None))
        attrgetter("__wrapped__")(numba.extending.intrinsic(lambda _: None))
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"numba {numba.__version__} lacks an internal part that stratapam uses ({error}); "
            'run pip install "numba<0.69", or upgrade stratapam'
        ) from error


_check_numba()

from stratapam.kernels.cache import KernelCache  # noqa: E402  (it needs those parts)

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
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def helper(function: F) -> F:
    """Compile a function that only kernels call, to be inlined into them."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def routine(function: F) -> F:
    """Compile a loop that kernels call from many places, where copies would slow the compiler."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
