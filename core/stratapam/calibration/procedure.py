"""`calibrate`: fit, keep what is determined, and judge it on windows that were not fitted."""

from collections.abc import Callable, Iterable, Sequence, Sized
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stratapam.calibration import bounded, depths, verdict
from stratapam.calibration import prior as priors
from stratapam.calibration.adjustment import Arrivals, Solution
from stratapam.calibration.fitting import Fitter
from stratapam.calibration.forward import GRADIENT, SPEED, Forward
from stratapam.calibration.result import Calibration
from stratapam.calibration.wavefronts import Neighbours
from stratapam.calibration.windows import Beacons, Window, collect
from stratapam.calibration.wiring import Wiring
from stratapam.errors import InputError, LimitError
from stratapam.mapper import Mapper
from stratapam.model import checks
from stratapam.model.array import Array
from stratapam.model.media import as_profile
from stratapam.model.types import Floats, Indices
from stratapam.propagation.multipath import Multipath
from stratapam.propagation.phasors import delayed
from stratapam.propagation.protocol import Propagation

QUANTITIES = ("speed", "delay", "gain", "gradient", "position", "boundary")
MAX_UNKNOWNS = 4100
"""Each step of the fit inverts a matrix of this size squared, at most."""

# One window in this many is left out of the first fit, to judge it.
_HELD_OUT = 4
_FEWEST_ELEMENTS = 5
# Radians. As much as an error of 1 % in the speed may leave, once the source has moved.
_PATH_ERROR = 0.01


class _Fit(NamedTuple):
    """A solution, and the windows that it rests on, with their wiring mended."""

    solution: Solution
    arrivals: Arrivals
    windows: list[Window]


def calibrate(
    mapper: Mapper,
    blocks: Iterable[ArrayLike],
    beacons: Beacons | None = None,
    fit: Iterable[str] = ("speed", "delay"),
    *,
    known: ArrayLike | None = None,
    progress: Callable[[int, int | None], object] | None = None,
) -> Calibration:
    """Estimate the sound speed and the array's errors from windows that each hold a source.

    Without beacons the sources must occur in different places. Reversed and swapped channels are
    looked for unless there are boundaries. The mapper is not changed: build one from the result.

    Args:
        blocks: As for `Mapper.map`. They are read once, and at most 240 windows are kept.
        beacons: The known (x, y, z) of each block's strongest source, or None where it is unknown;
            or one (x, y, z) for all blocks.
        fit: Any of "speed", "delay", "gain", "gradient" and "position". A mapper with boundaries
            takes "speed", "delay" and "boundary", which is their depths.
        known: For "position", the elements, from 0, whose places are right. By default they are
            the two ends of a line; any other array keeps its centre, attitude and size.
        progress: Called after each block with the number read, and the total or None.

    >>> import stratapam as sp
    >>> from stratapam.simulation import PointSource, simulate
    >>> array, tissue = sp.Array.linear(64, 0.5e-3), sp.Profile.constant(1500)
    >>> timing = {"sample_rate": 10e6, "samples": 1000}
    >>> grid, band = sp.Grid(x=(-0.01, 0.01), z=(0.01, 0.05)), sp.Band(frequency=1e6)
    >>> guess = sp.Profile.constant(1540)
    >>> mapper = sp.Mapper(array=array, medium=guess, grid=grid, band=band, **timing)
    >>> bubbles = [PointSource(x=0.003 * (n % 5 - 2), z=0.015 + 0.001 * n, frequency=1e6)
    ...            for n in range(20)]
    >>> blocks = [simulate(array, tissue, [bubble], noise=0.1, seed=n, **timing)
    ...           for n, bubble in enumerate(bubbles)]
    >>> found = sp.calibrate(mapper, blocks, fit=["speed"])
    >>> round(found.speed_factor, 2)  # the truth is 1500 / 1540
    0.97
    """
    checks.instance("mapper", mapper, Mapper)
    names = _names(fit)
    if mapper._directions is not None:
        raise InputError(
            "mapper: got one for Directions, in which a far source's bearing and the array's "
            "errors look alike; give a mapper with a Grid, and sources within it"
        )
    echoes = _echoes(mapper._parts.propagation, names)
    forward = Forward(mapper._parts.propagation, as_profile(mapper.medium), "position" in names)
    if forward.size > MAX_UNKNOWNS:
        raise LimitError(
            f"array: got {mapper.array.elements} elements, so {forward.size} unknowns; give "
            f"at most {MAX_UNKNOWNS}, by calibrating a part of the array or leaving out 'position'"
        )
    prior = priors.initial(forward, names, _known(known, mapper.array))
    if not isinstance(blocks, Iterable) or (isinstance(blocks, np.ndarray) and blocks.ndim == 2):
        raise InputError("blocks: got one block or value; give a list or other iterable of blocks")
    total = len(blocks) if isinstance(blocks, Sized) else None
    report = progress or (lambda done, total: None)
    windows, count = collect(mapper, blocks, beacons, lambda done: report(done, total))

    nothing = Calibration(array=mapper.array, medium=mapper.medium, windows=len(windows))
    nothing = replace(nothing, boundaries=mapper.boundaries)
    if not windows:
        return replace(nothing, undetermined=(verdict.no_source(count),))
    if echoes is not None:
        if names == {"boundary"}:
            return depths.stated(
                nothing, depths.refined(echoes, windows), mapper.medium.uncertainty
            )
        if len(windows) < bounded.FEWEST_WINDOWS:
            return replace(nothing, undetermined=(bounded.TOO_FEW,))
        return bounded.calibrated(nothing, echoes, *_split(windows), names)
    fitted, held = _split(windows)
    if not held:
        return replace(nothing, undetermined=(verdict.ONE_WINDOW,))
    used = np.flatnonzero(np.mean([window.live for window in fitted], axis=0) > 0.5)
    if len(used) < _FEWEST_ELEMENTS:
        return replace(nothing, undetermined=(verdict.few_elements(len(used), _FEWEST_ELEMENTS),))
    fitter = Fitter(forward, Neighbours.of(forward.elements, used))
    result = _calibrated(nothing, fitter, fitted, held, names=names, prior=prior)
    array, medium = result.applied_to(mapper.array, mapper.medium)
    return replace(result, array=array, medium=medium)


