"""Argument checks that give one form of message: the name, what was given, what is allowed."""

import hashlib
import math
import numbers
import reprlib
from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stratapam.errors import InputError
from stratapam.model.types import Floats

# A float comes first because each window's scale is checked, and an abstract class is slow to test.
_REAL = (float, numbers.Real)


def refuse(name: str, got: object, allowed: str) -> InputError:
    """Return the error for a bad argument, for the caller to raise."""
    if isinstance(got, np.ndarray):
        shown = reprlib.repr(got.tolist()) if got.size <= 6 else f"an array of shape {got.shape}"
    else:
        shown = reprlib.repr(got.item() if isinstance(got, np.generic) else got)
    return InputError(f"{name}: got {shown}; give {allowed}")


def number(name: str, value: object, unit: str) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, _REAL) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise refuse(name, value, f"a finite number{unit and ' in ' + unit}")


def positive(name: str, value: object, unit: str) -> float:
    """Return `value` as a finite float above zero."""
    result = number(name, value, unit)
    if result <= 0:
        raise refuse(name, value, f"a number above 0{unit and ' in ' + unit}")
    return result


def count(name: str, value: object, least: int, most: int) -> int:
    """Return `value` as a whole number from `least` to `most`."""
    result = number(name, value, "")
    if not result.is_integer() or not least <= result <= most:
        raise refuse(name, value, f"a whole number from {least} to {most}")
    return int(result)


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """Return `value` if it is one of the `allowed` words."""
    if not isinstance(value, str) or value not in allowed:
        raise refuse(name, value, "one of " + ", ".join(map(repr, allowed)))
    return value


def instance(name: str, value: object, *kinds: type) -> None:
    """Check that `value` is of one of the library's own `kinds`."""
    if not isinstance(value, kinds):
        raise refuse(name, value, " or ".join(f"a stratapam.{kind.__name__}" for kind in kinds))


def floats(name: str, values: ArrayLike, unit: str) -> Floats:
    """Return a read-only, finite copy of `values`."""
    allowed = f"finite real numbers{unit and ' in ' + unit}"
    try:
        given = np.asarray(values)
    except ValueError:
        raise refuse(name, values, allowed) from None
    if given.dtype.kind not in "iuf":
        raise refuse(name, values, allowed)
    result = np.array(given, np.float64, order="C")
    bad = np.flatnonzero(~np.isfinite(result))
    if bad.size:
        raise refuse(f"{name}[{bad[0]}]", result.flat[bad[0]], allowed)
    result.flags.writeable = False
    return result


def span(name: str, values: ArrayLike, unit: str) -> tuple[float, float]:
    """Return `values` as (first, last), with first <= last."""
    pair = floats(name, values, unit)
    if pair.shape != (2,) or pair[0] > pair[1]:
        raise refuse(name, values, f"(first, last) in {unit}, with first <= last")
    return float(pair[0]), float(pair[1])


def digest(*arrays: NDArray[np.generic] | None) -> str:
    """Return 16 hex digits that identify the shapes and contents of `arrays`."""
    state = hashlib.sha256()
    for array in arrays:
        state.update(repr(None if array is None else array.shape).encode())
        if array is not None:
            state.update(array.tobytes())
    return state.hexdigest()[:16]


def settle(instance: object, **fields: object) -> None:
    """Store checked values on a frozen dataclass, from its constructor."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
