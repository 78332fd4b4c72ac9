"""Calibrating the speed, the delays and the depths between boundaries.

Echoes leave no single wavefront to time, so the spectra are fitted by `full_wave`. That fit has
many minima. It is started from a range of speeds with the depths as given, and from the depths
that a scan finds. If the depths were not asked for, the second fit checks that they are right.
"""

from dataclasses import replace

import numpy as np

from stratapam.calibration import depths
from stratapam.calibration.full_wave import DELAYS, DEPTHS, SPEED, Adjusted, Trial, adjusted, placed
from stratapam.calibration.result import Calibration
from stratapam.calibration.windows import Window
from stratapam.errors import InputError
from stratapam.model.types import Mask
from stratapam.propagation.multipath import Multipath
from stratapam.propagation.phasors import delays

QUANTITIES = frozenset({"speed", "delay", "boundary"})
FEWEST_WINDOWS = 6

_SPEEDS = np.linspace(-0.03, 0.03, 9)
_HOPS = (0, -0.5, 0.5, -1, 1)  # wavelengths
# These bound the cost: windows that each start is tried on, and windows that are fitted or judged.
_TRIED, _MOST = 5, 48
# Wavelengths. Past this a depth that is held would bend the speed and the delays.
_WRONG_DEPTH = 0.05
# Of what is left unexplained, a correction must remove this share in two windows of three.
_WORTHWHILE = 0.05
TOO_FEW = (
    f"No correction was made: between boundaries it takes {FEWEST_WINDOWS} windows with a source, "
    "in different places."
)
WRONG_DEPTH = (
    "No correction was made: the echoes do not fit the boundaries' depths; fit 'boundary' too."
)
UNSETTLED = (
    "No correction was made: the echoes do not single one out. Check each boundary, and give a "
    "closer sound speed, a wider band, or sources in more places."
)
NO_BETTER = "No correction was made: windows that were not fitted are explained no better with it."


def calibrated(
    nothing: Calibration, echoes: Multipath, fitted: list[Window], held: list[Window],
    names: set[str],
) -> Calibration:  # fmt: skip
    """Fit the quantities in `names` to the `fitted` windows, and judge them on the `held` ones.

    `nothing` is the result with no correction. It is returned, with the reason, unless the fit
    explains the held-out windows better.
    """
    fitted, held = (depths.strongest(some, _MOST) for some in (fitted, held))
    given = Trial(echoes, np.zeros(DELAYS.start + len(echoes.elements)))
    free, heard = np.zeros((2, len(given.unknowns)), bool)
    heard[DEPTHS] = np.any([image.bounces for image in echoes.images], axis=0)
    free[SPEED], free[DELAYS] = "speed" in names, "delay" in names
    try:
        fit = _from_speeds(given, fitted, free)
        starts = (given, fit.trial)
        loose = min((_from_depths(start, fitted, free | heard) for start in starts), key=_nats)
        if "boundary" in names:
            fit, free = loose, free | heard
            if not _singled_out(fit, heard):
                return replace(nothing, undetermined=(UNSETTLED,))
        elif _nats(fit) - _nats(loose) > depths.DECISIVE and _differ(echoes, loose.trial.echoes):
            return replace(nothing, undetermined=(WRONG_DEPTH,))
        others = [placed(fit.trial, placed(fit.trial, window)) for window in held]
        whole = adjusted(fit.trial.rebuilt(), fit.windows + others, free, 3)
        whole = whole._replace(trial=whole.trial.rebuilt())
    except InputError:  # A boundary has been moved into the array or the grid.
        return replace(nothing, undetermined=(UNSETTLED,))

    before = given.coherence([placed(given, window) for window in held])
    after = fit.trial.coherence(others)
    result = replace(
        nothing, coherence_before=float(before.mean()), coherence_after=float(before.mean())
    )
    better = 1 - after < (1 - _WORTHWHILE) * (1 - before)
    if better.mean() < 2 / 3 or after.mean() <= before.mean():
        return replace(result, undetermined=(NO_BETTER,))
    result = replace(result, coherence_after=float(after.mean()), improved=True)
    return _stated(result, echoes, whole, names)


def _nats(fit: Adjusted) -> float:
    return fit.trial.nats(fit.windows)


def _differ(one: Multipath, other: Multipath) -> bool:
    pairs = zip(one.problem.boundaries, other.problem.boundaries, strict=True)
    return max(abs(a.z - b.z) for a, b in pairs) > _WRONG_DEPTH * one.wavelength


