"""The Green's function of any speed field for any array, from first-arrival travel times.

The eikonal equation |∇T| = 1/c is solved from each element by fast sweeping. It is factored as
T = R s, with R the straight distance, so the mean slowness s is smooth at the element and exact in
a uniform medium (Fomel, Luo and Zhao, J. Comput. Phys. 228, 2009). The amplitude follows the ray
tube, so a head wave counts for little. Diffraction and the loss at a wall are left out.
"""

import math

import numpy as np
import scipy.ndimage
import scipy.spatial

from stratapam.errors import InputError
from stratapam.kernels import workers
from stratapam.kernels.compiled import compiled, helper
from stratapam.model.media import Profile, SpeedField
from stratapam.model.problem import Problem, grid_points
from stratapam.model.types import Floats, Indices, Singles
from stratapam.propagation.paths import SinglePath
from stratapam.propagation.split_step.medium import CellAverages

# Steps of the solver's lattice in a plane and in a volume, and of the table, in wavelengths.
_STEPS, _KEPT_STEP = {2: 1 / 12, 3: 1 / 6}, 1 / 2
# A first arrival threads through fast detail that a wave averages over, so a porous skull draws
# sources toward the array. The slowness is blurred by this standard deviation, in wavelengths.
# Against finite differences no blur left over half a wavelength of bias, and a third softened
# the shell's faces enough to misplace sources that are heard near the critical angle.
_BLUR = 1 / 5
# The lattice is coarsened to this many nodes, alone and times the elements: about a minute's work.
_MOST_NODES, _MOST_WORK = 2**22, 2**28
# And the table to this many values.
_MOST_KEPT = 2**24
# Each round sweeps once in every diagonal direction. A first arrival seldom needs more than two.
_MOST_ROUNDS = 6
# Wavelengths of path that a last round may still change.
_SETTLED = 2e-3
# A ray tube ends on this many elements. Rays overstate both a shadow and a focus, so A is bounded.
_TUBE, _SPREADING = 5, (0.05, 1.5)


