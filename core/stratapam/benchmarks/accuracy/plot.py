"""Outcomes as a figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stratapam.benchmarks.accuracy.measure import Outcome
from stratapam.benchmarks.accuracy.report import EXPERIMENTS
from stratapam.errors import optional

_COLOURS = {
    "homogeneous": "#7b4ea3",
    "first-order": "#e08214",
    "matched": "#0b7f78",
    "heterogeneous": "#2166ac",
}


def figure(outcomes: Sequence[Outcome]) -> Any:
    """Return a Matplotlib figure with a panel for each experiment, and one of error by depth."""
    groups = {
        name: [outcome for outcome in outcomes if outcome.trial.experiment == name]
        for name in EXPERIMENTS
    }
    others = [name for name in EXPERIMENTS[1:] if groups[name]]
    rows = [["environment"] * len(others) + ["environment"], [*others, "depth"]]
    fig = optional("matplotlib.figure", "plot").Figure(figsize=(13, 7.5), layout="constrained")
    panels = fig.subplot_mosaic(rows, sharey=True)
    for name in ("environment", *others):
        _by_setting(panels[name], groups[name], name)
    clean = {each.scene: each for each in groups["environment"] if not each.trial.conditions.noise}
    _by_depth(panels["depth"], clean.get("biomedical") or outcomes[0])
    for row in rows:
        panels[row[0]].set(yscale="log", ylabel="Mean position error (wavelengths)")
    for panel in panels.values():
        panel.grid(axis="y", alpha=0.3)
    handles, labels = panels["environment"].get_legend_handles_labels()
    fig.legend(handles, labels, loc="outside upper center", ncols=6, frameon=False)
    return fig


def _by_setting(panel: Any, outcomes: list[Outcome], experiment: str) -> None:
    across_scenes = experiment == "environment"
    for method, colour in _COLOURS.items():
        means = [
            each.summary(method)["mean"] if method in each.errors else None for each in outcomes
        ]
        published = [each.trial.paper.get(method) for each in outcomes]
        if any(means):
            style = "o" if across_scenes else "o-"
            panel.plot(np.array(means, float), style, color=colour, label=method)
        if any(published):
            marks = {"markersize": 11, "markerfacecolor": "none", "label": f"paper's {method}"}
            panel.plot(np.array(published, float), "s", color=colour, **marks)
    labels = [f"{each.scene}\n" * across_scenes + each.trial.setting for each in outcomes]
    panel.set_xticks(
        range(len(labels)), labels, rotation=0 if across_scenes else 45, parse_math=False
    )
    panel.set_title(experiment.capitalize())


def _by_depth(panel: Any, outcome: Outcome) -> None:
    for method, errors in outcome.errors.items():
        panel.plot(outcome.depths / outcome.wavelength, errors, ".", color=_COLOURS[method], ms=3)
    panel.set_title(f"Each source: {outcome.scene}", parse_math=False)
    panel.set_xlabel("z (wavelengths)")
