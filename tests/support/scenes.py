"""A small scene file: three line sources in water, from the Hankel function."""

import numpy as np
from scipy.special import hankel2


def write_scene(path, tabulated=True, **changes):
    """Write the scene and return its path. A change of None leaves that array out."""
    x, bins = (np.arange(64) - 31.5) * 0.6e-3, np.arange(185, 216)
    sources = np.array([[-0.0041, 0.02], [0.0013, 0.03], [0.0062, 0.02]])
    depths, offsets = np.array([0.02, 0.03]), np.arange(120) * 0.25e-3
    if tabulated:
        distance = np.hypot(offsets, depths[:, np.newaxis])
    else:
        distance = np.hypot(x - sources[:, :1], sources[:, 1:])
    arrays = {
        "element_x": x,
        "sources": sources,
        "sample_rate": 5e6,
        "samples": 1000,
        "frequency": 1e6,
        "bins": bins,
        "transfer": hankel2(0, 2 * np.pi * bins * 5e3 / 1500 * distance[..., np.newaxis]),
        "profile_z": [0.0],
        "sound_speed": [1500.0],
        **({"depths": depths, "offsets": offsets} if tabulated else {}),
    } | changes
    np.savez(path, **{name: value for name, value in arrays.items() if value is not None})
    return path
