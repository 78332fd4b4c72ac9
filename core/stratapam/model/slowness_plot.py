"""Draw a map of `Directions` and its bearings with Matplotlib."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stratapam.errors import optional
from stratapam.model import checks
from stratapam.model.dataset import MapLike, slowness_axes
from stratapam.model.plotting import LEVEL, MARK

# Seconds to a kilometre, as seismology and infrasound state slowness.
_PER_KM = 1e3
# Beams of a few sensors differ by a few dB, which a wider scale would show as one colour.
_RANGE_DB = (3.0, 30.0)


def plot_slowness(
    pam: MapLike, *, ax: Any = None, range_db: float | None = None, title: str | None = None
) -> Any:
    """Draw the map in dB below its peak, with +y up, and return the Matplotlib axes.

    Bearings are marked, and circles show the limits of the trace speed. A line's map is a curve.

    Args:
        range_db: How far below the peak the colours reach. By default the map's own range.
    """
    x, *y = (values * _PER_KM for values in reversed(slowness_axes(pam).values()))
    ratio = pam.intensity[0].astype(float) / (float(pam.intensity.max()) or 1.0)
    level = 10 * np.log10(np.maximum(ratio, 1e-12))
    own = np.clip(-np.percentile(level, 2), *_RANGE_DB)
    range_db = checks.positive("range_db", own if range_db is None else range_db, "dB")
    if ax is None:
        ax = optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    ax.set_xlabel("slowness toward +x (s/km)")
    ax.set_title(title or "", parse_math=False, fontsize="medium")
    if not y:
        ax.plot(x, np.maximum(level, -range_db))
        ax.set_ylabel(LEVEL)
        for bearing in pam.bearings:
            ax.axvline(bearing.slowness[0] * _PER_KM, color="grey", linestyle=":")
        return ax
    edge = x[-1] + (x[1] - x[0]) / 2
    extent = (-edge, edge) * 2
    image = ax.imshow(level, extent=extent, origin="lower", cmap="magma", vmin=-range_db, vmax=0)
    ax.figure.colorbar(image, ax=ax, label=LEVEL)
    _rings(ax, pam.directions.trace_speed if pam.directions else ())
    for bearing in pam.bearings:
        place = np.multiply(bearing.slowness, _PER_KM)
        ax.plot(*place, "o", color=MARK, markerfacecolor="none", markersize=12, mew=1.5)
        text = f"{bearing.azimuth_deg:.1f}°"
        ax.annotate(text, place, (8, 8), textcoords="offset points", color=MARK)
    ax.set(ylabel="slowness toward +y (s/km)", xlim=extent[:2], ylim=extent[2:])
    return ax


def mark_bearings(ax: Any, bearings: Sequence[Any]) -> None:
    """Add a dot for each of many bearings to axes that `plot_slowness` has drawn in."""
    if ax.images and bearings:
        places = np.array([one.slowness for one in bearings]).T * _PER_KM
        ax.plot(*places, ".", color=MARK, markersize=4, label="bearings found")
        ax.legend(loc="lower right", fontsize="small", facecolor="0.2", labelcolor="white")


def _rings(ax: Any, speeds: Iterable[float]) -> None:
    angle = np.linspace(0, 2 * np.pi, 181)
    backing = {"facecolor": "black", "alpha": 0.6, "edgecolor": "none", "pad": 1}
    for speed in filter(np.isfinite, speeds):
        radius = _PER_KM / speed
        ax.plot(radius * np.sin(angle), radius * np.cos(angle), "--", color="white", lw=0.7)
        ax.text(
            0, -radius, f"{speed:g} m/s", color="white", fontsize="small", ha="center", va="bottom",
            bbox=backing,
        )  # fmt: skip
