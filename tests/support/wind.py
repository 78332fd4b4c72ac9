"""Sound in moving air, made without the library: a closed form, and rays by an ODE solver."""

import numpy as np
from scipy.integrate import solve_ivp

RATE, SAMPLES, LOW, HIGH, SPEED = 8000, 512, 1000, 2000, 343.0
WAVELENGTH = SPEED / 1500


def convected(source, elements, flow):
    """Return T and A in a uniform flow: sound spreads from a centre that drifts with the air."""
    offsets, flow = elements - source, np.append(flow, 0)
    along, spare = offsets @ flow, SPEED**2 - flow @ flow
    root = np.sqrt(along**2 + spare * (offsets**2).sum(axis=1))
    return (root - along) / spare, SPEED / root


def traced(source, elements, air):
    """Return T of the ray to each element. `air(z)` gives c, u_x and u_y, shape (3, ...)."""

    def ends(launch):
        """Follow rays whose first wave normal times their duration is `launch`, shape (3, n)."""
        time = np.linalg.norm(launch, axis=0)
        c, *flow = air(source[2])
        slowness = launch / (c * time + np.array(flow) @ launch[:2])

        def rates(_, state):
            *_, z, vertical = state.reshape(4, -1)
            s = np.vstack([slowness[:2], vertical])
            size, here = np.linalg.norm(s, axis=0), air(z)
            change = (air(z + 1e-5) - air(z - 1e-5)) / 2e-5
            velocity = here[0] * s / size + np.vstack([here[1:], 0 * z])
            turning = -change[0] * size - (change[1:] * s[:2]).sum(axis=0)
            return (np.vstack([velocity, turning]) * time).ravel()

        start = np.vstack([np.outer(source, np.ones(len(time))), slowness[2]])
        end = solve_ivp(rates, (0, 1), start.ravel(), "DOP853", rtol=1e-8, atol=1e-11).y[:, -1]
        return end.reshape(4, -1)[:3]

    launch, step = (elements - source).T / SPEED, 1e-8
    for _ in range(12):
        tried = np.hstack([launch, *(launch + step * unit[:, None] for unit in np.eye(3))])
        here, *moved = np.split(ends(tried), 4, axis=1)
        miss = elements.T - here
        if np.abs(miss).max() < 1e-5:
            return np.linalg.norm(launch, axis=0)
        jacobian = (np.array(moved) - here).T / step
        launch = launch + np.linalg.solve(jacobian, miss.T[..., None])[..., 0].T
    raise AssertionError("the reference rays did not reach the elements")


def heard(time, amplitude, rng):
    """Return a block of band-limited noise with these delays, 10 dB over white noise."""
    f = np.fft.rfftfreq(4 * SAMPLES, 1 / RATE)[:, None]
    signal = (rng.normal(size=f.shape) + 1j * rng.normal(size=f.shape)) * (f >= LOW) * (f <= HIGH)
    delayed = amplitude * np.exp(-2j * np.pi * f * (time - time.min()))
    block = np.fft.irfft(signal * delayed, axis=0)[:SAMPLES]
    return block / block.std() + rng.normal(size=block.shape) * 10**-0.5
