"""A cloud: many sources, too close to be resolved, that emit independently.

Its centre and spread are the `moments` of what arrives. A few points have moments too. But they
leave empty most of the modes that a Gaussian cloud with those moments would fill, and are told from
one by that. The same modes hold all of a cloud's sound, so a projection on them takes it out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special

from stratapam.estimation import moments
from stratapam.estimation.arrival import Arrival
from stratapam.estimation.model import Data
from stratapam.estimation.moments import Focus, Slopes
from stratapam.model.types import Floats, Phasors
from stratapam.propagation.multipath import Multipath

# A covariance is taken over about this many cells, and at least over `FEWEST_CELLS`. In more, the
# change of frequency would smear a point until it filled a cloud's modes.
_CELLS, FEWEST_CELLS, _MOST_BANDS = 40, 12, 6
_FEWEST_NODES = 6
_DENSE = 1.5
# The share of the energy outside the first mode under which a source is a point.
_LEAST_SPREAD = 0.05
# Nats for each cell and mode by which the covariance may differ from a Gaussian cloud's, when this
# many modes show beside the first. Pairs of points have few modes and differ by 0.5 or more; rings,
# boxes and clouds of twenty bubbles have many and differ by under 1. One mode shows no shape.
_VISIBLE, _REGULAR, _IRREGULAR = (1.25, 3, 5), (0.5, 0.5, 0.75), (0.5, 0.5, 1.0)
# How many points might be taken for an irregular cloud, and for a regular one of few modes.
_LIKE_IRREGULAR, _LIKE_SMALL = 4, 2


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Cloud:
    """One cloud. Its vectors and matrices are in the map's own coordinates.

    Attributes:
        centre: A point source in its middle, and `covariance` that of the middle's errors.
        spread: Σ.
        waves: What it adds to the spectra, shape (snapshots, bins, elements).
        energy: That of `waves` in each bin, less the noise's share.
        noise: The variance in one element's bin.
        coherence: The share of its energy that the centre's wavefront explains.
        strehl: What aberration alone would leave of a point's coherence.
        speed_shift: The centre's move for a relative error of 1 in all sound speeds.
        rivals: The most points that could be taken for it; 1 if it is surely a cloud.
    """

    centre: Arrival
    covariance: Floats
    spread: Floats
    waves: Phasors
    energy: Floats
    noise: float
    coherence: float
    strehl: float
    speed_shift: Floats
    rivals: int

    @property
    def strength(self) -> float:
        """Its energy."""
        return max(float(self.energy.sum()), 1e-300)


class _Projection(NamedTuple):
    """The beams in a cloud's modes, and each cell's energy there, less the noise's."""

    beams: Phasors
    energy: Floats
    rivals: int


def fit_cloud(data: Data, start: Arrival, spectra: Phasors) -> Cloud | None:
    """Return the cloud around `start`, or None if `spectra` hold anything else there."""
    one_path = not (start.far or isinstance(start.propagation, Multipath))
    enough = spectra[..., 0].size >= FEWEST_CELLS * data.correlation[1]
    if not (one_path and enough and len(start.free)):
        return None
    arrival = start.having(aberration=None, leakage=None)
    # The start is on one bright part, so the moments are taken again around the centre.
    for _ in range(2):
        focus = Focus(data, arrival, spectra)
        if len(focus.signal) < _FEWEST_NODES or focus.signal.mean() <= focus.floor / 5:
            return None
        if (slopes := moments.fit_slopes(focus)) is None:
            return None
        delay = moments.node_delays(focus, slopes)
        advance = focus.advance(delay)
        aligned = focus.beams * advance
        spread = moments.fit_spread(focus, aligned)
        if spread is None or not _extended(data, focus, spread):
            return None
        arrival = arrival.moved(slopes.move)
    assert slopes is not None and spread is not None  # noqa: PT018 (for the type checker)
    offsets = focus.gradient[:, None] - focus.gradient
    distance = np.vecdot(offsets @ spread, offsets)
    kept = _projected(focus, aligned, distance, data.correlation[1])
    # On a dense array, ambient sound around a point is much like a cloud.
    if kept is None or (data.ambient.typical > _DENSE and kept.rivals > 1):
        return None

    waves = (kept.beams * advance.conj()) @ focus.members.T
    weights = focus.signal / focus.signal.sum()
    rest = (delay - focus.gradient @ slopes.move) * focus.rms_omega
    strehl = math.exp(-float((rest - rest @ weights) ** 2 @ weights))
    overlap = float(weights @ np.exp(-0.5 * focus.rms_omega**2 * distance) @ weights)
    bias = moments.centre_bias(arrival, spread, data.live.astype(np.float64))
    errors = moments.centre_errors(data, focus, slopes) + np.outer(bias, bias) / 4
    place = np.eye(len(arrival.position))[:, arrival.free]
    return Cloud(
        centre=arrival.moved(bias),
        covariance=place @ errors @ place.T,
        spread=place @ spread @ place.T,
        waves=waves.reshape(len(focus.green), len(spectra), -1).swapaxes(0, 1) * focus.green,
        energy=kept.energy.reshape(-1, len(spectra)).sum(axis=1),
        noise=float(focus.noise.mean()),
        coherence=strehl * overlap,
        strehl=strehl,
        speed_shift=place @ _speed_shift(focus, slopes),
        rivals=kept.rivals,
    )


