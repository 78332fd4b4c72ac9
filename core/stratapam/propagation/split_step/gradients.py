"""Marching ∇g for only some bins. g is marched for all, and ∇g / (ω g) differs little."""

import numpy as np

from stratapam.model.types import Floats, Indices, Phasors

# Bins within this fraction of each other may share. Over it, paths that differ by two periods turn
# by 0.2 rad against each other.
NEIGHBOURS = 0.015


def donors(omega: Floats, axes: int) -> Indices:
    """Return the bin from which each takes its derivative along each axis, shape (axes, bins)."""
    own = np.arange(len(omega))
    found = np.tile(own, (axes, 1))
    if axes == 2:
        # A line's bins are marched side by side, so they save only by taking turns.
        if len(omega) > 1 and (np.diff(omega) <= NEIGHBOURS * omega[:-1]).all():
            found[1 - own % 2, own] = np.abs(own - 1)
        return found
    start = 0
    while start < len(omega):
        middle = np.searchsorted(omega, omega[start] * (1 + NEIGHBOURS), "right") - 1
        stop = int(np.searchsorted(omega, omega[middle] * (1 + NEIGHBOURS), "right"))
        found[:, start:stop], start = (start + stop) // 2, stop
    return found


def marched_rows(donors: Indices, bins: slice) -> Indices:
    """Return which of g and its derivatives each of a sheet's `bins` needs, shape (rows, bins)."""
    own = np.arange(donors.shape[1])[bins]
    needed = np.vstack([own, donors[:, bins]]) == own
    return np.nonzero(needed.T)[1].reshape(len(own), -1).T


def share(fields: Phasors, donors: Indices, omega: Floats) -> None:
    """Fill in the derivatives that were not marched. `fields` is (1 + axes, bins, elements)."""
    axis, taker = np.nonzero(donors != np.arange(len(omega)))
    donor = donors[axis, taker]
    value = fields[0, donor]
    power = value.real**2 + value.imag**2
    power += 1e-3 * power.mean(axis=1, keepdims=True) + 1e-30
    scale = (omega[taker] / omega[donor]).astype(np.float32)[:, np.newaxis] / power
    fields[1 + axis, taker] = fields[1 + axis, donor] * value.conj() * fields[0, taker] * scale
