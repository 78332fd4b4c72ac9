"""Draw a map and its sources with Matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import optional
from stratapam.model import checks
from stratapam.model.dataset import MapLike, axes, with_elements

_UNITS = ((5000.0, "km", 1e-3), (0.5, "m", 1.0), (0.0, "mm", 1e3))  # (from metres, name, factor)
_TRUE_SHAPE_UP_TO = 5.0  # a longer, thinner map would be a sliver
_ELEMENT = "#19b36b"  # stands out from the colour scale, and from the white around the map
_MARGIN = 0.025  # of an axis, around the elements
_BOX = "#00e5d4"  # stands out from the colour scale, the sources and the elements
_BOUNDARY = "#8a6d3b"
LEVEL = "Intensity (dB re peak)"
MARK = "#0095ff"  # stands out from both ends of the colour scale


def views(pam: MapLike) -> list[str]:
    """Return the planes worth drawing: those that span two axes, or else one that spans any."""
    sizes = {name: len(values) for name, values in axes(pam).items()}
    spans = {
        view: sum(sizes[name] > 1 for name in view)
        for view in ("xz", "yz", "xy")
        if set(view) <= set(sizes)
    }
    planes = [view for view, span in spans.items() if span == 2]
    return planes or [max(spans, key=spans.__getitem__)]


def plot(
    pam: MapLike,
    *,
    ax: Any = None,
    view: str | None = None,
    at: float | None = None,
    range_db: float = 30.0,
    direction: str | None = None,
    title: str | None = None,
) -> Any:
    """Draw the map in dB below its peak, mark its sources and elements, and return the axes.

    A map that is one pixel wide or deep is drawn as a curve.

    Args:
        ax: Axes to draw in; by default those of a new pyplot figure.
        view: For a volume, "xz", "yz" or "xy"; by default the first that spans a plane.
        at: For a volume, where to slice the remaining axis, in metres. Without it the largest
            value along that axis is drawn.
        range_db: How far below the peak the colours reach.
        direction: "down" or "up", the way that z grows on the page. By default it is the
            way of the array's `origin`, or else down.
    """
    allowed = ("xz",) if pam.y is None else ("xz", "yz", "xy")
    view = views(pam)[0] if view is None else checks.choice("view", view, allowed)
    range_db = checks.positive("range_db", range_db, "dB")
    if direction is None:
        direction = (pam.origin and pam.origin.direction) or "down"
    checks.choice("direction", direction, ("down", "up"))
    plane, sources, cut = _plane(pam, view, at)
    if ax is None:
        ax = optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    peak = float(pam.intensity.max()) or 1.0
    level = 10 * np.log10(np.maximum(plane.astype(float) / peak, 10 ** (-range_db / 10)))
    if min(level.shape) > 1:
        _draw_image(ax, pam, view, level, range_db)
        _draw_elements(ax, pam, view)
        _draw_boundaries(ax, pam, view)
        for rank, source in sources.items():
            place = [getattr(source, name) * _unit(pam)[1] for name in view]
            ax.plot(*place, "o", color=MARK, markerfacecolor="none", markersize=12, mew=1.5)
            _draw_extent(ax, source, view, _unit(pam)[1])
            echo = getattr(source, "echo_of", None)
            text = str(rank) if echo is None else f"{rank}: echo of {echo + 1}?"
            ax.annotate(text, place, (8, 8), textcoords="offset points", color=MARK)
        if view[1] == "z" and direction == "down":
            ax.invert_yaxis()
    else:
        _draw_curve(ax, pam, view[1] if len(level) > 1 else view[0], level.ravel(), sources)
    ax.set_title("\n".join(filter(None, (title, cut))), parse_math=False, fontsize="medium")
    return ax


def mark_places(ax: Any, pam: MapLike, view: str, sources: Sequence[object]) -> None:
    """Add a dot for each of many sources to axes that `plot` has drawn `pam` in."""
    if ax.images and sources:
        places = [[getattr(one, name) * _unit(pam)[1] for one in sources] for name in view]
        ax.plot(*places, ".", color=MARK, markersize=4, label="sources found")
        ax.legend(loc="lower right", fontsize="small", facecolor="0.2", labelcolor="white")


def mark_box(
    ax: Any,
    pam: MapLike,
    view: str,
    spans: Mapping[str, tuple[float, float] | None],
    label: str,
    *,
    solid: bool = True,
) -> None:
    """Outline a box in axes that `plot` has drawn `pam` in. A span of None is the whole axis."""
    factor, style = _unit(pam)[1], "-" if solid else "--"
    ends = {
        name: np.clip(spans[name] or values[[0, -1]], values[0], values[-1]) * factor
        for name, values in axes(pam).items()
    }
    if ax.images:
        across, down = (ends[name] for name in view)
        ax.plot(across[[0, 1, 1, 0, 0]], down[[0, 0, 1, 1, 0]], style, color=_BOX, lw=1.5)
        corner, coordinates = (across[0], down[0 if ax.yaxis_inverted() else 1]), "data"
    else:
        across = ends[view[1] if len(axes(pam)[view[1]]) > 1 else view[0]]
        ax.axvspan(*across, color=_BOX, alpha=0.2)
        corner, coordinates = (across[0], 1.0), ax.get_xaxis_transform()
    ax.annotate(
        label, corner, (3, -3), xycoords=coordinates, textcoords="offset points", va="top",
        color=_BOX, fontsize="small", parse_math=False, clip_on=True,
        bbox={"facecolor": "black", "alpha": 0.6, "edgecolor": "none", "pad": 1},
    )  # fmt: skip


def _unit(pam: MapLike) -> tuple[str, float]:
    reach = max(float(np.abs(values).max()) for values in axes(pam).values())
    return next((name, factor) for least, name, factor in _UNITS if reach >= least)


def _plane(
    pam: MapLike, view: str, at: float | None
) -> tuple[NDArray[Any], dict[int, object], str]:
    """Return the (rows, columns) to draw, the sources in them by rank, and a caption."""
    sources = dict(enumerate(pam.sources, 1))
    if pam.y is None:
        if at is not None:
            raise checks.refuse("at", at, "it only for a volume")
        return pam.intensity, sources, ""
    (hidden,) = set("xyz") - set(view)
    values, axis = axes(pam)[hidden], "zyx".index(hidden)
    if at is None and len(values) > 1:
        return pam.intensity.max(axis), sources, f"largest along {hidden}"
    half = float(np.ptp(values)) / (2 * len(values) - 2) if len(values) > 1 else np.inf
    at = float(values[0]) if at is None else checks.number("at", at, "metres")
    index = int(np.abs(values - at).argmin())
    if abs(values[index] - at) > half * (1 + 1e-9):
        raise checks.refuse("at", at, f"{hidden} from {values[0]:g} to {values[-1]:g} metres")
    near = {n: s for n, s in sources.items() if abs(getattr(s, hidden) - values[index]) <= 2 * half}
    unit, factor = _unit(pam)
    return (
        np.moveaxis(pam.intensity, axis, 0)[index],
        near,
        f"{hidden} = {values[index] * factor:.4g} {unit}",
    )


def _draw_image(ax: Any, pam: MapLike, view: str, level: NDArray[Any], range_db: float) -> None:
    unit, factor = _unit(pam)
    across, down = (_edges(axes(pam)[name] * factor) for name in view)
    shape = (across[1] - across[0]) / (down[1] - down[0])
    image = ax.imshow(
        level,
        extent=(*across, *down),
        origin="lower",
        aspect="equal" if 1 / _TRUE_SHAPE_UP_TO <= shape <= _TRUE_SHAPE_UP_TO else "auto",
        cmap="magma",
        vmin=-range_db,
        vmax=0.0,
    )
    ax.set(xlabel=f"{view[0]} ({unit})", ylabel=f"{view[1]} ({unit})", xlim=across, ylim=down)
    ax.figure.colorbar(image, ax=ax, label=LEVEL)


def _draw_extent(ax: Any, source: object, view: str, factor: float) -> None:
    """Outline a cloud at two standard deviations, about where its density has fallen by 9 dB."""
    centre = np.array([getattr(source, name) for name in view])
    extent = np.array([getattr(source, f"extent_{name}") for name in view])
    if extent.any():
        turn = np.linspace(0, 2 * np.pi, 65)
        outline = centre + 2 * extent * np.column_stack([np.cos(turn), np.sin(turn)])
        ax.plot(*outline.T * factor, "--", color=MARK, linewidth=1.2, label="extent")


def _draw_elements(ax: Any, pam: MapLike, view: str) -> None:
    """Mark the elements as seen along the hidden axis, widening the axes if they are near."""
    if pam.elements is None:
        return
    places = np.unique(pam.elements[:, ["xyz".index(name) for name in view]], axis=0)
    across, down = places.T * _unit(pam)[1]
    size = max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim()))
    for values, limits, widen in (
        (across, ax.get_xlim(), ax.set_xlim),
        (down, ax.get_ylim(), ax.set_ylim),
    ):
        margin = _MARGIN * (limits[1] - limits[0])
        widen(with_elements(limits, np.append(values - margin, values + margin), size))
    # Many marks are made small, so that the map shows between them.
    area = float(np.clip(400 / len(places), 2, 25))
    ax.scatter(across, down, area, _ELEMENT, marker="s", linewidths=0, label="elements")


def _draw_boundaries(ax: Any, pam: MapLike, view: str) -> None:
    """Draw each boundary as a line, widening the axes if it is near."""
    size = max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim()))
    for boundary in pam.boundaries if view[1] == "z" else ():
        z, limits = boundary.z * _unit(pam)[1], ax.get_ylim()
        margin = _MARGIN * (limits[1] - limits[0])
        ax.axhline(z, color=_BOUNDARY, linewidth=2, label="boundary")
        ax.set_ylim(with_elements(limits, np.array([z - margin, z + margin]), size))


def _edges(centres: Sequence[float] | NDArray[Any]) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2
    return centres[0] - half, centres[-1] + half


def _draw_curve(
    ax: Any, pam: MapLike, name: str, level: NDArray[Any], sources: dict[int, object]
) -> None:
    unit, factor = _unit(pam)
    ax.plot(axes(pam)[name] * factor, level, marker="." if len(level) == 1 else None)
    for source in sources.values():
        at, extent = (getattr(source, key) * factor for key in (name, f"extent_{name}"))
        ax.axvline(at, color="grey", linestyle=":")
        if extent:
            ax.axvspan(at - 2 * extent, at + 2 * extent, color=MARK, alpha=0.15, label="extent")
    ax.set(xlabel=f"{name} ({unit})", ylabel=LEVEL)
