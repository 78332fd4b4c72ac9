"""Outcomes as a table for people, and as plain data for programs."""

from collections.abc import Sequence
from typing import Any

from stratapam.benchmarks.accuracy.measure import Outcome
from stratapam.benchmarks.markdown import aligned_table

EXPERIMENTS = ("environment", "aperture", "frequency", "noise", "wrong profile")
_HEADINGS = (
    "experiment",
    "scene",
    "setting",
    "sources",
    "paper uncorrected",
    "paper corrected",
    "homogeneous",
    "first-order",
    "default",
    "default, worst",
)


def as_data(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Return what `stratapam validate --json` prints: a row for each trial and method."""
    rows = [
        {
            "experiment": outcome.trial.experiment,
            "scene": outcome.scene,
            "setting": outcome.trial.setting,
            "method": method,
            "sources": len(outcome.depths),
            "wavelength": outcome.wavelength,
            **outcome.summary(method),
            "paper": outcome.trial.paper.get(method),
        }
        for outcome in _ordered(outcomes)
        for method in outcome.errors
    ]
    return {"version": 1, "unit": "wavelengths", "results": rows}


def as_table(outcomes: Sequence[Outcome]) -> str:
    """Return the mean errors as an aligned Markdown table."""
    return aligned_table([_HEADINGS, *map(_row, _ordered(outcomes))])


def _ordered(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return sorted(outcomes, key=lambda outcome: EXPERIMENTS.index(outcome.trial.experiment))


def _row(outcome: Outcome) -> tuple[str, ...]:
    summaries = [outcome.summary(method) for method in outcome.errors]
    means = [
        _figure(each["mean"], 3) + (f" ({each['missed']} missed)" if each["missed"] else "")
        for each in summaries
    ]
    return (
        outcome.trial.experiment,
        outcome.scene,
        outcome.trial.setting,
        str(len(outcome.depths)),
        _figure(outcome.trial.paper.get("homogeneous"), 2),
        _figure(outcome.trial.paper.get("first-order"), 2),
        *means,
        _figure(summaries[-1]["worst"], 3),
    )


def _figure(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:.{decimals + (value < 0.01)}f}"
