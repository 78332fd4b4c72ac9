"""The steady parts of a block that holds a burst of a tone.

A tone that starts or stops is wide in frequency, however pure it is otherwise. The gate leaves out
the moments at which its complex envelope changes on any channel, and keeps the stretches between
them, with the tone on or off. It depends on the block alone, so all bands get the same.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stratapam.model.types import Floats, Mask
from stratapam.spectra.envelope import SAG, envelope, hann, plateau_of, power_of
from stratapam.spectra.leakage import Values, transform

MAX_SPANS = 17
# A Hann frame of four periods has nulls at every multiple of half the tone's frequency.
_PERIODS, _MOST_FRAMES = 4, 128
# A change shows in frames that hold the tone at about ten times the noise, if there are enough.
_FRAME_SNR, _LONG_FRAMES = 10.0, 32
_FEWEST_FRAMES = 6  # A tone that is steady for fewer is a pulse: its spectrum is its signal.
# In median absolute deviations of the envelope's change. Sound that is the same on all channels
# passes the first in one frame of four million. A change lasts until it is under the second.
_CHANGE, _SETTLED = 30.0, 3.0
_LEAST_CHANGE = 1e-5  # of the tone's power, for recordings with no noise


class Span(NamedTuple):
    """Samples `start` to `stop`, which stand for `duration` samples of the block in its levels."""

    start: int
    stop: int
    duration: int


class Burst(NamedTuple):
    """A tone that starts or stops inside a block.

    Attributes:
        frequency: In cycles a sample.
        hop: Samples between frames, which are twice as long.
        spans: The steady stretches. There are none if the tone is never steady for long.
        loudest: The one of them that holds most of the tone.
    """

    frequency: float
    hop: int
    spans: tuple[Span, ...] = ()
    loudest: Span | None = None


def frame_hop(frequency: float, strength: float, size: int) -> int | None:
    """Return half the length of a frame, or None if the block has too few periods for a burst.

    A weak tone, whose `strength` is its peak over the spectrum's median, gets longer frames.
    """
    frames = min(max(strength / _FRAME_SNR, _LONG_FRAMES), _MOST_FRAMES)
    hop = max(size / frames, _PERIODS / 2 / max(abs(frequency), 1e-9), 4)
    return round(hop) if size >= 2 * _FEWEST_FRAMES * hop else None


def changes(amplitudes: Values) -> bool:
    """Say whether the tone may start or stop, from its `envelope` on a few channels."""
    return _transitions(amplitudes, _CHANGE / 3) is not None


def find_burst(values: Values, frequency: float, hop: int) -> Burst | None:
    """Return the burst of a tone in (samples, channels), or None if the tone is steady."""
    amplitudes = envelope(values, frequency, hop)
    changing = _transitions(amplitudes, _CHANGE)
    if changing is None:
        return None
    power = power_of(amplitudes)
    plateau, frames = plateau_of(power), len(power)
    runs = _runs(~changing)
    # With the tone off, a short stretch will do. With it on, the tone has to be resolved.
    floor = max(2 * power.min(), _LEAST_CHANGE * plateau)
    runs = [
        (a, b) for a, b in runs
        if b - a >= (_FEWEST_FRAMES if power[a:b].mean() > min(floor, plateau / 4) else 1)
    ]  # fmt: skip
    energies = [float(power[a:b].sum()) for a, b in runs]
    above = power - power.min()
    steady = sum(above[a:b].sum() for a, b in runs if _level(power[a:b], plateau))
    if len(runs) > MAX_SPANS or steady < above.sum() / 3:
        return Burst(frequency, hop)

    # Frame k is centred on sample (k + 1) × hop. What is left out is shared between its neighbours
    # so that the tone keeps its energy.
    cuts = [0.0]
    for (a, b), (c, d) in itertools.pairwise(runs):
        before, after = power[a:b].mean(), power[c:d].mean()
        share = 0.5
        if abs(before - after) > max(before, after) / 2:
            share = float(np.clip((power[b:c].mean() - after) / (before - after), 0, 1))
        elif min(before, after) > plateau / 4:
            # The tone paused, and neither side stands for the pause.
            share = min(0.5, float(power[b:c].mean() / (before + after)))
            cuts += [(b + 0.5 + share * (c - b)) * hop, (c + 0.5 - share * (c - b)) * hop]
            continue
        cuts += [(b + 0.5 + share * (c - b)) * hop] * 2
    cuts.append(len(values))
    (a, b), (c, d) = runs[0], runs[-1]
    if a:
        cuts[0] = max(0, a + 0.5 - power[:a].sum() / max(power[a:b].mean(), 1e-30)) * hop
    if d < frames:
        tail = power[d:].sum() / max(power[c:d].mean(), 1e-30)
        cuts[-1] = min(len(values), (d + 0.5 + tail) * hop)
    spans = tuple(
        Span(
            a and a * hop + hop // 2,
            len(values) if b == frames else b * hop + hop // 2,
            round(to - at),
        )
        for (a, b), at, to in zip(runs, cuts[::2], cuts[1::2], strict=True)
    )
    return Burst(frequency, hop, spans, spans[int(np.argmax(energies))])


def brief_emission(rows: Values, burst: Burst) -> tuple[Floats, float]:
    """Return each frame's sound that comes in short bursts, and the noise of all frames.

    That is what a frame's spectrum holds beyond the steady tones' and what switching them explains.
    Switching spreads a tone no more than a step does, 1 / (πd)² at d bins. How much less is read
    from the bins beside the strongest tone.

    Args:
        rows: A few channels, shape (channels, samples).
    """
    assert burst.loudest is not None
    hop, size = burst.hop, 2 * burst.hop
    frames = sliding_window_view(rows, size, axis=1)[:, ::hop]
    power = (np.abs(transform(frames * hann(size))) ** 2).mean(axis=0, dtype=np.float64)
    if power.shape[1] < size:
        power = np.concatenate([power, power[:, -2:0:-1]], axis=1)
    first = burst.loudest.start // hop
    steady = np.median(power[first : burst.loudest.stop // hop - 1], axis=0)
    lags = np.abs(np.fft.fftfreq(size))
    spread = 1 / (size * np.sin(np.pi * np.maximum(lags, 1 / size))) ** 2
    step = np.fft.irfft(np.fft.rfft(steady) * np.fft.rfft(spread), size)
    beside = (round(burst.frequency * size) + np.array([-3, -2, 2, 3])) % size
    abruptness = np.minimum((power[:, beside] / step[beside]).max(axis=1, keepdims=True), 1)
    # The margins cover tones that add in phase, and noise that is the same on all channels.
    excess = np.maximum(power - 4 * abruptness * step - 12 * steady, 0).sum(axis=1)
    return excess, float(np.median(steady)) * power.size


def loses_emission(emission: tuple[Floats, float], hop: int, weights: Floats) -> bool:
    """Say whether the gate takes a third or more of a `brief_emission`.

    `weights` is the power that the gate gives each sample, about 1 on average.
    """
    (excess, noise), shape = emission, hann(2 * hop)
    kept = sliding_window_view(weights, 2 * hop)[::hop] @ shape**2 / (shape @ shape)
    return bool(excess @ (1 - kept) > (excess @ kept + noise / 10) / 2)


def _transitions(amplitudes: Values, deviations: float) -> Mask | None:
    """Return the frames in which the tone changes, or None if it never sags or changes for good."""
    power = power_of(amplitudes)
    plateau = plateau_of(power)
    if not power.min() < SAG * plateau:
        return None
    on, frames = power > plateau / 2, np.arange(len(power))
    turn = np.angle(np.vdot(amplitudes[:-1] * on[:-1, None], amplitudes[1:]))
    still = amplitudes * np.exp(-1j * turn * frames).astype(np.complex64)[:, None]

    def change(reach: int) -> tuple[Floats, float, float]:
        ahead, behind = np.minimum(frames + reach, frames[-1]), np.maximum(frames - reach, 0)
        moved = power_of(still[ahead] - still[behind])
        within = moved[on & on[ahead] & on[behind]]
        usual = _median(within if len(within) else moved)
        return moved, usual, _median(np.abs(within - usual)) if len(within) else usual

    (near, usual, deviation), (far, _, _) = change(1), change(3)
    # A collapse passes within two frames, and so is in only one of the two differences. Half of a
    # change may lie before the block.
    least = max(usual + deviations * deviation, _LEAST_CHANGE * plateau)
    lasting = np.minimum(near, far) > least
    if not lasting.any():
        return None
    changing = lasting | (near > max(usual + _SETTLED * deviation, 1.5 * usual, 1e-12 * plateau))
    for first, last in _runs(changing):
        changing[first:last] = lasting[first:last].any()
    return np.asarray(changing)


def _level(power: Floats, plateau: float) -> bool:
    """Say whether a stretch holds the tone at a steady strength, unlike the top of a pulse."""
    low, high = np.sort(power)[[len(power) // 8, -1 - len(power) // 8]]
    return bool(low > max(plateau / 4, 0.6 * high))


def _median(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])


def _runs(mask: Mask) -> list[tuple[int, int]]:
    """Return the start and the stop of each run of True."""
    padded = np.concatenate([[False], mask, [False]])
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