def _calibrated(
    nothing: Calibration, fitter: Fitter, fitted: list[Window], held: list[Window], *,
    names: set[str], prior: priors.Prior,
) -> Calibration:  # fmt: skip
    forward = fitter.forward
    solution, wiring, arrivals = fitter.fit(fitted, prior)
    trial, mended = _Fit(solution, arrivals, wiring.mended(fitted)), wiring.mended(held)
    whole = _extended(fitter, trial, mended)
    loose, notes = verdict.loose_medium(whole.solution, forward)
    if loose:
        trial, whole = _without(fitter, trial, loose), _without(fitter, whole, loose)
    kept = names - loose
    if note := verdict.loose_array(whole.solution, forward, kept, any(whole.arrivals.beacon)):
        kept, notes = kept & {"gain"}, [*notes, note]
    else:
        trial, whole = (
            _refitted(fitter, fit, priors.relaxed(fit.solution.prior, kept))
            for fit in (trial, whole)
        )

    gain = _gains(fitter, trial)[0] if "gain" in kept else 1.0
    unknowns = _only(trial.solution.unknowns, forward, kept)
    found = whole.solution.sources[len(fitted) :]
    judged = verdict.judged(fitter, held, mended, unknowns=unknowns, sources=found, gain=gain)
    result = replace(
        nothing, coherence_before=judged.before, coherence_after=judged.after,
        improved=judged.improved,
    )  # fmt: skip
    if not judged.improved:
        result = replace(result, coherence_after=judged.before)
        if "speed" in kept and (sigma := verdict.confirmed(whole.solution)) is not None:
            earned = verdict.uncertainty(whole.solution, sigma)
            result = replace(result, speed_factor=1.0, sigma_speed_factor=sigma, uncertainty=earned)
        return replace(result, undetermined=(*notes, *[judged.reason] * bool(kept or not notes)))
    unheard = np.setdiff1d(wiring.order, fitter.neighbours.order)
    unheard = np.setdiff1d(nothing.array.columns[unheard], nothing.array.masked)
    if len(unheard) and kept & {"delay", "gain", "position"}:
        notes.append(verdict.unheard(unheard.tolist()))
    return _stated(replace(result, undetermined=tuple(notes)), fitter, whole, wiring, kept)


