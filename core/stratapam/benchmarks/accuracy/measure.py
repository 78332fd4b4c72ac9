"""Map each source of a scene, and measure how far from the truth it is found."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stratapam.benchmarks.accuracy.experiments import Conditions, Trial, trials
from stratapam.errors import StratapamWarning
from stratapam.mapper import Mapper
from stratapam.model.array import Array
from stratapam.model.band import Band
from stratapam.model.detection import Detection
from stratapam.model.grid import Grid
from stratapam.model.media import Profile, SpeedField, as_profile
from stratapam.model.types import Floats
from stratapam.simulation.scene import Scene

# The paper scores the peak of each map.
_STRONGEST_ONLY = Detection(max_sources=1)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Outcome:
    """One trial's position errors, in wavelengths at the array.

    Attributes:
        wavelength: Metres.
        depths: Each source's true z in metres.
        errors: For each method, each source's error; NaN where none was detected.
    """

    scene: str
    trial: Trial
    wavelength: float
    depths: Floats
    errors: dict[str, Floats]

    def summary(self, method: str) -> dict[str, float | int | None]:
        """Return the statistics of the sources that were detected, and how many were not."""
        errors = self.errors[method]
        found = errors[~np.isnan(errors)]
        mean, std, worst = (found.mean(), found.std(), found.max()) if found.size else [None] * 3
        return {"mean": mean, "std": std, "worst": worst, "missed": len(errors) - len(found)}


def run(scene: Scene, most_sources: int | None = None) -> Iterator[Outcome]:
    """Yield the outcome of each of the scene's trials, on all its sources or a seeded sample."""
    chosen = np.sort(np.random.default_rng(0).permutation(len(scene.sources))[:most_sources])
    default = "matched" if isinstance(scene.medium, Profile) else "heterogeneous"
    measured: dict[Conditions, dict[str, Floats]] = {}
    for trial in trials(scene):
        if trial.conditions not in measured:
            methods = ["homogeneous", "first-order", default]
            measured[trial.conditions] = position_errors(
                scene, methods, trial.conditions, chosen.tolist()
            )
        yield Outcome(
            scene=scene.name,
            trial=trial,
            wavelength=scene.wavelength(trial.conditions.frequency),
            depths=scene.sources[chosen, 1],
            errors=measured[trial.conditions],
        )


def position_errors(
    scene: Scene,
    methods: list[str],
    conditions: Conditions,
    chosen: list[int],
    detection: Detection = _STRONGEST_ONLY,
) -> dict[str, Floats]:
    """Return each method's error for each chosen source, in wavelengths; NaN for one missed."""
    from_middle = np.abs(scene.element_x - scene.element_x.mean())
    used = np.flatnonzero(from_middle <= (conditions.aperture or math.inf) / 2)
    array = Array(scene.element_x[used])
    mappers = {method: _mapper(scene, array, method, conditions, detection) for method in methods}
    errors = {method: np.full(len(chosen), np.nan) for method in methods}
    wavelength = scene.wavelength(conditions.frequency)
    for n, source in enumerate(chosen):
        block = scene.record(source, frequency=conditions.frequency, noise=conditions.noise)
        block = block[:, used] if conditions.aperture else block
        for method, mapper in mappers.items():
            # Methods and profiles are wrong on purpose here, so most windows would warn.
            with warnings.catch_warnings(action="ignore", category=StratapamWarning):
                sources = mapper.map(block).sources
            for found in sources[:1]:
                distance = math.dist((found.x, found.z), scene.sources[source])
                errors[method][n] = distance / wavelength
    return errors


def _mapper(
    scene: Scene, array: Array, method: str, conditions: Conditions, detection: Detection
) -> Mapper:
    """Return a mapper for the whole medium, so that the grid gives away no source's place."""
    medium, factor = scene.medium, 1 + conditions.speed_error
    if isinstance(medium, SpeedField) and method == "heterogeneous":
        medium = SpeedField(medium.x, medium.z, medium.sound_speed * factor)
    else:
        profile = as_profile(medium)
        medium = Profile(profile.z, profile.sound_speed * factor)
    x, z, wavelength = *scene.sources.T, scene.wavelength()
    across = np.r_[scene.element_x, x - 2 * wavelength, x + 2 * wavelength]
    deepest = np.clip(medium.z[-1], z.max() + 2 * wavelength, 1.5 * z.max() + 2 * wavelength)
    with warnings.catch_warnings():
        # The paper's methods are run past their stated validity on purpose.
        warnings.simplefilter("ignore", StratapamWarning)
        return Mapper(
            array=array,
            medium=medium,
            grid=Grid(x=(across.min(), across.max()), z=(min(wavelength, z.min() / 2), deepest)),
            band=Band(frequency=conditions.frequency or scene.frequency, bins=3),
            sample_rate=scene.sample_rate,
            samples=scene.samples,
            method=method,
            detection=detection,
            spreading="cylindrical",
        )
