"""What the data determine, whether the corrections help, and the sentences that say why not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stratapam.calibration import prior as priors
from stratapam.calibration.adjustment import Solution
from stratapam.calibration.fitting import Fitter
from stratapam.calibration.forward import GRADIENT, SPEED, Forward
from stratapam.calibration.windows import Window
from stratapam.model.media import MAX_UNCERTAINTY
from stratapam.model.types import Floats

# Standard errors by which an estimate must stand out from no change.
_SIGNIFICANT = 3.0
# Wavelengths of doubt in the sources' places that a correction may always leave.
_TOLERATED_SHIFT = 0.5
# The log-likelihood that corrections must gain on the windows that judge them: odds of 150 to 1.
_CONVINCING_NATS = 5.0

_MORE = "give more windows, with sources in more places, or a beacon in two places"
ONE_WINDOW = (
    "Nothing was changed: only one window held a source, and one wavefront cannot tell the "
    f"source's place from the errors of the speed and the array; {_MORE}."
)


def no_source(blocks: int) -> str:
    """Say that there was nothing to fit."""
    return (
        f"Nothing was changed: no source was found in the {blocks} windows; give windows with a "
        "source in the grid and the band, or use a lower band if the errors hide it."
    )


def few_elements(count: int, fewest: int) -> str:
    """Say that too few elements worked."""
    return f"Nothing was changed: {count} elements worked in most windows, and it takes {fewest}."


def unheard(columns: list[int]) -> str:
    """Say which channels have no estimate of their own."""
    listed = ", ".join(map(str, columns[:12])) + " and others" * (len(columns) > 12)
    return (
        f"Channels {listed} were faulty in most windows, so their gains are unchanged, and their "
        "delays and places follow their neighbours'."
    )


def loose_medium(solution: Solution, forward: Forward) -> tuple[set[str], list[str]]:
    """Return which of the speed and the gradient are not determined, and why.

    One is determined if the data cut its doubt tenfold, or threefold and show that it is wrong.
    """
    loose, notes, sigma = set(), [], solution.sigma
    scales = (
        ("speed", SPEED, 100.0, "%"),
        ("gradient", GRADIENT, forward.gradient_unit, "m/s a metre"),
    )
    for name, index, scale, unit in scales:
        wrong = abs(solution.unknowns[index]) > _SIGNIFICANT * sigma[index]
        if name in solution.prior and sigma[index] > priors.SPREAD[name] / (3 if wrong else 10):
            loose.add(name)
            notes.append(
                f"The {name} was not changed: these sources fix it only to "
                f"±{sigma[index] * scale:.2g} {unit}, because other errors would give nearly the "
                f"same wavefronts; {_MORE}."
            )
    return loose, notes


def loose_array(solution: Solution, forward: Forward, names: set[str], beacons: bool) -> str | None:
    """Say why no correction to the travel times is safe, or return None if they are.

    Delays that sharpen a wavefront and leave its source's place in doubt would also take away the
    misfit by which the mapper knows of that doubt.
    """
    left = float(np.linalg.norm(solution.shift()))
    before = np.linalg.norm(solution.shift(priors.covariance(solution.prior, forward.size)))
    still = not beacons and np.ptp(solution.sources, axis=0).max() < forward.wavelength
    if not names - {"gain"} or (left < max(_TOLERATED_SHIFT, before / 3) and not still):
        return None
    what = ", ".join(sorted(names - {"gain"}))
    return (
        f"Not changed: {what}. A shift of all the sources stays uncertain by "
        f"{left * forward.wavelength:.2g} m. Either they move too little, or their wavefronts "
        "differ in ways that no delay at an element explains, as behind a wall in the medium; "
        f"{_MORE}."
    )


def confirmed(solution: Solution) -> float | None:
    """Return the relative error of the speed as it was given, if the data agree with it."""
    value, sigma = solution.unknowns[SPEED], solution.sigma[SPEED]
    return float(np.hypot(value, sigma)) if abs(value) < _SIGNIFICANT * sigma else None


def uncertainty(solution: Solution, least: float) -> float:
    """Return the error of speed that moves sources as far as all the errors left do, or `least`."""
    by_speed = np.sqrt(np.median((solution.influence[..., SPEED] ** 2).sum(axis=1)))
    equivalent = np.linalg.norm(solution.shift()) / (by_speed + 1e-300)
    return float(min(max(equivalent, least), MAX_UNCERTAINTY))


def relative_delays(solution: Solution, forward: Forward) -> tuple[Floats, Floats]:
    """Return the delays less their mean, which no sound can tell, and their errors, in seconds."""
    own, variances = forward.delays, []
    for covariance in (solution.covariance[own, own], solution.sandwich[own, own]):
        variances.append(np.diag(covariance) - 2 * covariance.mean(axis=0) + covariance.mean())
    delay = solution.unknowns[own] - solution.unknowns[own].mean()
    return delay * forward.period, np.sqrt(np.max(variances, axis=0).clip(0)) * forward.period


class Judgement(NamedTuple):
    """The mean coherence without and with the corrections, and whether they are borne out."""

    before: float
    after: float
    improved: bool

    @property
    def reason(self) -> str:
        """Why nothing is corrected."""
        return (
            "No correction was made: on windows that were not fitted, the best one gave a "
            f"coherence of {self.after:.4f} against {self.before:.4f}, which is no clear gain. "
            "Either nothing is wrong, or it is not among the things that were fitted."
        )


def judged(
    fitter: Fitter, given: Sequence[Window], mended: Sequence[Window], *, unknowns: Floats,
    sources: Floats, gain: Floats | float,
) -> Judgement:  # fmt: skip
    """Compare no correction with these, on windows that they were not fitted to.

    Either model places each source where it fits best, starting from the mapper's place and from
    `sources`. The corrections must raise the likelihood clearly, and in most windows.
    """
    mapped = np.array([window.position for window in given])

    def best(windows: Sequence[Window], values: Floats, gain: Floats | float) -> Floats:
        places = (mapped, fitter.placed(windows, values, sources if values.any() else mapped))
        fronts = [fitter.compared(windows, values, at, gain) for at in places]
        return np.max([[f.energy, f.ceiling, -f.noise] for f in fronts], axis=0)  # type: ignore[no-any-return]

    before, after = best(given, np.zeros_like(unknowns), 1.0), best(mended, unknowns, gain)
    ceiling, noise = np.maximum(before[1], after[1]), -np.maximum(before[2], after[2])
    nats = (after[0] - before[0]) / noise
    improved = nats.sum() > _CONVINCING_NATS and np.median(nats) > 0
    return Judgement(
        float(np.mean(before[0] / ceiling)), float(np.mean(after[0] / ceiling)), bool(improved)
    )
