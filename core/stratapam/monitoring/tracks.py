"""Lasting ids for the sources of one band."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

from scipy.optimize import linear_sum_assignment

from stratapam.model.results import Source

MAX_TRACKS = 64
HOLD_WINDOWS, HOLD_SECONDS = 25, 1.0
"""A silent track ends once it has been unheard for both this many windows and this long."""

_ESTABLISHED, _HOLD_TENTATIVE = 3, 5  # a false alarm must not linger and steal a real source
_MEMORY = 12  # positions in the fit of a track's velocity
_SIGMAS = 4.0
_COST_OF_10_DB, _COST_OF_STOPPING, _COST_OF_SILENCE = 0.1, 0.4, 0.1
_CONTESTED = 0.25
_IMPOSSIBLE = 1e3

Point = tuple[float, ...]


class _Track:
    """A straight line through a source's recent positions."""

    def __init__(self, identity: int, source: Source, time: float) -> None:
        self.id, self.heard_at, self.silent, self.hits = identity, time, 0, 0
        self.level_db = source.level_db
        self.path: deque[tuple[float, Point]] = deque(maxlen=_MEMORY)
        self.hear(source, time, alone=True)

    def hear(self, source: Source, time: float, alone: bool) -> None:
        """Note a detection. One that may be two merged sources says nothing of the motion."""
        self.heard_at, self.silent, self.hits = time, 0, self.hits + 1
        self.last, self.error = _place(source), _error(source)
        if alone:
            self.level_db += 0.3 * (source.level_db - self.level_db)
            self.path.append((time, self.last))
            self.epoch, self.centre, self.velocity = _fit(self.path)

    def expected(self, time: float) -> Point:
        elapsed = time - self.epoch
        return tuple(c + v * elapsed for c, v in zip(self.centre, self.velocity, strict=True))

    def cost(self, source: Source, time: float, gate: float) -> float:
        """Return how badly the source fits, about 1 at the gate."""
        place = _place(source)
        limit = gate + _SIGMAS * math.hypot(self.error, _error(source))
        moving, stopped = math.dist(place, self.expected(time)), math.dist(place, self.last)
        if min(moving, stopped) > limit:
            return _IMPOSSIBLE
        louder = min(abs(source.level_db - self.level_db) / 10, 2.0)
        distance = min(moving / limit, stopped / limit + _COST_OF_STOPPING)
        return distance + _COST_OF_10_DB * louder + _COST_OF_SILENCE * self.silent / HOLD_WINDOWS

    def ended(self, time: float) -> bool:
        if self.hits < _ESTABLISHED and self.silent > _HOLD_TENTATIVE:
            return True
        return self.silent > HOLD_WINDOWS and time - self.heard_at > HOLD_SECONDS


class Tracker:
    """Pairs each window's sources with tracks, so that the total misfit is least."""

    def __init__(self, ids: Iterator[int]) -> None:
        self._ids = ids
        self._tracks: list[_Track] = []

    def identify(self, sources: Sequence[Source], time: float, gate: float) -> list[int]:
        """Return each source's id. A track takes none more than `gate` metres from its course."""
        tracks = self._tracks
        paired: dict[int, _Track] = {}
        if tracks and sources:
            costs = [[track.cost(source, time, gate) for track in tracks] for source in sources]
            # Capping makes one good pair preferable to two poor ones.
            capped = [[min(cost, 1.5) for cost in row] for row in costs]
            pairs = zip(*linear_sum_assignment(capped), strict=True)
            paired = {i: tracks[j] for i, j in pairs if costs[i][j] < _IMPOSSIBLE}
        unheard = [track for track in tracks if track not in paired.values()]
        rivals = [track.expected(time) for track in unheard if track.hits >= _ESTABLISHED]
        for track in unheard:
            track.silent += 1
        for index, source in enumerate(sources):
            if index in paired:
                course = paired[index].expected(time)
                alone = all(math.dist(course, rival) > 2 * _CONTESTED * gate for rival in rivals)
                strayed = math.dist(course, _place(source)) > _CONTESTED * gate
                paired[index].hear(source, time, alone or strayed)
            else:
                paired[index] = _Track(next(self._ids), source, time)
                tracks.append(paired[index])
        alive = [track for track in tracks if not track.ended(time)]
        self._tracks = sorted(alive, key=lambda track: track.silent)[:MAX_TRACKS]
        return [paired[index].id for index in range(len(sources))]


def _place(source: Source) -> Point:
    return source.x, source.y, source.z


def _error(source: Source) -> float:
    sigmas = (source.sigma_x, source.sigma_y, source.sigma_z)
    return math.hypot(*(sigma for sigma in sigmas if sigma and math.isfinite(sigma)))


def _fit(path: deque[tuple[float, Point]]) -> tuple[float, Point, Point]:
    """Return the mean time, the mean position and the least-squares velocity."""
    times, places = zip(*path, strict=True)
    epoch = sum(times) / len(times)
    offsets = [time - epoch for time in times]
    spread = sum(offset * offset for offset in offsets) or 1.0
    axes = list(zip(*places, strict=True))
    centre = tuple(sum(axis) / len(axis) for axis in axes)
    velocity = tuple(
        sum(offset * (value - mean) for offset, value in zip(offsets, axis, strict=True)) / spread
        for axis, mean in zip(axes, centre, strict=True)
    )
    return epoch, centre, velocity
