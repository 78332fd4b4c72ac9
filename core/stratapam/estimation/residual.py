"""The compiled look at a residual: is it noise, or is there order in it beside an arrival?"""

import numpy as np
from numpy.typing import NDArray

from stratapam.kernels.compiled import compiled
from stratapam.model.types import Floats, Indices, Phasors, Singles


@compiled
def residual_ratios(
    steering: Phasors,
    shading: Singles,
    amplitudes: Phasors,
    residual: Phasors,
    labels: Indices,
    floor: float,
    beams: NDArray[np.complex128],
    sums: Phasors,
    out: Floats,
) -> None:
    """Write three powers of the residual r for each arrival, over what white noise would give.

    With the terms u = g* r, out[0] is Σ_sub-arrays |Σ u|² over Σ |u|², as a mean over the cells,
    and out[1] the same as a ratio of sums. out[2] is Σ_elements |Σ_cells a* u|² over its mean.

    Args:
        steering, shading, amplitudes, residual: As in `projection.project`.
        labels: Each element's sub-array.
        floor: A variance that is added to the residual's.
        beams, sums: Room for a value for each sub-array, and for each element.
    """
    snapshots, bins, elements = residual.shape
    for k in range(len(shading)):
        total = square = shared = 1e-100
        for p in range(len(beams)):
            beams[p] = 0
        for n in range(elements):
            g = steering[k, 0, bins // 2, n]
            weight = np.float64((g.real**2 + g.imag**2) * shading[k, n] ** 2)
            total, square, sums[n] = total + weight, square + weight * weight, 0
            beams[labels[n]] += weight
        for p in range(len(beams)):
            shared += beams[p].real ** 2
        # The fit has taken out the sum over all elements, which lowers the beams more.
        kept = (total * total - shared) / (total * total * (1 + 1e-6) - square) + 1e-6
        ratios = found_sum = white_sum = power = 1e-100
        for s in range(snapshots):
            for b in range(bins):
                a, white, found = amplitudes[k, s, b].conjugate(), floor * total, 0.0
                for p in range(len(beams)):
                    beams[p] = 0
                for n in range(elements):
                    u = steering[k, 0, b, n].conjugate() * residual[s, b, n] * shading[k, n]
                    white += u.real**2 + u.imag**2
                    beams[labels[n]] += u
                    sums[n] += a * u
                for p in range(len(beams)):
                    found += beams[p].real ** 2 + beams[p].imag ** 2
                found = found / kept + floor * total
                ratios, power = ratios + found / white, power + a.real**2 + a.imag**2
                found_sum, white_sum = found_sum + found, white_sum + white
        own = 0.0
        for n in range(elements):
            own += sums[n].real ** 2 + sums[n].imag ** 2
        out[0, k], out[1, k] = ratios / (snapshots * bins), found_sum / white_sum
        out[2, k] = own * snapshots * bins / (power * white_sum)
