"""Scores as a table for people, and as plain data for programs."""

import math
from collections.abc import Sequence
from typing import Any

from stratapam.benchmarks.conditions.measure import Score
from stratapam.benchmarks.markdown import aligned_table

# Each figure's heading and format.
_FIGURES = {
    "right": ("right", ".0%"),
    "error": ("error (wavelengths)", ".3f"),
    "coverage": ("in 2 sigma", ".0%"),
    "error_over_sigma": ("error / sigma", ".2f"),
    "level_error_db": ("level (dB)", ".1f"),
    "dose_error": ("dose", ".0%"),
    "contrast_db": ("contrast (dB)", ".0f"),
}


def as_data(scores: Sequence[Score]) -> list[dict[str, Any]]:
    """Return the rows that `stratapam validate --json` prints as `conditions`."""
    return [
        {
            "condition": score.condition.name,
            "windows": score.windows,
            **{name: getattr(score, name) for name in _FIGURES},
            "tolerance": _tolerance(score),
            "limits": dict(score.condition.limits),
            "missed": score.missed,
        }
        for score in scores
    ]


def as_table(scores: Sequence[Score]) -> str:
    """Return each figure, with its limit in brackets, as an aligned Markdown table."""
    rows = [("condition", "within", *(heading for heading, _ in _FIGURES.values()), "limits")]
    for score in scores:
        cells = [_cell(score, name, form) for name, (_, form) in _FIGURES.items()]
        verdict = "MISSED" if score.missed else "met"
        rows.append((score.condition.name, str(_tolerance(score) or ""), *cells, verdict))
    return aligned_table(rows)


def _tolerance(score: Score) -> float | None:
    return score.condition.tolerance if math.isfinite(score.condition.tolerance) else None


def _cell(score: Score, name: str, form: str) -> str:
    value, limit = getattr(score, name), score.condition.limits.get(name)
    text = "" if value is None else format(value, form)
    return text if limit is None else f"{text or 'none'} ({limit[0]} {limit[1]:{form}})"
