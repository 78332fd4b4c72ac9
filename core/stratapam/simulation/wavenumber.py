"""The full wave field in any stratified medium, by wavenumber integration.

For each horizontal wavenumber kappa, the depth equation

    u'' + (omega^2 / c(z)^2 - kappa^2) u = -delta(z - zs)

is solved with propagator matrices, so reflections, turning waves, head waves and evanescent
waves are all present. The field is then the cosine transform (two dimensions) or the Hankel
transform (three) of u. Density is constant and there is no absorption.
"""

import numpy as np
from scipy.special import jv

from stratapam.errors import LimitError
from stratapam.model.media import Profile
from stratapam.model.types import Floats
from stratapam.simulation.closed_forms import Complex, Spreading, uniform_field

MAX_WORK = 4e8
"""Most frequencies x wavenumbers x layers in one call: about a minute."""

_LAYERS_PER_WAVELENGTH = 6
# Sampling in kappa repeats the source every _PERIOD reaches. Lifting the contour by
# _LIFT / reach damps those copies by exp(-_LIFT * (_PERIOD - 1)), about 1e-5.
_PERIOD, _LIFT = 3.5, 4.5
_EVANESCENT_DECAY = 10.0


def layered_field(
    profile: Profile, frequencies: Floats, ranges: Floats, depths: Floats, spreading: Spreading
) -> Complex:
    """Return the field at z = 0 of a source at each depth, as (depths, frequencies, ranges).

    Behind the array the medium continues at the speed of z = 0 and returns nothing.
    """
    omega = 2 * np.pi * frequencies
    # A wave that dives further below the source than this comes back beyond the array.
    bottom = max(depths.max(), min(profile.z[-1], depths.max() + ranges.max()))
    slowest = profile.at(np.r_[0.0, bottom, profile.z.clip(0, bottom)]).min()
    wavelength = slowest / frequencies.max()
    reach = max(ranges.max(), bottom, 8 * slowest / frequencies.min())
    highest = np.hypot(2 * np.pi / wavelength, _EVANESCENT_DECAY / depths.min())
    _check_work(len(omega), highest * reach, bottom / wavelength)

    kappa, weight = _contour(reach, highest)
    layers = int(np.ceil(bottom / (wavelength / _LAYERS_PER_WAVELENGTH)))
    edges = np.union1d(layer_edges(profile, bottom, layers), depths)
    ratios, admittance = _depth_solution(profile, omega, kappa, edges, depths)
    spectrum = ratios * weight / (1j * _vertical(profile, 0.0, omega, kappa) - admittance)
    if spreading == "spherical":
        return _transform(2 * spectrum * kappa, kappa, ranges, spreading)
    k_source = omega / profile.at(depths)[:, np.newaxis]
    unit = np.sqrt(8 * k_source / np.pi) * np.exp(0.25j * np.pi)
    return _transform(spectrum * unit[..., np.newaxis], kappa, ranges, spreading)


