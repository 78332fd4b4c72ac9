"""Two-dimensional fields by finite differences, with the reflections that a march leaves out."""

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import splu

import stratapam as sp

STEP = 0.15e-3
X, Z = np.arange(-130, 131) * STEP, np.arange(241) * STEP
ELEMENTS = X[2::4]
SOURCES = np.array([(0, 160), (-45, 190), (38, 215), (70, 150), (-20, 140)]) * STEP
_ABSORBER = 12


def _field(speed):
    return sp.SpeedField(X, Z, gaussian_filter(speed, 0.7))


def lens():
    """A fast elliptical lens off the axis and a slow one beside it, in water."""
    x, z = np.meshgrid(X, Z)
    fast = np.hypot((x - 4e-3) / 11e-3, (z - 9e-3) / 4e-3) < 1
    slow = np.hypot((x + 11e-3) / 6e-3, (z - 13e-3) / 3e-3) < 1
    return _field(1500.0 + 400 * fast - 120 * slow)


def skull(seed=0):
    """A curved shell, 4.5 to 7.5 mm thick: tables of 2800 m/s around a porous core."""
    x, z = np.meshgrid(X, Z)
    depth = 75e-3 - np.hypot(x - 3e-3, z - 80e-3)
    share = depth / (6e-3 + 1.5e-3 * np.sin(x / 6e-3))
    pores = gaussian_filter(np.random.default_rng(seed).standard_normal(x.shape), 3)
    bone = np.where(abs(share - 0.5) < 0.25, 2300 + 150 * pores / pores.std(), 2800)
    return _field(np.where(share < 0, 1500.0, np.where(share < 1, bone, 1540.0)))


def skull_behind_arc(seed=0, radius=40e-3):
    """A shell like `skull`, 3 to 5 mm thick, and x, y, z of a concave arc before it."""
    x, z = np.meshgrid(X, Z)
    depth = 50e-3 - np.hypot(x - 2e-3, z - 54e-3)
    share = depth / (4e-3 + 1e-3 * np.sin(x / 6e-3 + seed))
    pores = gaussian_filter(np.random.default_rng(seed).standard_normal(x.shape), 3)
    bone = np.where(abs(share - 0.5) < 0.25, 2300 + 150 * pores / pores.std(), 2800)
    medium = _field(np.where(share < 0, 1500.0, np.where(share < 1, bone, 1540.0)))
    rise = np.round((radius - np.sqrt(radius**2 - ELEMENTS**2)) / STEP) * STEP
    return medium, np.column_stack([ELEMENTS, 0 * ELEMENTS, rise])


def transfer(medium, frequency, elements=None):
    """Return the pressure (SOURCES, ELEMENTS) of sources of 1 Pa at 1 m, in NumPy's sign.

    `elements` gives x, y, z of other nodes to listen at.
    The scheme is the compact one of fourth order, inside a perfectly matched layer.
    """
    kh = 2 * np.pi * frequency * STEP / np.pad(medium.sound_speed, _ABSORBER, mode="edge")
    rows, columns = kh.shape
    down, across = _second_difference(rows), _second_difference(columns)
    laplacian = sparse.kronsum(across, down)
    mass = sparse.identity(kh.size) + laplacian / 12
    matrix = laplacian + sparse.kron(down, across) / 6 + mass @ sparse.diags(kh.ravel() ** 2)
    forcing = np.zeros((rows, columns, len(SOURCES)), complex)
    for n, (x, z) in enumerate(SOURCES):
        at = round(z / STEP) + _ABSORBER, round((x - X[0]) / STEP) + _ABSORBER
        forcing[(*at, n)] = np.sqrt(8 * np.pi * kh[at] / STEP)
    solver = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    field = solver.solve(mass @ forcing.reshape(kh.size, -1)).reshape(forcing.shape)
    if elements is not None:
        x, _, z = np.round((elements - [X[0], 0, 0]) / STEP).astype(int).T + _ABSORBER
        return field[z, x].T
    return field[_ABSORBER, _ABSORBER:-_ABSORBER][2::4].T


def _second_difference(size):
    def stretch(index):
        outside = np.maximum(abs(index - (size - 1) / 2) - (size - 1) / 2 + _ABSORBER, 0)
        return 1 - 5j * (outside / _ABSORBER) ** 2

    difference = sparse.diags([-1.0, 1.0], [-1, 0], shape=(size + 1, size))
    between = sparse.diags(1 / stretch(np.arange(size + 1) - 0.5))
    return -sparse.diags(1 / stretch(np.arange(size))) @ difference.T @ between @ difference
