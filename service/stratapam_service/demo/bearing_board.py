"""Found against true bearings, as lines for a terminal."""

import math
from collections.abc import Iterator

from stratapam.monitoring import Observation
from stratapam_service.demo.scenes import DemoScene, azimuth_of

_WINDOWS_UNDER_A_HEADING = 40
_HEADING = "time (s)    id  azimuth (deg)     +/-    true   error  trace speed (m/s)    true"


class BearingBoard:
    """Pairs each far emitter with the bearing nearest in azimuth, and keeps the mean error."""

    def __init__(self, scene: DemoScene) -> None:
        self._scene, self._speed = scene, float(scene.profile.at(0.0))
        self._total, self._found, self._missed = 0.0, 0, 0
        self._windows, self._sample = 0, -1

    def lines(self, sample: int, observation: Observation) -> Iterator[str]:
        """Yield a line for each emitter in the window that starts at `sample`, if it is new."""
        if sample == self._sample:
            return
        if self._windows % _WINDOWS_UNDER_A_HEADING == 0:
            yield _HEADING
        self._windows, self._sample = self._windows + 1, sample
        time = self._scene.time_of(sample)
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
        """Return the mean of the errors shown."""
        if not self._found:
            return "No bearing was found."
        mean = self._total / self._found
        return f"Mean error {mean:.2f} degrees over {self._found} bearings; {self._missed} missed."


def _apart(one: float, other: float) -> float:
    return abs((one - other + 180) % 360 - 180)