def _settled(trial: Trial, windows: list[Window], free: Mask, rounds: int) -> Adjusted:
    """Fit, and between rounds let each source move to a better local maximum along z."""
    for _ in range(rounds):
        fit = adjusted(trial, [placed(trial, window) for window in windows], free, 3)
        trial, windows = fit.trial, fit.windows
    return fit


def _from_speeds(given: Trial, windows: list[Window], free: Mask) -> Adjusted:
    first = np.arange(len(free)) == SPEED
    speeds = _SPEEDS if free[SPEED] else [0.0]
    return _best([replace(given, unknowns=s * first) for s in speeds], windows, free)


def _best(starts: list[Trial], windows: list[Window], free: Mask) -> Adjusted:
    few = windows[:: -(-len(windows) // _TRIED)]
    best = min((_settled(start, few, free, 1) for start in starts), key=_nats)
    return _settled(best.trial, windows, free, 2)


def _from_depths(start: Trial, windows: list[Window], free: Mask) -> Adjusted:
    """Return the fit from the depths that a scan finds best, however narrowly."""
    trial = start.rebuilt()
    for _ in range(2):
        echoes = depths.refined(trial.echoes, _prompt(trial, windows), margin=0).echoes
        # Until the delays are fitted, a faint echo fits nearly as well at its neighbouring minima.
        faint = min((i for i in echoes.images if sum(i.bounces) <= 1), key=lambda i: i.strength)
        hop = np.zeros(len(free))
        hop[DEPTHS] = faint.bounces
        hop *= echoes.frequencies[-1] / echoes.frequencies.mean()
        fit = _best([Trial(echoes, trial.unknowns + n * hop) for n in _HOPS], windows, free)
        trial, windows = fit.trial.rebuilt(), fit.windows
    return fit._replace(trial=trial)


def _prompt(trial: Trial, windows: list[Window]) -> list[Window]:
    """Return the windows without the elements' delays."""
    return [replace(w, spectra=w.spectra * delays(w.frequencies, -trial.delay)) for w in windows]


def _singled_out(fit: Adjusted, heard: Mask) -> bool:
    """Say whether a new scan confirms each depth that has an echo. A wrong one biases the speed."""
    echoes, sigma = depths.refined(fit.trial.echoes, _prompt(fit.trial, fit.windows))
    sure = sum(error is not None for error in sigma)
    return sure >= heard.sum() and not _differ(fit.trial.echoes, echoes)


def _stated(result: Calibration, given: Multipath, fit: Adjusted, names: set[str]) -> Calibration:
    """Return `result` with the estimates in SI units and by column, and the corrected pair."""
    echoes, sigma = fit.trial.echoes, np.sqrt(np.diag(fit.covariance))
    if "speed" in names:
        factor = float(
            np.mean(echoes.problem.medium.sound_speed / given.problem.medium.sound_speed)
        )
        error = float(sigma[SPEED])
        result = replace(
            result, speed_factor=factor, sigma_speed_factor=factor * error, uncertainty=error
        )
    if "delay" in names:
        # A delay that all elements share changes nothing.
        block, columns = fit.covariance[DELAYS, DELAYS], result.array.columns
        variance = (np.diag(block) - 2 * block.mean(axis=1) + block.mean()).clip(0)
        delay, errors = np.zeros((2, int(columns.max()) + 1))
        delay[columns] = fit.trial.delay - fit.trial.delay.mean()
        errors[columns] = np.sqrt(variance) / echoes.frequencies[-1]
        result = replace(result, delay=delay, sigma_delay=errors)
    # The speed's share is the medium's `uncertainty`.
    lever, rest = fit.leverage[..., 1:], fit.covariance[1:, 1:]
    shift = np.sqrt(np.vecdot(lever @ rest, lever).mean(axis=0).clip(0)) * echoes.wavelength
    result = replace(result, sigma_shift=np.insert(shift, 1, 0) if len(shift) == 2 else shift)
    array, medium = result.applied_to(result.array, result.medium)
    if "boundary" in names:
        sides = dict(zip(echoes.sides, (sigma[DEPTHS] * echoes.wavelength).tolist(), strict=True))
        found = depths.Depths(echoes, tuple(sides[b] or None for b in echoes.problem.boundaries))
        result = depths.stated(result, found, 0 if "speed" in names else medium.uncertainty)
    return replace(result, array=array, medium=medium)