def _stated(
    result: Calibration, fitter: Fitter, whole: _Fit, wiring: Wiring, kept: set[str]
) -> Calibration:
    """Return `result` with the estimates of the `kept` quantities, in SI units and by column."""
    forward, solution, given = fitter.forward, whole.solution, result.array.columns
    values, sigma, columns = solution.unknowns, solution.sigma, given[wiring.order]

    def by_column(each: Floats, fill: float) -> Floats:
        out = np.full(int(columns.max()) + 1, fill)
        out[columns] = each
        return out

    pairs = sorted((a, b) for a, b in zip(given.tolist(), columns.tolist(), strict=True) if a < b)
    flipped = tuple(sorted(columns[wiring.sign < 0].tolist()))
    result = replace(result, reversed=flipped, swapped=tuple(pairs))
    if "speed" in kept:
        factor = float(np.exp(values[SPEED]))
        result = replace(
            result, speed_factor=factor, sigma_speed_factor=factor * float(sigma[SPEED])
        )
    if kept - {"gain"}:
        least = float(sigma[SPEED]) if "speed" in kept else result.medium.uncertainty
        shift = solution.shift() * forward.wavelength
        result = replace(
            result, uncertainty=verdict.uncertainty(solution, least),
            sigma_shift=np.insert(shift, 1, 0) if len(shift) == 2 else shift,
        )  # fmt: skip
    if "gradient" in kept:
        result = replace(
            result, gradient=float(values[GRADIENT]) * forward.gradient_unit,
            sigma_gradient=float(sigma[GRADIENT]) * forward.gradient_unit,
            gradient_origin=forward.origin, gradient_span=forward.span,
        )  # fmt: skip
    if "delay" in kept:
        delay, error = verdict.relative_delays(solution, forward)
        result = replace(result, delay=by_column(delay, 0.0), sigma_delay=by_column(error, 0.0))
    if "gain" in kept:
        gain, error = _gains(fitter, whole)
        result = replace(
            result, gain=by_column(1 / gain, 1.0), sigma_gain=by_column(error / gain**2, 0.0)
        )
    if "position" in kept:
        both = [forward.moves(values), forward.moves(sigma)]
        both = [np.insert(each, 1, 0, axis=1) if each.shape[1] == 2 else each for each in both]
        result = replace(result, offsets=both[0], sigma_offsets=both[1])
    return result


def _extended(fitter: Fitter, trial: _Fit, more: list[Window]) -> _Fit:
    """Return the fit of these windows as well."""
    start = trial.solution
    sources = fitter.placed(more, start.unknowns, np.array([window.position for window in more]))
    added = fitter.arrivals(more, start.unknowns, sources)
    arrivals = Arrivals._make(
        np.concatenate(pair) for pair in zip(trial.arrivals, added, strict=True)
    )
    sources = np.vstack([start.sources, sources])
    solution = fitter.adjusted(arrivals, start.unknowns, sources, start.prior)
    return _Fit(solution, arrivals, trial.windows + more)


def _without(fitter: Fitter, fit: _Fit, names: set[str]) -> _Fit:
    """Return the fit with these quantities held at no change."""
    prior = {name: parts for name, parts in fit.solution.prior.items() if name not in names}
    return _refitted(fitter, fit, prior)


def _refitted(fitter: Fitter, fit: _Fit, prior: priors.Prior) -> _Fit:
    start = fit.solution
    return fit._replace(
        solution=fitter.adjusted(fit.arrivals, start.unknowns, start.sources, prior)
    )


def _only(unknowns: Floats, forward: Forward, names: set[str]) -> Floats:
    """Return the unknowns with 0 for all but these quantities."""
    places = {
        "speed": SPEED,
        "gradient": GRADIENT,
        "delay": forward.delays,
        "position": forward.offsets,
    }
    out = np.zeros_like(unknowns)
    for name in names & places.keys():
        out[places[name]] = unknowns[places[name]]  # type: ignore[call-overload]
    return out


