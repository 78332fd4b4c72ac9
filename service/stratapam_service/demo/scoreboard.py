"""Found against true positions, as lines for a terminal."""

import math
from collections.abc import Iterator

import numpy as np

from stratapam.monitoring import Observation
from stratapam_service.demo.board import Board
from stratapam_service.demo.scenes import DemoScene, Place


def positions(scene: DemoScene, observation: Observation) -> dict[int, Place]:
    """Return what was found in the scene's band, by id.

    For a cloud it is one place, under the strongest source's id: their mean, weighted by power.
    """
    sources = {each.id: each.source for each in observation.sources if each.band == scene.band}
    found = {identity: (source.x, source.y, source.z) for identity, source in sources.items()}
    if scene.cloud is None or not found:
        return found
    powers = [10 ** (source.level_db / 10) for source in sources.values()]
    x, y, z = np.average(list(found.values()), axis=0, weights=powers).tolist()
    return {next(iter(found)): (x, y, z)}


class Scoreboard(Board):
    """Pairs each emitter with the nearest source found, and keeps the mean error.

    A cloud may be found as several points, none at its centre, so it is paired with their centroid.
    """

    def __init__(self, scene: DemoScene) -> None:
        super().__init__(scene)
        self._axes = "xz" if scene.array.dimensions == 1 else "xyz"
        self._wavelength = float(scene.profile.at(0.0)) / scene.frequency

    def _rows(self, time: float, observation: Observation) -> Iterator[str]:
        found = positions(self._scene, observation)
        flags = "".join(f"  FLAG {r.name} ({r.band})" for r in observation.regions if r.flag)
        for true in self._scene.places(time):
            if not found:
                self._missed += 1
                blank = f"{'none':>{8 * len(self._axes) + 8}}"
                yield f"{time:8.1f}{blank}{self._columns(true)}{flags}"
                continue
            error, nearest = min((math.dist(at, true), identity) for identity, at in found.items())
            self._total, self._found = self._total + error, self._found + 1
            places = self._columns(found[nearest]) + self._columns(true)
            errors = f"{error / self._scene.unit[1]:12.3f}{error / self._wavelength:13.3f}"
            yield f"{time:8.1f}{nearest:6d}{places}{errors}{flags}"

    def summary(self) -> str:
        if not self._found:
            return "No source was found."
        mean, (unit, size) = self._total / self._found, self._scene.unit
        radius = math.hypot(*self._scene.cloud or ()) / size
        beside = f" from the centre of a cloud of {radius:.1f} {unit} RMS," if radius else ""
        return (
            f"Mean error {mean / size:.3f} {unit} ({mean / self._wavelength:.3f} wavelengths)"
            f"{beside} over {self._found} positions; {self._missed} missed."
        )

    def _heading(self) -> str:
        unit, axes, width = self._scene.unit[0], ", ".join(self._axes), 8 * len(self._axes) + 2
        found, true, error = f"found {axes} ({unit})", f"true {axes} ({unit})", f"error ({unit})"
        return f"time (s)    id{found:>{width}}{true:>{width}}{error:>12}  wavelengths"

    def _columns(self, place: Place) -> str:
        values = (place["xyz".index(axis)] / self._scene.unit[1] for axis in self._axes)
        return "  " + "".join(f"{value:8.2f}" for value in values)
