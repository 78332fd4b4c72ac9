"""What a calibration found, in words: the same in the terminal and on the dashboard."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stratapam_service.pipeline.stored_calibration import Fit
from stratapam_service.terminal import plural

_PREFIXES = (("n", 1e-9), ("u", 1e-6), ("m", 1e-3), ("", 1.0))
_ESTIMATES = {
    "speed": "speed_factor",
    "gradient": "gradient",
    "delay": "delay",
    "gain": "gain",
    "position": "offsets",
}


def summary(found: Fit) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each finding. What was not determined is in `undetermined`."""
    yield "windows", f"{found.windows} with a source, in band {found.band}"
    if found.coherence_before is not None and found.coherence_after is not None:
        change = f"{found.coherence_before:.3f} before, {found.coherence_after:.3f} after"
        yield "coherence", change
    for name, key in _ESTIMATES.items():
        value, sigma = getattr(found, key), getattr(found, f"sigma_{key}")
        if name in found.fit:
            yield name, "not determined" if value is None else _estimate(name, value, sigma)
    if "boundary" in found.fit and found.boundaries is None:
        yield "boundary", "not determined"
    for z, sigma in zip(found.boundaries or (), found.sigma_boundaries or (), strict=True):
        unit, size = prefixed(abs(z), "m")
        error = "not determined" if sigma is None else f"+/- {sigma / size:.2g} {unit}"
        yield "boundary", f"the map's z = {z / size:.5g} {unit}, {error}"
    if found.reversed:
        yield "reversed", f"{plural(len(found.reversed), 'channel')}: {_listed(found.reversed)}"
    if found.swapped:
        yield "swapped", _listed([" with ".join(map(str, pair)) for pair in found.swapped])


def prefixed(value: float, unit: str) -> tuple[str, float]:
    """Return the unit in which `value` reads best, and its size."""
    prefix, size = next((one for one in _PREFIXES if value < 1000 * one[1]), _PREFIXES[-1])
    return prefix + unit, size


def _estimate(name: str, value: Any, sigma: Any) -> str:
    values, error = np.array(value, float), _rms(np.array(sigma, float))
    if name == "speed":
        return f"{100 * (value - 1):+.3f} +/- {100 * error:.2g} %"
    if name == "gradient":
        return f"{value:+.4g} +/- {error:.2g} m/s a metre"
    if name == "gain":
        values, error = 20 * np.log10(np.abs(values)), 20 * np.log10(1 + error)
    if name == "position":
        values = np.sqrt(np.nansum(values**2, axis=1))
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    unit, size = ("dB", 1) if name == "gain" else prefixed(largest, "s" if name == "delay" else "m")
    return (
        f"{_rms(values) / size:.3g} {unit} RMS, up to {largest / size:.3g} {unit}; "
        f"each +/- {error / size:.2g} {unit}"
    )


def _rms(values: Any) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else float("nan")


def _listed(items: list[Any]) -> str:
    return ", ".join(map(str, items))
