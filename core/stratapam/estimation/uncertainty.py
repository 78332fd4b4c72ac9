"""The covariance of a position: from the noise, from the wavefront's errors and from the speed.

To first order, delays δ at the elements move a source by G δ, where G is the weighted least-squares
inverse of ∇T. A wrong overall speed gives δ = -T Δc/c. It leaves almost no residual, so its size
has to be stated. An aberration leaves all of itself but the part that moved the source. That part
is inferred from the rest, with δ as a Gaussian process whose variance, correlation length and white
part are averaged over their restricted likelihood.
"""

import numpy as np

from stratapam.estimation.arrival import delay_gradient
from stratapam.estimation.linear import complement, ridge_path
from stratapam.estimation.model import Model
from stratapam.estimation.subarrays import Subarrays
from stratapam.model.types import Floats

# Correlation lengths in apertures. A longer one would leave too little trace to be inferred.
_LENGTHS = np.geomspace(0.02, 0.3, 8)
# The variance of the smooth part over that of the white part.
_RATIOS = np.geomspace(1e-2, 1e7, 37)


def covariances(model: Model, chosen: list[int], speed_uncertainty: float) -> list[Floats]:
    """Return the covariance of each of the `chosen` arrivals, with zeros for fixed coordinates."""
    fit, size = model.fit, model.fit.parameters.shape[1]
    noise, out = _sandwich(model), []
    for k in chosen:
        arrival, own = fit.arrivals[k], slice(k * size, (k + 1) * size - 1)
        covariance = noise[own, own] * (model.excess[k] if model.structured else 1)
        if arrival.leakage is not None:
            covariance += arrival.leakage.covariance * model.noise * model.data.correlation[1]
        if arrival.aberration is not None:
            # Its parameters have taken up noise that the sandwich would have seen.
            formal = fit.inverse[own, own] * model.noise * model.data.correlation[1] / 2
            covariance = max(covariance, formal, key=np.trace)
        measured = None if arrival.aberration is None else arrival.aberration.measured
        if (speed_uncertainty or measured is not None) and len(arrival.free):
            propagation, free = arrival.propagation, np.ix_(arrival.free, arrival.free)
            gradient = delay_gradient(fit.steering[k], propagation.frequencies)[arrival.free]
            weights = np.abs(fit.vectors(k)[len(propagation.frequencies) // 2]) ** 2
            influence = _influence(gradient, weights.astype(np.float64))
            speed = speed_uncertainty * arrival.time
            shift = influence @ speed
            covariance[free] += np.outer(shift, shift)
            if arrival.aberration is not None and measured is not None:
                information, subarrays = arrival.aberration.information, model.data.subarrays
                covariance[free] += from_delays(measured, information, gradient, speed, subarrays)
        out.append(covariance)
    return out


def _sandwich(model: Model) -> Floats:
    """Return the covariance of all parameters, with each element as one observation.

    It holds for noise that differs between elements and bins, or is shared between bins by a taper.
    """
    fit, live = model.fit, model.data.fitter.count
    influence = fit.inverse @ fit.scores
    # The fit has already bent toward the noise, which leaves the residual too small.
    fitted = len(fit.parameters) + fit.parameters.size / (2 * fit.residual_energy.size)
    return np.asarray(influence @ influence.T * (live / max(1.0, live - fitted - 1)))


def _influence(gradient: Floats, weights: Floats) -> Floats:
    """Return G, shape (axes, elements). A delay that all elements share moves nothing."""
    centred = gradient - (gradient @ weights / weights.sum())[:, None]
    weighted = centred * weights
    curvature = weighted @ centred.T
    return np.linalg.solve(curvature + np.diag(1e-12 * curvature.diagonal() + 1e-300), weighted)


def from_delays(
    delay: Floats, information: Floats, gradient: Floats, speed: Floats, subarrays: Subarrays
) -> Floats:
    """Return the covariance of G δ beyond the noise's share, from the delays that are left.

    `speed` holds the delays of one standard deviation in the speed, which count as noise here.
    """
    members = subarrays.node_members.real.T * information
    weights = members.sum(axis=1)
    heard = weights > 1e-6 * weights.max()
    means, weights = members[heard] / weights[heard, None], weights[heard]
    delay, gradient, root = means @ delay, gradient @ means.T, np.sqrt(weights)
    if len(delay) < len(gradient) + 3:
        return np.zeros((len(gradient),) * 2)
    influence = _influence(gradient, weights)
    # Contrasts that no move of the source changes, scaled so that noise has variance 1.
    patterns = np.vstack([gradient, np.ones(len(root))]) * root
    contrasts = complement(patterns) * root
    trace = contrasts @ (means @ speed)
    size = trace @ trace + 1e-300
    contrasts -= np.outer(trace, trace @ contrasts) * ((1 - (1 + size) ** -0.5) / size)
    distances = subarrays.distances[heard][:, heard] / subarrays.distances.max()
    # Correlations that would be subnormal numbers are slow to compute, and to compute with.
    kernels = np.exp(np.maximum(distances**2 * (-0.5 / _LENGTHS[:, None, None] ** 2), -40))
    kernels /= weights.mean()
    # Shape (lengths, ratios). The white part is profiled out, and is at least the noise.
    squares, volume = ridge_path(contrasts @ kernels @ contrasts.T, contrasts @ delay, _RATIOS)
    misfit = squares / len(contrasts)
    white = np.maximum(misfit, 1)
    nats = (volume + len(contrasts) * (np.log(white) + misfit / white)) / 2
    posterior = np.exp(nats.min() - nats)
    posterior /= posterior.sum()
    smooth = kernels.T @ ((posterior * white) @ _RATIOS)
    rough = float((posterior * (white - 1)).sum()) / weights
    return np.asarray(influence @ (smooth + np.diag(rough)) @ influence.T)