def _gains(fitter: Fitter, fit: _Fit) -> tuple[Floats, Floats]:
    """Return each element's sensitivity, with a median of 1, and its standard error."""
    fronts = fitter.compared(fit.windows, fit.solution.unknowns, fit.solution.sources)
    weights = fronts.information / fronts.omega[:, None] ** 2
    weights *= (amplitudes := fitter.amplitudes(fit.solution.sources)) > 0
    ratios, total = fronts.response.real / (amplitudes + 1e-30), weights.sum(axis=0) + 1e-300
    gain = (weights * ratios).sum(axis=0) / total
    heard = (gain > 0) & (weights > 0).any(axis=0)
    if not heard.any():
        return np.ones_like(gain), np.ones_like(gain)
    count = np.count_nonzero(weights, axis=0)
    scatter = ((weights * (ratios - gain)) ** 2).sum(axis=0) * count / np.maximum(count - 1, 1)
    error, middle = np.sqrt(np.maximum(scatter / total, 1) / total), np.median(gain[heard])
    return np.where(heard, gain / middle, 1), np.where(heard, error / middle, 1)


def _split(windows: list[Window]) -> tuple[list[Window], list[Window]]:
    """Return the windows to fit first, and those to judge by. A lone beacon is cut in two."""
    beacons = [window for window in windows if window.beacon]
    others = [window for window in windows if not window.beacon]
    if len(windows) == len(beacons) == 1 and len((one := windows[0]).frequencies) > 1:
        first, second = (
            replace(
                one,
                spectra=one.spectra[k::2],
                frequencies=one.frequencies[k::2],
                ends=one.ends[k::2, :0],
            )
            for k in (0, 1)
        )
        return [first], [second]
    ordered = beacons + others
    return [w for k, w in enumerate(ordered) if k % _HELD_OUT != 1], ordered[1::_HELD_OUT]


def _echoes(propagation: Propagation, names: set[str]) -> Multipath | None:
    """Return the propagation if it has boundaries, or raise if `names` cannot be fitted with it."""
    if not isinstance(propagation, Multipath):
        if "boundary" in names:
            raise InputError("fit: got 'boundary', but there are no boundaries; give a first guess")
        _check_paths(propagation)
        return None
    if not names or names - bounded.QUANTITIES:
        raise InputError(
            f"fit: got {sorted(names)}, but between boundaries only 'speed', 'delay' and "
            "'boundary' can be fitted; give any of those"
        )
    return propagation


def _check_paths(propagation: Propagation) -> None:
    """Refuse a Green's function that is more than its travel times, which alone are fitted."""
    middle = propagation.bounds.mean(axis=0)
    green = propagation.steer(middle)[0]
    cycles = propagation.frequencies[:, None] * propagation.travel_time(middle)
    agreement = np.abs(np.vecdot(delayed(cycles, np.abs(green)), green)).sum()
    if agreement < np.cos(_PATH_ERROR) * np.vecdot(green, green).real.sum():
        raise InputError(
            "mapper: got one whose wavefronts are more than one ray to each element, as in a speed "
            "field that varies across the array or between boundaries, and calibration would count "
            "that twice; give a mapper with a Profile and no boundary"
        )


def _names(fit: Iterable[str]) -> set[str]:
    given: Sequence[str] = (
        list(fit) if isinstance(fit, Iterable) and not isinstance(fit, str) else [fit]
    )
    return {checks.choice("fit", name, QUANTITIES) for name in given}


def _known(known: ArrayLike | None, array: Array) -> Indices:
    """Return the elements whose places are right."""
    if known is None:
        centred = array.points - array.points.mean(axis=0)
        _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
        along = centred @ axes[0]
        # A line may be believed to sag, or be an arc.
        line = sizes[1] < sizes[0] / 4 and sizes[2:].sum() < sizes[0] / 100
        gaps = np.diff(np.sort(along))
        line &= gaps.min() > np.median(gaps) / 100
        return np.array([along.argmin(), along.argmax()] if line else [], np.int64)
    given = checks.floats("known", known, "")
    if given.ndim != 1 or ((given % 1 != 0) | (given < 0) | (given >= array.elements)).any():
        raise checks.refuse("known", known, f"a list of elements from 0 to {array.elements - 1}")
    return np.unique(given).astype(np.int64)
