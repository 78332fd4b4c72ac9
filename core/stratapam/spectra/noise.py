"""The noise model: how loud the noise is in each bin, and the whitening that levels it.

Spectra have shape (snapshots, bins, elements).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stratapam.model.types import Phasors, Singles

# Bins to a median. Chosen, not derived: in fewer, a tone's main lobe would move the median; more
# would follow a sloping spectrum less closely.
_RUN = 32
# What lies over 30 dB under the loudest bin of a clean recording is leakage, which focuses wrongly
# if it is raised. A higher limit would leave steeply coloured noise unlevelled.
_DYNAMIC_RANGE = 1e-3


@dataclass(frozen=True, slots=True, eq=False)
class NoiseModel:
    """Noise that is uncorrelated between elements and whose power varies smoothly with frequency.

    Attributes:
        factors: For each bin, √(least noise power / this bin's noise power), shape (bins,).
            None if the noise is taken as white.
    """

    factors: Singles | None = None

    @classmethod
    def estimate(cls, spectra: Phasors) -> Self:
        """Interpolate the median power of runs of bins, so that a tone keeps its weight.

        A band of fewer than two runs is taken as white.
        """
        runs = spectra.shape[1] // _RUN
        if runs < 2:
            return cls()
        power = bin_power(spectra)
        medians = np.partition(power[: runs * _RUN].reshape(runs, _RUN), _RUN // 2)[:, _RUN // 2]
        floor = np.log(np.maximum(medians, _DYNAMIC_RANGE * power.max() + 1e-30))
        smooth = np.interp(np.arange(len(power)), (np.arange(runs) + 0.5) * _RUN, floor)
        return cls(np.asarray(np.exp((smooth.min() - smooth) / 2), np.float32))

    def whiten(self, values: Phasors) -> Phasors:
        """Scale spectra or steering vectors of shape (..., bins, elements) by `factors`.

        In white noise the result is `values` itself, not a copy.
        """
        return values if self.factors is None else values * self.factors[:, None]


def bin_power(spectra: Phasors) -> Singles:
    """Return Σ |d|² over snapshots and elements, shape (bins,)."""
    parts = spectra.view(np.float32)
    return np.asarray(np.einsum("sbn,sbn->b", parts, parts))
