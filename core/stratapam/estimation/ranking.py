"""Which of a window's sources are reported, and in what order."""

from dataclasses import replace
from typing import NamedTuple

from stratapam.estimation.echoes import marked, unheard
from stratapam.estimation.measure import decibels
from stratapam.estimation.model import Model
from stratapam.model.results import Source


class Entry(NamedTuple):
    """A source that may be reported.

    Attributes:
        strength, energy: What it brings to the array, whitened and as it arrived.
        strehl: The coherence that flaws in the model leave, which for a point is its own.
        arrival: Its index in the model; None for a `Cloud`.
    """

    source: Source
    strength: float
    energy: float
    strehl: float
    arrival: int | None


def bounded(entries: list[Entry], total: float) -> list[Entry]:
    """Scale the levels down if they add up to more than the `total` energy that arrived.

    Clouds are fitted one by one, so two that overlap can each hold some of the same sound.
    """
    claimed = sum(entry.energy for entry in entries)
    if claimed <= total:
        return entries
    factor = total / claimed
    return [
        entry._replace(
            source=replace(entry.source, level_db=entry.source.level_db + decibels(factor)),
            energy=entry.energy * factor,
        )
        for entry in entries
    ]


def ranked(
    entries: list[Entry], model: Model | None, least: float, most: int
) -> tuple[list[Entry], tuple[str, ...]]:
    """Return the `most` strongest, down to the share `least` of the first, and doubts on echoes.

    An echo is marked, and ranked no higher than its source.
    """
    entries = sorted(entries, key=lambda entry: -entry.strength)[:most]
    entries = [entry for entry in entries if entry.strength >= least * entries[0].strength]
    points = {entry.arrival: entry for entry in entries if entry.arrival is not None}
    if model is None or not points:
        return entries, ()
    sources, order = marked(model, list(points), [entry.source for entry in points.values()])
    # Clouds keep their places, and the points fill the others in their new order.
    places = [i for i, entry in enumerate(entries) if entry.arrival is not None]
    for place, source, k in zip(places, sources, order, strict=True):
        if source.echo_of is not None:
            source = replace(source, echo_of=places[source.echo_of])
        entries[place] = points[k]._replace(source=source)
    return entries, unheard(model, list(points))
