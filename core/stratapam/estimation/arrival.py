"""The parts of the model of one window. An element's spectrum is

    d = Σ_arrivals (a g H + leakage) + noise,

with a free complex amplitude a in each snapshot and bin, the Green's function g of a source near or
far, and an aberration H. Each optional part states its complexity: the nats that it takes to
describe its parameters, which its gain in log-likelihood has to exceed.
"""

from dataclasses import dataclass

import numpy as np

from stratapam.estimation.cached import cached
from stratapam.model.types import Floats, Indices, Phasors
from stratapam.propagation.far_field import FarField
from stratapam.propagation.plane_waves import PlaneWaves
from stratapam.propagation.protocol import Propagation


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Aberration:
    """How a wavefront differs from the model's; see `aberration`.

    Attributes:
        response: H, shape (bins, elements).
        delay: The seconds by which H lags at each element.
        measured: The same before smoothing, and `information` the inverse of its variance. None
            where the delays are no more than noise.
        freedom: The effective number of real parameters.
    """

    response: Phasors
    delay: Floats
    measured: Floats | None
    information: Floats
    complexity: float
    freedom: float


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Leakage:
    """What a source adds to the spectra because each element hears another stretch of it.

    Attributes:
        waves: Shape (snapshots, bins, elements).
        covariance: What not knowing it adds to that of the position, for noise of variance 1.
    """

    waves: Phasors
    covariance: Floats
    complexity: float
    freedom: float


@dataclass(frozen=True, eq=False)
class Arrival:
    """The sound of one source.

    Attributes:
        parameters: Its position, in the propagation's coordinates, and then γ; see `fit`.
    """

    propagation: Propagation | FarField
    parameters: Floats
    aberration: Aberration | None = None
    leakage: Leakage | None = None

    @property
    def far(self) -> bool:
        """Whether it comes from beyond the map."""
        return isinstance(self.propagation, FarField)

    @property
    def near(self) -> Propagation:
        """The map's own propagation, for an arrival that is not `far`."""
        assert not isinstance(self.propagation, FarField)
        return self.propagation

    @property
    def position(self) -> Floats:
        """Its coordinates."""
        return self.parameters[:-1]

    @cached
    def point(self) -> Floats:
        """x, y, z of its source."""
        if isinstance(self.propagation, (FarField, PlaneWaves)):
            return self.propagation.point(self.position)
        x, *y, z = self.position.tolist()
        return np.array([x, y[0] if y else 0.0, z])

    @cached
    def free(self) -> Indices:
        """The indices of the coordinates that are estimated."""
        low, high = self.propagation.bounds
        return np.asarray((low < high).nonzero()[0])

    @cached
    def steering(self) -> Phasors:
        """What its propagation's `steer` gives, without the aberration."""
        return self.propagation.steer(self.position)

    @cached
    def time(self) -> Floats:
        """Its `travel_time` T to each element."""
        return self.propagation.travel_time(self.position)

    @cached
    def gradient(self) -> Floats:
        """Its `delay_gradient` along the `free` axes."""
        return np.asarray(delay_gradient(self.steering, self.propagation.frequencies)[self.free])

    @property
    def mismatch(self) -> list[Aberration | Leakage]:
        """The optional parts that it has."""
        return [part for part in (self.aberration, self.leakage) if part is not None]

    def moved(self, step: Floats) -> "Arrival":
        """Return it with the `free` coordinates changed by `step`, within the bounds."""
        parameters = self.parameters.copy()
        parameters[self.free] += step
        low, high = self.propagation.bounds
        parameters[:-1] = np.minimum(np.maximum(parameters[:-1], low), high)
        return self.at(parameters)

    def at(self, parameters: Floats) -> "Arrival":
        """Return it with other `parameters`."""
        return Arrival(self.propagation, parameters, self.aberration, self.leakage)

    def having(self, **parts: Aberration | Leakage | None) -> "Arrival":
        """Return it with these optional parts, and with what was worked out for its position."""
        other = self.at(self.parameters)
        other.__dict__.update(self.__dict__, **parts)
        return other


def delay_gradient(steering: Phasors, frequencies: Floats) -> Floats:
    """Return ∂T/∂position at each element, up to a constant, shape (axes, elements)."""
    middle = len(frequencies) // 2
    g, slopes = steering[0, middle].astype(np.complex128), steering[1:, middle]
    power = g.real**2 + g.imag**2
    scale = 2 * np.pi * frequencies[middle] * (power + 1e-6 * power.max() + 1e-300)
    return np.asarray(-(slopes * g.conj()).imag / scale)
