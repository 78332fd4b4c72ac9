"""One labelled picture of a whole run: each band's mean map, regions and sources."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import stratapam as sp
from stratapam.errors import optional
from stratapam.model.dataset import axes
from stratapam.model.plotting import mark_box, mark_places, views
from stratapam.model.slowness_plot import mark_bearings
from stratapam_service.export.record import MappedWindow
from stratapam_service.terminal import plural, printable

_MOST_MARKS = 2000
_PANEL_INCHES = (5.6, 4.6)
_COLUMNS = 3
_NAME_CHARACTERS, _LABEL_CHARACTERS = 60, 24


class _Mean:
    """A band's maps added up, and the sources of windows spread evenly through the run."""

    def __init__(self, first: sp.Pam) -> None:
        self.first = first
        self.found: list[Sequence[sp.Source | sp.Bearing]] = []
        self._sum = np.zeros(first.intensity.shape)
        self._count, self._stride = 0, 1

    def add(self, pam: sp.Pam) -> None:
        self._sum += _on_grid(pam, self.first)
        if self._count % self._stride == 0:
            self.found.append(pam.bearings if pam.directions else pam.sources)
        self._count += 1
        if len(self.found) > _MOST_MARKS:
            self.found, self._stride = self.found[::2], 2 * self._stride

    def pam(self) -> sp.Pam:
        if self._count == 1:
            return self.first
        mean = (self._sum / self._count).astype(np.float32)
        return replace(self.first, intensity=mean, sources=[], bearings=[])


class Picture:
    """Draws when it is closed: a panel for each band, and for a volume for each of its views."""

    def __init__(self, path: Path, first: MappedWindow, recordings: list[str]) -> None:
        self._path, self._recordings = path, recordings
        self._direction = first.stream.config.medium.direction_of(first.array)
        self._calibrated, self._calibration = True, first.calibration
        self._means = {band: _Mean(pam) for band, pam in first.pams.items()}
        self._regions = [one.build(name) for name, one in first.stream.config.regions.items()]
        self._flagged: set[tuple[str, str]] = set()
        self._windows, self._start, self._end = 0, first.offset, 0.0

    def add(self, mapped: MappedWindow) -> None:
        """Take one window."""
        for band, pam in mapped.pams.items():
            self._means[band].add(pam)
        self._flagged |= {(one.name, one.band) for one in mapped.observation.regions if one.flag}
        self._windows += 1
        self._calibrated &= mapped.calibrated
        self._end = mapped.offset + mapped.duration

    def close(self) -> None:
        """Draw and save."""
        if self._windows:
            self.figure().savefig(self._path, dpi=130)

    def figure(self) -> Any:
        """Return the Matplotlib figure."""
        panels = [(band, view) for band, mean in self._means.items() for view in views(mean.first)]
        columns = 2 if len(panels) == 4 else min(len(panels), _COLUMNS)
        rows = -(-len(panels) // columns)
        size = (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows + 0.5)
        figure = optional("matplotlib.figure", "plot").Figure(size, layout="compressed")
        for index, (band, view) in enumerate(panels, 1):
            mean, ax = self._means[band], figure.add_subplot(rows, columns, index)
            found = [one for some in mean.found for one in some] if self._windows > 1 else []
            if mean.first.directions:
                mark_bearings(mean.pam().plot(ax=ax, title=f"band {band}"), found)
                continue
            title = f"band {band}" + ", Capon" * (mean.first.beamformer == "capon")
            mean.pam().plot(ax=ax, view=view, direction=self._direction, title=title)
            for region in (one for one in self._regions if one.band in (None, band)):
                flagged = (region.name, band) in self._flagged
                label = region.name[:_LABEL_CHARACTERS] + " (flagged)" * flagged
                spans = {"x": region.x, "y": region.y, "z": region.z}
                mark_box(ax, mean.first, view, spans, label, solid=flagged)
            mark_places(ax, mean.first, view, found)
        figure.suptitle(self._title(), parse_math=False, fontsize="medium")
        return figure

    def _title(self) -> str:
        what = "one window" if self._windows == 1 else f"mean of {self._windows} windows"
        what += "" if self._calibrated else "; relative levels"
        what += f"\ncalibration {self._calibration.id}" if self._calibration else ""
        if len(self._recordings) > 1:
            return f"{plural(len(self._recordings), 'recording')}: {what}"
        name = printable(Path(self._recordings[0]).name)[-_NAME_CHARACTERS:]
        unit, factor = ("ms", 1e3) if self._end < 1 else ("s", 1.0)
        return f"{name}\n{self._start * factor:.6g} to {self._end * factor:.6g} {unit}: {what}"


def _on_grid(pam: sp.Pam, like: sp.Pam) -> Any:
    """Return the nearest pixels: the default step can differ from one recording to the next."""
    if pam.intensity.shape == like.intensity.shape:
        return pam.intensity
    pairs = zip(axes(pam).values(), axes(like).values(), strict=True)
    nearest = [np.linspace(0, len(own) - 1, len(new)).round().astype(int) for own, new in pairs]
    return pam.intensity[np.ix_(*nearest)]