class Eikonal(SinglePath):
    """A `Propagation` by travel times. It says what it will take, and `solve` then fills it.

    Attributes:
        table: s in s/m around the map, shape (z, y, x, elements).
        spreading: A over that of a uniform medium, likewise.
    """

    table: Singles
    spreading: Singles

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, 2 * problem.wavelength)
        medium, count = problem.medium, len(self.elements)
        self._free = np.array([True, len(problem.axes) == 3, True])
        if isinstance(medium, SpeedField) and medium.y is not None and not self._free[1]:
            raise InputError(
                "medium: got a speed field with a y axis for a map in (x, z); give the plane that "
                "the array sees, with shape (z, x), or give the grid a y"
            )
        mapped = self.bounds if self._free[1] else np.insert(self.bounds, 1, 0, axis=1)
        corners = np.vstack([mapped, self.elements])
        # The margin leaves room for rays that bow outward.
        margin = (2 * self.wavelength + np.ptp(corners, axis=0).max() / 20) * self._free
        self._origin, size = corners.min(axis=0) - margin, np.ptp(corners, axis=0) + 2 * margin
        axes = np.count_nonzero(self._free)
        coarsest = (size[self._free].prod() / min(_MOST_NODES, _MOST_WORK / count)) ** (1 / axes)
        self._step = float(max(_STEPS[len(problem.axes)] * self.wavelength, coarsest))
        self._shape = np.ceil(size / self._step).astype(int) + 1
        first = np.floor((mapped[0] - self._origin) / self._step).astype(int)
        cells = np.ceil((mapped[1] - self._origin) / self._step).astype(int) - first
        least = ((cells + 1.0).prod() * count / _MOST_KEPT) ** (1 / axes)
        stride = max(round(_KEPT_STEP * self.wavelength / self._step), math.ceil(least))
        self._kept = [
            np.linspace(a, a + max(n, free), math.ceil(max(n, free) / stride) + 1)
            for a, n, free in zip(first, cells, self._free, strict=True)
        ]
        self.nbytes = 8 * count * math.prod(map(len, self._kept))
        self.scratch = 8 * (2 + workers.threads()) * int(self._shape.prod())
        if self._step > 0.75 * self.wavelength:
            self.warnings = (
                f"travel times are found on a lattice of {self._step / self.wavelength:.2g} "
                "wavelengths, so finer detail of the speed field is averaged and positions behind "
                "it are less sure; a lower band or fewer elements makes it finer",
            )

    def solve(self) -> None:
        """Fill `table`."""
        nodes = zip(self._origin, self._shape, strict=True)
        x, y, z = (first + self._step * np.arange(count) for first, count in nodes)
        slowness = _slowness(self.problem.medium, [x, y] if self._free[1] else [x], z)
        blur = _BLUR * self.wavelength / self._step
        slowness = scipy.ndimage.gaussian_filter(slowness, blur, mode="nearest")
        kept = grid_points(self._kept).T[::-1]
        self.table = np.empty((*map(len, self._kept[::-1]), len(self.elements)), np.float32)
        settled = _SETTLED / self.frequencies[-1] / self._step

        def work(start: int, stop: int) -> None:
            for n in range(start, stop):
                source = (self.elements[n] - self._origin)[::-1] / self._step
                mean = mean_slowness(slowness, source, settled)
                found = scipy.ndimage.map_coordinates(mean, kept, order=1, mode="nearest")
                self.table[..., n] = found.reshape(self.table.shape[:3])

        workers.share(work, len(self.elements), len(self.elements))
        self.spreading = np.empty_like(self.table)
        points = self._origin + self._step * grid_points(self._kept)
        count = min(_TUBE, len(self.elements))
        for n, tube in enumerate(
            scipy.spatial.KDTree(self.elements).query(self.elements, count)[1]
        ):
            bent = self._interpolated(self.table, points, tube)[1:4].T
            straight = points - self.elements[tube, None]
            # The power that a source sends to some elements goes as the angle that their rays span.
            ratio = ((_span(bent) + 1e-9) / (_span(straight) + 1e-9)).reshape(self.table.shape[:3])
            size = ratio ** ((len(self.problem.axes) - 1) / 2)
            smooth = scipy.ndimage.gaussian_filter(size.clip(*_SPREADING), 1, mode="nearest")
            self.spreading[..., n] = smooth

    def trace(self, points: Floats, chosen: Indices) -> Floats:
        """Return T, its gradient and both amplitudes, shape (6, points, chosen elements)."""
        found = self._interpolated(self.table, points, chosen)
        # In place of T = R s, this gives R times the factor on A.
        found[4:] *= np.abs(self._interpolated(self.spreading, points, chosen)[0]) * found[5] + 1e-9
        return found

    def _interpolated(self, table: Singles, points: Floats, chosen: Indices) -> Floats:
        out = np.empty((6, len(points), len(chosen)))
        first = self._origin + self._step * np.array([axis[0] for axis in self._kept])
        steps = self._step * np.array([np.ptp(axis[:2]) or 1.0 for axis in self._kept])
        places = np.array(points, np.float64, order="C"), self.elements[chosen]
        _trilinear(table, first, steps, self.nearest, np.array(chosen), *places, out)
        return out


def mean_slowness(slowness: Floats, source: Floats, settled: float) -> Floats:
    """Return T/R on a lattice of unit steps, from the `source` at these fractional indices.

    Sweeps end once no T changes by more than `settled`.
    """
    mean = np.full(slowness.shape, np.inf)
    around = tuple(slice(math.floor(at), math.floor(at) + 2) for at in source)
    mean[around] = (slowness[around] + slowness[around].mean()) / 2
    for _ in range(_MOST_ROUNDS):
        if _sweep(slowness, np.array(source), mean) <= settled:
            break
    return mean


def _span(vectors: Floats) -> Floats:
    """Return the RMS angle among directions of shape (rays, points, 3), at each point."""
    unit = vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)
    return np.asarray(np.sqrt(unit.var(axis=0).sum(axis=-1)))


def _slowness(medium: Profile | SpeedField, lateral: list[Floats], z: Floats) -> Floats:
    """Return the mean of 1/c over each node's cell, shape (z, y, x)."""
    cells, half = CellAverages(medium, lateral), (z[1] - z[0]) / 2
    out = np.empty((len(z), len(lateral[1]) if lateral[1:] else 1, len(lateral[0])))
    for plane, depth in zip(out, z.tolist(), strict=True):
        plane[:] = cells.between(depth - half, depth + half)[1]
    return out


