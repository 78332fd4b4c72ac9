"""Which of a window's sources are reported, and in what order."""

from dataclasses import replace
from typing import NamedTuple

from stratapam.estimation.echoes import marked, unheard
from stratapam.estimation.measure import decibels
from stratapam.estimation.model import Data, Model
from stratapam.model.results import Source
from stratapam.propagation.protocol import Propagation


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
    entries: list[Entry], model: Model | None, least: float, most: int, *, data: Data,
    propagation: Propagation,
) -> tuple[list[Entry], tuple[str, ...]]:  # fmt: skip
    """Return the `most` strongest, down to the share `least` of the first, and doubts on echoes.

    An echo is marked, and ranked no higher than its source.
    """
    entries = sorted(entries, key=lambda entry: -entry.strength)[:most]
    entries = [entry for entry in entries if entry.strength >= least * entries[0].strength]
    arrivals = [entry.arrival for entry in entries]
    sources, order = marked(data, propagation, model, [entry.source for entry in entries], arrivals)
    doubts = () if model is None else unheard(model, [k for k in arrivals if k is not None])
    return [Entry(s, *entries[k][1:]) for k, s in zip(order, sources, strict=True)], doubts
