"""A picture of a calibration: one window's map before and after, and each element's errors."""

from pathlib import Path
from typing import Any

import numpy as np

import stratapam as sp
from stratapam.errors import optional
from stratapam.model.plotting import views
from stratapam_service.pipeline.calibration.summary import prefixed, summary
from stratapam_service.pipeline.stored_calibration import Fit

_WIDTH, _MAP_HEIGHT, _ROW_HEIGHT = 10.0, 4.4, 2.2  # inches
_UNITS = {"delay": "s", "gain": None, "offsets": "m"}


def draw_calibration(path: Path, found: Fit, before: sp.Pam, after: sp.Pam, direction: str) -> None:
    """Save the picture. The bars are one standard error."""
    rows = [name for name in _UNITS if getattr(found, name) is not None]
    heights = [_MAP_HEIGHT] + [_ROW_HEIGHT] * len(rows)
    size = (_WIDTH, sum(heights) + 0.6)
    figure = optional("matplotlib.figure", "plot").Figure(size, layout="constrained")
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    maps = {"before": before, "after": after}
    for ax, (title, pam) in zip(parts[0].subplots(1, 2), maps.items(), strict=True):
        pam.plot(ax=ax, view=views(pam)[0], direction=direction, title=f"one window, {title}")
    for part, name in zip(parts[1:], rows, strict=True):
        _draw_errors(part.subplots(), found, name)
    said = [f"{k}: {text}" for k, text in summary(found) if k in ("coherence", "speed", "gradient")]
    verdict = "Calibration" if found.improved else "No improvement"
    title = f"{verdict} from {found.windows} windows\n" + ";  ".join(said).replace("+/-", "±")
    figure.suptitle(title, parse_math=False, fontsize="medium")
    figure.savefig(path, dpi=130)


def _draw_errors(ax: Any, found: Fit, name: str) -> None:
    values = np.array(getattr(found, name), float)
    sigmas = np.broadcast_to(np.array(getattr(found, f"sigma_{name}"), float), values.shape)
    label, size = name, 1.0
    if unit := _UNITS[name]:
        unit, size = prefixed(float(np.abs(np.nan_to_num(values)).max()), unit)
        label = f"{name} ({unit.replace('u', 'µ')})"
    series = (one.reshape(len(values), -1).T / size for one in (values, sigmas))
    for axis, value, sigma in zip("xyz", *series, strict=False):
        named = axis if name == "offsets" else None
        ax.errorbar(np.arange(len(value)), value, sigma, fmt=".-", lw=0.8, label=named)
    if name != "offsets":
        swapped = [column for pair in found.swapped for column in pair]
        for kind, columns, colour in (
            ("reversed", found.reversed, "C3"),
            ("swapped", swapped, "C1"),
        ):
            for index, column in enumerate(columns):
                ax.axvline(column, color=colour, ls=":", label=None if index else kind)
    ax.set(xlabel="element" if name == "offsets" else "data column", ylabel=label)
    ax.grid(alpha=0.3)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(fontsize="small", ncols=3)
