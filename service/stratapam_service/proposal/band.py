"""The band in which neighbouring sensors hear the same sound."""

from collections.abc import Iterator

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.special import gammaincc

from stratapam.formats import Recording
from stratapam.model.types import Floats

PIECE = 1024
"""The most samples in a piece. A window as long has bins in any band that is proposed."""
_PIECES = 200  # at most, spread over the recording
_SENSORS = 256  # at most
_RANGE = 10**-1.5  # of the peak's power, at the band's edges
_FALSE_ALARM = 1e-3  # that independent noise gives a band


def coherent_band(
    recording: Recording, points: Floats | None, lowest: float
) -> tuple[float, float] | None:
    """Return the band in Hz around the strongest coherent sound above `lowest`, if there is one.

    Cross-spectra between each sensor and its nearest neighbour are averaged over K pieces. For
    independent noise a pair's squared coherence follows Beta(1, K - 1), so the sum over M pairs is
    close to Gamma(M) / K. The band grows from the strongest bin that noise cannot explain, over
    those within 15 dB of it that noise gives less than one time in 20. Without `points`, adjacent
    channels are paired.
    """
    rate, longest = recording.sample_rate or 1.0, max(b - a for a, b, _ in recording.segments)
    total = sum(b - a for a, b, _ in recording.segments)
    length = min(PIECE, longest, total // 16)
    if length < 16 or recording.channels < 2:
        return None
    pairs = _neighbours(recording.channels, points)
    used = np.unique(pairs)
    first, second = np.searchsorted(used, pairs)
    cross, power = np.zeros((length, len(first)), complex), np.zeros((length, len(used)))
    pieces = 0
    for start in _starts(recording, length):
        block = recording.read(start, start + length)[:, used].astype(complex)
        block = np.nan_to_num(block, posinf=0, neginf=0)
        block = (block - block.mean(axis=0)) * np.hanning(length)[:, np.newaxis]
        spectra = scipy.fft.fftshift(scipy.fft.fft(block, axis=0), axes=0)
        cross += spectra[:, first] * spectra[:, second].conj()
        power += abs(spectra) ** 2
        pieces += 1
    coherence = abs(cross) ** 2 / np.maximum(power[:, first] * power[:, second], 1e-300)
    offsets = scipy.fft.fftshift(scipy.fft.fftfreq(length, 1 / rate))
    frequencies, step = offsets + (recording.carrier or 0), rate / length
    usable = (frequencies >= max(lowest, 3 * step)) & (abs(offsets) <= 0.45 * rate)
    chance = gammaincc(len(first), pieces * coherence.sum(axis=1))
    shared = np.median(abs(cross), axis=1) * usable
    certain = shared * (chance < _FALSE_ALARM / length)
    if not certain.any():
        return None
    likely = (shared >= _RANGE * certain.max()) & (chance < 0.05)
    runs, _ = ndimage.label(likely | ndimage.binary_closing(likely))
    band = frequencies[runs == runs[certain.argmax()]]
    return float(band[0] - step / 2), float(band[-1] + step / 2)


def _neighbours(channels: int, points: Floats | None) -> NDArray[np.intp]:
    """Return distinct pairs of channels, as (2, pairs)."""
    own = np.arange(channels)[:: channels // (_SENSORS + 1) + 1]
    nearest = abs(own - 1) if points is None else KDTree(points).query(points[own], k=2)[1][:, 1]
    pairs = np.unique(np.sort([own, nearest], axis=0), axis=1)
    return np.asarray(pairs[:, pairs[0] != pairs[1]])


def _starts(recording: Recording, length: int) -> Iterator[int]:
    """Yield the first samples of pieces that do not overlap, evenly spread."""
    spans = [range(a, b - length + 1, length) for a, b, _ in recording.segments]
    stride, skip = (sum(map(len, spans)) - 1) // _PIECES + 1, 0
    for span in spans:
        yield from span[skip::stride]
        skip = (skip - len(span)) % stride
