"""Which trials to run on a scene, and what the paper found in each."""

from dataclasses import dataclass, field

import numpy as np

from stratapam.simulation.scene import Scene

APERTURES = (0.05, 0.075, 0.1)
FREQUENCIES = (0.5e6, 1e6, 1.5e6)
NOISES = (0, 1, 2, 3, 4, 5)
SPEED_ERRORS = (-0.01, -0.005, 0.005, 0.01)


@dataclass(frozen=True, slots=True)
class Conditions:
    """How a trial departs from its scene.

    Attributes:
        aperture: Metres of the array's middle to use; None for all of it.
        frequency: Hz; None for the scene's own.
        noise: Amplitude of uniform white noise, over the signal's peak.
        speed_error: The fraction by which the mapper's speeds are too high.
    """

    aperture: float | None = None
    frequency: float | None = None
    noise: float = 0.0
    speed_error: float = 0.0


@dataclass(frozen=True, slots=True)
class Trial:
    """One row of the table. `paper` holds the published mean errors by method, in wavelengths."""

    experiment: str
    setting: str
    conditions: Conditions = Conditions()
    paper: dict[str, float] = field(default_factory=dict)


def _published(uncorrected: float | None, corrected: float, wavelength: float) -> dict[str, float]:
    errors = {"homogeneous": uncorrected, "first-order": corrected}
    return {method: error / wavelength for method, error in errors.items() if error is not None}


# Mean errors and wavelengths in metres, from the paper's Results. It gives the others as plots.
_ENVIRONMENTS = {
    "biomedical": _published(2.05e-3, 0.97e-3, 1.54e-3),
    "underwater": _published(1.38, 0.26, 1.5),
    "atmospheric": _published(474.4, 219.4, 343.0),
}
_BY_APERTURE = {0.1: _ENVIRONMENTS["biomedical"]}
_BY_FREQUENCY = {
    0.5e6: _published(None, 0.91e-3, 1540 / 0.5e6),
    1e6: _ENVIRONMENTS["biomedical"],
    1.5e6: _published(None, 0.88e-3, 1540 / 1.5e6),
}
_BY_NOISE = {0: _ENVIRONMENTS["biomedical"], 5: _published(2.0e-3, 0.93e-3, 1.54e-3)}


def trials(scene: Scene) -> list[Trial]:
    """Return the trials that the scene can serve. As in the paper, `biomedical` serves the most."""
    noisy = _BY_NOISE[5] if scene.name == "biomedical" else {}
    found = [
        Trial("environment", "clean", paper=_ENVIRONMENTS.get(scene.name, {})),
        Trial("environment", "noise 5 x peak", Conditions(noise=5), noisy),
    ]
    if scene.name != "biomedical":
        return found
    whole = np.ptp(scene.element_x)
    for aperture in (size for size in APERTURES if size < 1.01 * whole):
        conditions = Conditions(aperture=aperture if aperture < whole else None)
        paper = _BY_APERTURE.get(aperture, {})
        found.append(Trial("aperture", f"{aperture * 1e3:g} mm", conditions, paper))
    for frequency in filter(scene.holds, FREQUENCIES):
        conditions = Conditions(frequency=None if frequency == scene.frequency else frequency)
        paper = _BY_FREQUENCY[frequency]
        found.append(Trial("frequency", f"{frequency / 1e6:g} MHz", conditions, paper))
    for noise in NOISES:
        paper = _BY_NOISE.get(noise, {})
        found.append(Trial("noise", f"{noise} x peak", Conditions(noise=noise), paper))
    for error in SPEED_ERRORS:
        found.append(Trial("wrong profile", f"{100 * error:+g} %", Conditions(speed_error=error)))
    return found