@helper
def _upwind(before: float, after: float, offset: float, square: float) -> tuple[float, float]:
    """Return a and v, for which ∂T/∂axis = a (s - v) from the earlier neighbour along one axis.

    `before` and `after` are the neighbours' s, `offset` is from the source, and `square` is R².
    """
    earlier = before * before * (square - 2 * offset + 1) < after * after * (
        square + 2 * offset + 1
    )
    total = square + offset if earlier else square - offset
    if total <= 0:
        return 0.0, np.inf
    return total * total / square, (before if earlier else after) * square / total


@helper
def _root(a: float, b: float, c: float) -> float:
    """Return the greater root of a s² - 2 b s + c."""
    return (b + math.sqrt(max(b * b - a * c, 0.0))) / a


@compiled
def _sweep(slowness: Floats, source: Floats, mean: Floats) -> float:
    """Lower `mean` by one round of Gauss-Seidel sweeps, and return the largest change of T."""
    nz, ny, nx = slowness.shape
    change = 0.0
    for turn in range(8 if ny > 1 else 4):
        for step_z in range(nz):
            k = nz - 1 - step_z if turn & 1 else step_z
            for step_y in range(ny):
                j = ny - 1 - step_y if turn & 4 else step_y
                for step_x in range(nx):
                    i = nx - 1 - step_x if turn & 2 else step_x
                    dz, dy, dx = k - source[0], j - source[1], i - source[2]
                    if max(abs(dz), abs(dy), abs(dx)) < 1:
                        continue
                    square = dx * dx + dy * dy + dz * dz
                    before = mean[k, j, i - 1] if i else np.inf
                    a, u = _upwind(before, mean[k, j, i + 1] if i < nx - 1 else np.inf, dx, square)
                    before = mean[k - 1, j, i] if k else np.inf
                    b, v = _upwind(before, mean[k + 1, j, i] if k < nz - 1 else np.inf, dz, square)
                    before = mean[k, j - 1, i] if j else np.inf
                    c, w = _upwind(before, mean[k, j + 1, i] if j < ny - 1 else np.inf, dy, square)
                    # Godunov's rule: axes join in the order of their v, while s is above it.
                    if v < u:
                        a, u, b, v = b, v, a, u
                    if w < v:
                        b, v, c, w = c, w, b, v
                    if v < u:
                        a, u, b, v = b, v, a, u
                    if u == np.inf:
                        continue
                    v, w, own = v - u, w - u, slowness[k, j, i]
                    s = own / math.sqrt(a)
                    if s > v:
                        s = _root(a + b, b * v, b * v * v - own * own)
                        if s > w:
                            s = _root(a + b + c, b * v + c * w, b * v * v + c * w * w - own * own)
                    if u + s < mean[k, j, i]:
                        change = max(change, (mean[k, j, i] - u - s) ** 2 * square)
                        mean[k, j, i] = u + s
    return math.sqrt(change)


@compiled
def _trilinear(
    table: Singles,
    first: Floats,
    steps: Floats,
    nearest: float,
    chosen: Indices,
    points: Floats,
    elements: Floats,
    out: Floats,
) -> None:
    nz, ny, nx, _ = table.shape
    for m in range(len(points)):
        u, v = (points[m, 0] - first[0]) / steps[0], (points[m, 1] - first[1]) / steps[1]
        w = (points[m, 2] - first[2]) / steps[2]
        i, j = max(min(int(u), nx - 2), 0), max(min(int(v), ny - 2), 0)
        k = max(min(int(w), nz - 2), 0)
        for n in range(len(chosen)):
            mean = by_x = by_y = by_z = 0.0
            for corner in range(8):
                right, back, low = corner & 1, corner >> 1 & 1, corner >> 2
                value = table[k + low, min(j + back, ny - 1), i + right, chosen[n]]
                a, b = u - i if right else 1 - u + i, v - j if back else 1 - v + j
                c = w - k if low else 1 - w + k
                mean += a * b * c * value
                by_x += (2 * right - 1) * b * c * value / steps[0]
                by_y += (2 * back - 1) * a * c * value / steps[1]
                by_z += (2 * low - 1) * a * b * value / steps[2]
            dx, dy = points[m, 0] - elements[n, 0], points[m, 1] - elements[n, 1]
            dz = points[m, 2] - elements[n, 2]
            straight = math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-100
            out[0, m, n], out[1, m, n] = mean * straight, mean * dx / straight + straight * by_x
            out[2, m, n] = mean * dy / straight + straight * by_y
            out[3, m, n] = mean * dz / straight + straight * by_z
            out[5, m, n] = 1 / max(straight, nearest)
            out[4, m, n] = math.sqrt(out[5, m, n])
