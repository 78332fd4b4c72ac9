"""What the key of a cached kernel depends on."""

import pytest

from stratapam.beamforming.angular_spectrum import focusing
from stratapam.kernels import fft, lanes
from stratapam.kernels.cache import fingerprint
from stratapam.spectra import health


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (fft, "_odd_transform", fft._transform),
        (fft, "_radix3", fft._radix2),
        (focusing, "plus", lanes.minus),
        (lanes.Emitter, "read", lanes.Emitter.splat),
        (focusing, "WIDTH", 32),
    ],
)
def test_only_the_kernels_that_inline_a_change_get_a_new_key(monkeypatch, owner, name, value):
    user, other = focusing.focus_blocks.py_func, health._examine.py_func
    before = fingerprint(user), fingerprint(other)
    monkeypatch.setattr(owner, name, value)
    assert fingerprint(user) != before[0]
    assert fingerprint(other) == before[1]