def _speed_shift(focus: Focus, slopes: Slopes) -> Floats:
    return np.asarray(slopes.influence @ (focus.time[slopes.first] - focus.time[slopes.second]))


def _extended(data: Data, focus: Focus, spread: Floats) -> bool:
    """Say whether Σ is more than a point's leakage, and less than sound from all around."""
    leakage = float(focus.time.std()) / data.window.duration
    offsets = focus.arrival.point - focus.arrival.near.elements
    resolved = float((spread * focus.aperture).sum()) > _LEAST_SPREAD + 2 * leakage
    return resolved and bool(16 * spread.trace() < np.vecdot(offsets, offsets).mean())


def _projected(
    focus: Focus, aligned: Phasors, distance: Floats, correlation: float
) -> _Projection | None:
    """Project the beams on the cloud's modes in each sub-band, unless they do not fill them.

    `distance` holds Δᵀ Σ Δ for each pair of nodes.
    """
    count, nodes = aligned.shape
    pattern = np.sqrt(focus.signal / focus.signal.sum())
    bands = min(max(round(count / (_CELLS * correlation)), 1), _MOST_BANDS)
    edges = np.linspace(0, count, bands + 1).astype(int).tolist()
    kept, energy, deviance, filled = np.empty_like(aligned), np.empty(count), 0.0, 0.0
    for cells in map(slice, edges[:-1], edges[1:]):
        kernel = np.exp(-0.5 * (focus.omega[cells] ** 2).mean() * distance)
        shares, modes = np.linalg.eigh(kernel * np.outer(pattern, pattern))
        modes = modes.astype(np.complex64)
        scales, noise = focus.scales[cells], focus.noise[cells]
        amounts = aligned[cells] @ modes
        power = amounts.real**2 + amounts.imag**2
        floor = float(scales @ noise) / len(noise) + 1e-60
        total = max(float(scales @ power.sum(axis=1)) / len(noise) - nodes * floor, 1e-3 * floor)
        ratios = shares * (total / floor)
        chosen = (ratios > 0.05) & (shares > 1e-5) | (np.arange(nodes) == nodes - 1)
        kept[cells] = amounts[:, chosen] @ modes[:, chosen].T
        energy[cells] = power[:, chosen].sum(axis=1) - noise * np.count_nonzero(chosen)
        excess, visible = _deviance(amounts, scales, ratios, floor, correlation)
        deviance, filled = deviance + excess, filled + visible
    regular, irregular = (
        deviance < filled * float(np.interp(filled / bands, _VISIBLE, limits, left=-np.inf))
        for limits in (_REGULAR, _IRREGULAR)
    )
    if regular:
        return _Projection(kept, energy, 1 if filled > _VISIBLE[1] * bands else _LIKE_SMALL)
    return _Projection(kept, energy, _LIKE_IRREGULAR) if irregular else None


def _deviance(
    amounts: Phasors, scales: Floats, ratios: Floats, noise: float, correlation: float
) -> tuple[float, float]:
    """Compare the strongest modes' covariance with the model's, whose SNRs are `ratios`.

    For the whitened covariance W of n cells, return m ln(tr W / m) - ln det W over m modes, less
    its mean for a Wishart matrix; and how many modes beside the first stand out from the noise.
    """
    cells = len(amounts) / correlation
    modes = int(np.count_nonzero((ratios > 0.3) & (ratios > 1e-3 * ratios.sum())))
    modes = min(max(modes + 1, 3), int(cells / 3), len(ratios))
    strongest = ratios[-modes:].clip(0)
    white = amounts[:, -modes:] * np.sqrt(scales[:, None] / (noise * (1 + strongest) * len(scales)))
    covariance = white.T @ white.conj()
    size = float(covariance.trace().real) / modes + 1e-300
    chance = modes * math.log(cells) - scipy.special.digamma(cells - np.arange(modes)).sum()
    excess = modes * math.log(size) - np.linalg.slogdet(covariance)[1] - chance
    return float(excess), float(((strongest[:-1] / (1 + strongest[:-1])) ** 2).sum())
