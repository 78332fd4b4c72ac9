"""Multi-target tracking: constant-velocity tracks, with global nearest-neighbour association."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

from scipy.optimize import linear_sum_assignment

from stratapam.model.results import Bearing, Source

MAX_TRACKS = 64
HOLD_WINDOWS, HOLD_SECONDS = 25, 1.0
"""A confirmed track is deleted once it has coasted for both this many windows and this long."""

# Hits that confirm a track, and misses that delete a tentative one before it can take a source.
_CONFIRMING_HITS, _TENTATIVE_MISSES = 3, 5
_FIT_POINTS = 12  # in the velocity fit: more smooths noise, fewer follows a turn sooner
_GATE_SIGMAS = 4.0  # standard errors by which the gate is widened
_GATE_EXTENTS = 2.0  # and a cloud's extents, since its centre wanders as bubbles come and go
_COST_OF_10_DB, _COST_OF_STOPPING, _COST_OF_COASTING = 0.1, 0.4, 0.1  # the gate's edge costs 1
_COST_OF_RESIZING = 0.3  # between a point and a cloud
_MERGE_RADIUS = 0.25  # of the gate: a detection this near two predictions may be both sources
_OUT_OF_GATE = 1e3

Point = tuple[float, ...]


class _Track:
    """A constant-velocity fit to a source's recent positions."""

    def __init__(self, identity: int, source: Source, time: float) -> None:
        self.id, self.updated_at, self.misses, self.hits = identity, time, 0, 0
        self.level_db, self.size = source.level_db, _size(source)
        self.path: deque[tuple[float, Point]] = deque(maxlen=_FIT_POINTS)
        self.update(source, time, resolved=True)

    def update(self, source: Source, time: float, resolved: bool) -> None:
        """Add a detection. An unresolved one may be two merged sources, so it is not fitted."""
        self.updated_at, self.misses, self.hits = time, 0, self.hits + 1
        self.last, self.error = _position(source), _error(source)
        if resolved:
            self.level_db += 0.3 * (source.level_db - self.level_db)
            self.size += 0.3 * (_size(source) - self.size)
            self.path.append((time, self.last))
            self.epoch, self.centre, self.velocity = _fit(self.path)

    def predict(self, time: float) -> Point:
        elapsed = time - self.epoch
        return tuple(c + v * elapsed for c, v in zip(self.centre, self.velocity, strict=True))

    def cost(self, source: Source, time: float, gate: float) -> float:
        """Return the cost of assigning the source to this track, about 1 at the gate's edge."""
        position = _position(source)
        size = max(self.size, _size(source))
        limit = gate + _GATE_SIGMAS * math.hypot(self.error, _error(source)) + _GATE_EXTENTS * size
        moving, stopped = math.dist(position, self.predict(time)), math.dist(position, self.last)
        if min(moving, stopped) > limit:
            return _OUT_OF_GATE
        level_gap = min(abs(source.level_db - self.level_db) / 10, 2.0)
        distance = min(moving / limit, stopped / limit + _COST_OF_STOPPING)
        distance += _COST_OF_RESIZING * abs(_size(source) - self.size) / (size + gate / 10)
        return (
            distance + _COST_OF_10_DB * level_gap + _COST_OF_COASTING * self.misses / HOLD_WINDOWS
        )

    def expired(self, time: float) -> bool:
        if self.hits < _CONFIRMING_HITS and self.misses > _TENTATIVE_MISSES:
            return True
        return self.misses > HOLD_WINDOWS and time - self.updated_at > HOLD_SECONDS


class Tracker:
    """Assigns each window's sources to tracks at the least total cost."""

    def __init__(self, ids: Iterator[int]) -> None:
        self._ids = ids
        self._tracks: list[_Track] = []

    def identify(self, sources: Sequence[Source], time: float, gate: float) -> list[int]:
        """Return each source's id. A track takes none over `gate` metres from its prediction."""
        tracks = self._tracks
        paired: dict[int, _Track] = {}
        if tracks and sources:
            costs = [[track.cost(source, time, gate) for track in tracks] for source in sources]
            # Capping makes one good pair preferable to two poor ones.
            capped = [[min(cost, 1.5) for cost in row] for row in costs]
            pairs = zip(*linear_sum_assignment(capped), strict=True)
            paired = {i: tracks[j] for i, j in pairs if costs[i][j] < _OUT_OF_GATE}
        coasting = [track for track in tracks if track not in paired.values()]
        others = [track.predict(time) for track in coasting if track.hits >= _CONFIRMING_HITS]
        for track in coasting:
            track.misses += 1
        for index, source in enumerate(sources):
            if index in paired:
                predicted = paired[index].predict(time)
                resolved = all(
                    math.dist(predicted, other) > 2 * _MERGE_RADIUS * gate for other in others
                )
                strayed = math.dist(predicted, _position(source)) > _MERGE_RADIUS * gate
                paired[index].update(source, time, resolved or strayed)
            else:
                paired[index] = _Track(next(self._ids), source, time)
                tracks.append(paired[index])
        alive = [track for track in tracks if not track.expired(time)]
        self._tracks = sorted(alive, key=lambda track: track.misses)[:MAX_TRACKS]
        return [paired[index].id for index in range(len(sources))]


def on_sphere(bearing: Bearing) -> Source:
    """Return a source 1 m away in that direction, so that tracks cross north without a jump."""
    azimuth, polar = math.radians(bearing.azimuth_deg), math.radians(bearing.polar_deg)
    across, up = (
        math.radians(s or 0) for s in (bearing.sigma_azimuth_deg, bearing.sigma_polar_deg)
    )
    level = math.sin(polar)
    return Source(
        x=level * math.sin(azimuth), y=level * math.cos(azimuth), z=math.cos(polar),
        sigma_x=level * across, sigma_y=None, sigma_z=up, level_db=bearing.level_db,
        snr_db=bearing.snr_db,
    )  # fmt: skip


def _position(source: Source) -> Point:
    return source.x, source.y, source.z


def _size(source: Source) -> float:
    return math.hypot(source.extent_x, source.extent_y, source.extent_z)


def _error(source: Source) -> float:
    sigmas = (source.sigma_x, source.sigma_y, source.sigma_z)
    return math.hypot(*(sigma for sigma in sigmas if sigma and math.isfinite(sigma)))


def _fit(path: deque[tuple[float, Point]]) -> tuple[float, Point, Point]:
    """Return the mean time, the mean position and the least-squares velocity."""
    # On a dozen points NumPy's calls would cost more than the sums.
    times, positions = zip(*path, strict=True)
    epoch, axes = sum(times) / len(times), list(zip(*positions, strict=True))
    offsets, centre = [time - epoch for time in times], tuple(sum(v) / len(v) for v in axes)
    spread = sum(offset * offset for offset in offsets) or 1.0
    velocity = tuple(
        sum(offset * (value - mean) for offset, value in zip(offsets, values, strict=True)) / spread
        for values, mean in zip(axes, centre, strict=True)
    )
    return epoch, centre, velocity
