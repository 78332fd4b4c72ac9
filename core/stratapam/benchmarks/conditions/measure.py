"""Map windows of one condition, and score what is reported against the truth."""

import math
import operator
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from stratapam.benchmarks.conditions.cases import Condition
from stratapam.benchmarks.conditions.setups import Setup
from stratapam.benchmarks.conditions.windows import Window
from stratapam.errors import StratapamWarning
from stratapam.model.results import Pam, Source
from stratapam.model.types import Floats
from stratapam.monitoring import Monitor, Region

_EXTENT_TOLERANCE = 0.3
_COMPARISONS = {"<=": operator.le, ">=": operator.ge, ">": operator.gt}


@dataclass(frozen=True, slots=True, kw_only=True)
class Score:
    """The figures of one condition. Those that do not apply, or could not be measured, are None.

    Attributes:
        right: The share of windows with the true count of sources, placed within the tolerance,
            and for a cloud with its extents within 30 %.
        error: The median distance of the strongest source from the truth, in wavelengths.
        coverage: The share of its errors that are within 2σ, along the axis where that is least.
        error_over_sigma: The median of |error| / σ, along the axis where that is least.
        level_error_db: The largest error of any window in the level of a region around the sources.
        dose_error: The size of the relative error in that region's dose.
        contrast_db: What bubbles add to its level, at the least, in nine windows of ten.
    """

    condition: Condition
    windows: int
    right: float | None = None
    error: float | None = None
    coverage: float | None = None
    error_over_sigma: float | None = None
    level_error_db: float | None = None
    dose_error: float | None = None
    contrast_db: float | None = None

    @property
    def missed(self) -> list[str]:
        """The figures that are outside their limits, or absent."""
        return [
            name
            for name, (comparison, limit) in self.condition.limits.items()
            if (value := getattr(self, name)) is None or not _COMPARISONS[comparison](value, limit)
        ]


def score(condition: Condition, windows: int) -> Score:
    """Map `windows` windows with default settings. Window n is drawn from the seed n."""
    setup = condition.setup
    right, found, powers, contrasts = [], [], [], []
    with warnings.catch_warnings(action="ignore", category=StratapamWarning):
        mapper = setup.mapper()
        for seed in range(windows):
            window = condition.window(setup, np.random.default_rng(seed))
            pam = mapper.map(window.block)
            if window.power is not None:
                powers.append((_region_power(setup, pam), window.power))
                if window.source is None:
                    continue
            inside = [source for source in pam.sources if not source.edge]
            right.append(_is_right(condition, pam, inside, window))
            if window.source is not None and inside:
                found.append((inside[0], window.source))
            if window.with_bubbles is not None:
                loud = _region_power(setup, mapper.map(window.with_bubbles))
                contrasts.append(10 * math.log10(loud / _region_power(setup, pam)))
    figures: dict[str, Any] = _position_figures(setup, found) if found else {}
    if right:
        figures["right"] = np.mean(right)
    if contrasts:
        figures["contrast_db"] = np.quantile(contrasts, 0.1, method="lower")
    if powers:
        measured, true = np.transpose(powers)
        figures["level_error_db"] = np.abs(10 * np.log10(measured / true)).max()
        figures["dose_error"] = abs(measured.sum() / true.sum() - 1)
    return Score(condition=condition, windows=windows, **{n: float(v) for n, v in figures.items()})


def _is_right(condition: Condition, pam: Pam, inside: list[Source], window: Window) -> bool:
    subject, true = condition.warning_allowed, window.source
    if subject is not None and any(subject in text for text in pam.warnings):
        return True
    if true is None:
        return not (inside if condition.edge_allowed else pam.sources)
    if window.extent is not None and inside:
        extent = inside[0].extent_x, inside[0].extent_y, inside[0].extent_z
        if not np.allclose(extent, window.extent, rtol=_EXTENT_TOLERANCE):
            return False
    errors = [math.dist((source.x, source.y, source.z), true) for source in inside]
    return len(errors) == 1 and errors[0] <= condition.tolerance * condition.setup.wavelength


def _position_figures(setup: Setup, found: list[tuple[Source, Floats]]) -> dict[str, Any]:
    errors = np.array([(source.x, source.y, source.z) - true for source, true in found])
    sigmas = np.array([(each.sigma_x, each.sigma_y, each.sigma_z) for each, _ in found], float)
    # An error bar that is missing covers nothing.
    ratios = np.nan_to_num(np.abs(errors) / sigmas, nan=1e9)[:, [True, setup.planar, True]]
    return {
        "error": np.median(np.linalg.norm(errors, axis=1)) / setup.wavelength,
        "coverage": (ratios <= 2).mean(axis=0).min(),
        "error_over_sigma": np.median(ratios, axis=0).min(),
    }


def _region_power(setup: Setup, pam: Pam) -> float:
    """Return what a monitor reads over the whole grid, in Pa²; next to nothing for silence."""
    monitor = Monitor([Region(name="grid", **setup.spans)])
    return monitor.update({"main": pam}, start=0, duration=1).regions[0].dose or 1e-30