def two_sided_field(
    profile: Profile, frequencies: Floats, ranges: Floats, depths: Floats, spreading: Spreading
) -> Complex:
    """Return the field of a source at z = 0, as (frequencies, receivers).

    Each receiver has its own range and depth, on either side. The field of a uniform medium is
    taken out of the integral, which otherwise would not converge for one level with the source.
    """
    speed, sides = float(profile.at(0.0)), []
    for sign in (1, -1):
        side, beyond = profile.seen_from(0.0, reverse=sign < 0), np.maximum(sign * depths, 0)
        bottom = max(beyond.max(), min(side.z[-1], beyond.max() + ranges.max() / 2), 0)
        sides.append((side, beyond, bottom))
    slowest = min(s.at(np.r_[0.0, end, s.z.clip(0, end)]).min() for s, _, end in sides)
    wavelength, height = slowest / frequencies.max(), sum(end for *_, end in sides)
    reach = max(ranges.max(), height, 8 * slowest / frequencies.min())
    _check_work(len(frequencies), 4 * np.pi / wavelength * reach, height / wavelength)
    kappa, weight = _contour(reach, 4 * np.pi / wavelength)
    phase = np.outer(ranges, kappa)
    kernel = weight * (2 * kappa * jv(0, phase) if spreading == "spherical" else np.cos(phase))

    out = uniform_field(speed, frequencies, ranges, depths, spreading)
    size = max(1, 2**21 // kernel.size)
    for some in np.split(np.arange(len(out)), range(size, len(out), size)):
        omega, solutions = 2 * np.pi * frequencies[some], []
        for side, beyond, bottom in sides:
            layers = int(np.ceil(bottom / (wavelength / _LAYERS_PER_WAVELENGTH)))
            edges = np.union1d(layer_edges(side, bottom, layers), beyond)
            solutions.append(_depth_solution(side, omega, kappa, edges, beyond))
        (below, downward), (above, upward) = solutions
        q = _vertical(profile, 0.0, omega, kappa)
        uniform = np.exp(-1j * q * np.abs(depths)[:, None, None]) / (2j * q)
        rest = np.einsum("nfk,nk->fn", -below * above / (downward + upward) - uniform, kernel)
        if spreading == "cylindrical":
            rest *= np.sqrt(8 * omega[:, None] / speed / np.pi) * np.exp(0.25j * np.pi)
        out[some] += rest
    return out


def _check_work(frequencies: int, radians_across: float, wavelengths_deep: float) -> None:
    wavenumbers = radians_across * _PERIOD / (2 * np.pi)
    work = frequencies * wavenumbers * max(wavelengths_deep * _LAYERS_PER_WAVELENGTH, 100)
    if work > MAX_WORK:
        raise LimitError(
            f"model: the wave model would take {work:.1e} steps and is limited to {MAX_WORK:.0e}; "
            'use model="ray", a narrower bandwidth, or a source further from the array\'s plane'
        )


def _contour(reach: float, highest: float) -> tuple[Complex, Complex]:
    """Return nodes and weights on a path from 0 that passes above the poles and branch points.

    The path is smooth and odd, and its nodes crowd toward 0, so that the midpoint rule
    converges fast for both transforms.
    """
    step, lift = 2 * np.pi / (_PERIOD * reach), _LIFT / reach
    crowding = 12 * step
    t = np.arange(step / 2, highest + crowding + 4 * lift, step)
    along = t - crowding * np.tanh(t / crowding)
    rise = np.tanh(along / lift)
    slope = np.tanh(t / crowding) ** 2 * (1 + 1j * (1 - rise**2))
    return along + 1j * lift * rise, step * slope


def layer_edges(profile: Profile, bottom: float, layers: int) -> Floats:
    """Return the z of equal layers from 0 to `bottom`, cut again where the speed jumps 0.5 %."""
    abrupt = np.abs(np.diff(np.log(profile.sound_speed))) > 0.005
    corners = np.r_[profile.z[:-1][abrupt], profile.z[1:][abrupt]]
    return np.unique(np.r_[np.linspace(0, bottom, layers + 1), corners.clip(0, bottom)])


def _depth_solution(
    profile: Profile, omega: Floats, kappa: Complex, edges: Floats, depths: Floats
) -> tuple[Complex, Complex]:
    """Return u(depth) / u(0), as (depths, frequencies, wavenumbers), and Y at 0, for waves from 0.

    By reciprocity one sweep thus also serves a source at each of those depths.
    The sweep carries Y = u'/u upward, which cannot overflow as u itself would. Each layer's
    matrix is the fourth-order Magnus exponential, from the mean and first moment of 1/c^2.
    """
    nodes, weights = np.polynomial.legendre.leggauss(8)
    thickness = np.diff(edges)
    inside = edges[:-1, np.newaxis] + thickness[:, np.newaxis] * (nodes + 1) / 2
    slowness2 = profile.at(inside) ** -2.0
    mean, moment = slowness2 @ weights / 2, slowness2 @ (weights * nodes) * thickness**2 / 4
    omega2, kappa2 = omega[:, np.newaxis] ** 2, kappa**2

    admittance = -1j * _vertical(profile, edges[-1], omega, kappa)
    # Entry j holds u(depth j) / u(the next source depth above it, or 0).
    ordered = np.unique(depths)
    ratios = np.ones((len(ordered), *admittance.shape), complex)
    interval = np.searchsorted(ordered, edges[1:])
    for layer in reversed(range(len(thickness))):
        h, q2, d = thickness[layer], omega2 * mean[layer] - kappa2, -omega2 * moment[layer]
        theta = _decaying_root(h * h * q2 - d * d)
        decay = np.exp(-1j * theta)
        cos, sinc = 1 + decay * decay, (1 - decay * decay) / (1j * theta)  # both times 2 decay
        inverse = 1 / (cos + sinc * (d - h * admittance))
        admittance = (cos * admittance + sinc * (h * q2 - d * admittance)) * inverse
        if interval[layer] < len(ordered):
            ratios[interval[layer]] *= 2 * decay * inverse
    return np.asarray(np.cumprod(ratios, axis=0)[np.searchsorted(ordered, depths)]), admittance


def _vertical(profile: Profile, z: float, omega: Floats, kappa: Complex) -> Complex:
    return _decaying_root((omega[:, np.newaxis] / profile.at(z)) ** 2 - kappa**2)


def _decaying_root(square: Complex) -> Complex:
    """Return the root q for which exp(-i q z) does not grow with z."""
    return np.asarray(-1j * np.sqrt(-square))


def _transform(spectrum: Complex, kappa: Complex, ranges: Floats, spreading: Spreading) -> Complex:
    """Sum the spectrum against J0(kappa r) or cos(kappa r), a bounded piece at a time."""
    distinct, index = np.unique(ranges, return_inverse=True)
    pieces = []
    size = max(1, 2**20 // len(kappa))
    for part in np.split(distinct, range(size, len(distinct), size)):
        phase = np.outer(kappa, part)
        pieces.append(spectrum @ (jv(0, phase) if spreading == "spherical" else np.cos(phase)))
    return np.asarray(np.concatenate(pieces, axis=-1)[..., index])
