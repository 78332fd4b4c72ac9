"""Found against true bearings, as lines for a terminal."""

import math
from collections.abc import Iterator

from stratapam.monitoring import Observation
from stratapam_service.demo.board import Board
from stratapam_service.demo.scenes import DemoScene, azimuth_of


class BearingBoard(Board):
    """Pairs each far emitter with the bearing nearest in azimuth, and keeps the mean error."""

    def __init__(self, scene: DemoScene) -> None:
        super().__init__(scene)
        self._speed = float(scene.profile.at(0.0))

    def _heading(self) -> str:
        return "time (s)    id  azimuth (deg)     +/-    true   error  trace speed (m/s)    true"

    def _rows(self, time: float, observation: Observation) -> Iterator[str]:
        for place in self._scene.places(time):
            true = azimuth_of(place)
            if not observation.bearings:
                self._missed += 1
                yield f"{time:8.1f}{'none':>21}{true:16.2f}"
                continue
            errors = [_apart(one.bearing.azimuth_deg, true) for one in observation.bearings]
            nearest = observation.bearings[errors.index(error := min(errors))]
            self._total, self._found = self._total + error, self._found + 1
            found, speed = (
                nearest.bearing,
                self._speed * math.hypot(*place) / math.hypot(*place[:2]),
            )
            yield (
                f"{time:8.1f}{nearest.id:6d}{found.azimuth_deg:15.2f}"
                f"{found.sigma_azimuth_deg or 0:8.2f}{true:8.2f}{error:8.2f}"
                f"{found.trace_speed:19.1f}{speed:8.1f}"
            )

    def summary(self) -> str:
        if not self._found:
            return "No bearing was found."
        mean = self._total / self._found
        return f"Mean error {mean:.2f} degrees over {self._found} bearings; {self._missed} missed."


def _apart(one: float, other: float) -> float:
    return abs((one - other + 180) % 360 - 180)
