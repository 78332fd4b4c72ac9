"""Positions against closed forms, for every geometry and kind of channel."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import brentq

import stratapam as sp
from stratapam.beamforming.angular_spectrum import focusing
from stratapam.estimation import newton, projection
from stratapam.estimation.arrival import Arrival
from stratapam.estimation.fit import Fitter
from stratapam.propagation import rays, stratified
from stratapam.spectra import analyser, health
from tests.support import fields
from tests.support.fields import FREQUENCY, LINE, RATE, SAMPLES, SPEED, error, spherical, tone

SOURCE = (0.00371, 0.02643)
BLOCK = tone(spherical(LINE, SOURCE))


def only(pam):
    assert len(pam.sources) == 1
    return pam.sources[0]


@pytest.mark.parametrize("field", [fields.cylindrical, spherical])
def test_line_array_in_a_uniform_medium(field):
    mapper = fields.mapper()
    for position in np.random.default_rng(0).uniform((-0.014, 0.009), (0.014, 0.049), (25, 2)):
        assert error(only(mapper.map(tone(field(LINE, position)))), position) < 0.02


@pytest.mark.parametrize("slope", [5000, -4000])
@pytest.mark.parametrize("array", [sp.Array.planar((32, 32), 0.7e-3), fields.spiral(128, 0.015)])
def test_volume_in_a_linear_gradient(array, slope):
    medium = sp.Profile([0, 0.06], [SPEED, SPEED + 0.06 * slope])
    grid = sp.Grid(x=(-0.008, 0.008), y=(-0.008, 0.008), z=(0.01, 0.04), step=1e-3)
    mapper = fields.mapper(array=array, medium=medium, grid=grid)
    for position in np.random.default_rng(0).uniform((-7, -7, 11), (7, 7, 39), (8, 3)) / 1000:
        pressure = fields.gradient(array, position, slope)
        assert error(only(mapper.map(tone(pressure))), position) < 0.01


def test_layers_against_snells_law():
    thickness, speeds = np.array([0.01, 0.006, 0.016]), np.array([SPEED, 2400, 1450])

    def time(offset):
        def lengths(p):
            return thickness / np.sqrt(1 - (p * speeds) ** 2)

        p = brentq(lambda p: p * lengths(p) @ speeds - offset, 0, (1 - 1e-12) / speeds.max())
        return lengths(p) @ (1 / speeds)

    medium = sp.Profile([0, 0.01, 0.01, 0.016, 0.016, 0.05], speeds.repeat(2))
    block = tone(np.exp(-2j * np.pi * FREQUENCY * np.array([time(abs(x - 0.004)) for x in LINE.x])))
    assert error(only(fields.mapper(medium=medium).map(block)), (0.004, 0.032)) < 0.02
    assert error(fields.mapper().map(block).sources[0], (0.004, 0.032)) > 0.5


def test_an_array_below_the_surface_that_looks_up():
    sea = sp.Profile([0, 0.1, 0.2], [SPEED + 400, SPEED, SPEED + 900])
    block = tone(fields.gradient(LINE, SOURCE, 4000))
    assert (
        error(only(fields.mapper(medium=sea.seen_from(0.1, reverse=True)).map(block)), SOURCE)
        < 0.02
    )
    block = tone(fields.gradient(LINE, SOURCE, 9000))
    assert error(only(fields.mapper(medium=sea.seen_from(0.1)).map(block)), SOURCE) < 0.02


def test_position_does_not_depend_on_the_step():
    block = BLOCK + np.random.default_rng(0).normal(0, 60, BLOCK.shape)
    grids = [sp.Grid(x=(-0.015, 0.015), z=(0.008, 0.05), step=step) for step in (1e-4, 0.007)]
    fine, coarse = (only(fields.mapper(grid=grid).map(block)) for grid in grids)
    assert fine == coarse


def test_a_single_plane_has_no_error_along_z():
    array, position = fields.spiral(56, 0.005), (0.004, -0.011, 0.05)
    grid = sp.Grid(x=(-0.02, 0.02), y=(-0.02, 0.02), z=(0.05, 0.05))
    source = only(fields.mapper(array=array, grid=grid).map(tone(spherical(array, position))))
    assert error(source, position) < 0.01
    assert source.sigma_z is None
    assert not source.edge


@pytest.mark.parametrize(
    "array",
    [
        sp.Array(np.random.default_rng(3).uniform(-0.02, 0.02, 24)),
        sp.Array(LINE.x + 0.008),
        sp.Array(np.column_stack([LINE.x, 0 * LINE.x])),
        sp.Array.linear(32, 1.5e-3),
        sp.Array.linear(24, 4.5e-3),
    ],
    ids=["irregular", "off centre", "with a y of 0", "pitch 1", "pitch 3"],
)
def test_any_line_and_no_grating_lobe(array):
    mapper = fields.mapper(array=array)
    for position in np.random.default_rng(0).uniform((-0.014, 0.012), (0.014, 0.049), (12, 2)):
        assert error(only(mapper.map(tone(spherical(array, position)))), position) < 0.02


@pytest.mark.parametrize("band", [(0.7e6, 1.3e6), (0.3e6, 3.5e6)])
def test_wide_bands(band):
    mapper = fields.mapper(band=sp.Band(low=band[0], high=band[1]))
    assert error(only(mapper.map(fields.burst(LINE, SOURCE, *band))), SOURCE) < 0.01
    assert error(only(mapper.map(BLOCK)), SOURCE) < 0.01


@pytest.mark.parametrize(("bins", "taper"), [(3, "none"), (3, "hann"), (31, "blackman-harris")])
def test_a_tone_between_bins_on_a_converters_offset(bins, taper):
    frequency = FREQUENCY + 0.4 * RATE / SAMPLES
    mapper = fields.mapper(band=sp.Band(frequency=frequency, bins=bins), taper=taper)
    block = tone(spherical(LINE, SOURCE, frequency), frequency) + 3000
    assert error(only(mapper.map(block)), SOURCE) < 0.02


@pytest.mark.parametrize("bins", [3, 41])
@pytest.mark.parametrize("carrier", [0.9e6, 1e6, 1.13e6])
def test_iq_samples_give_what_real_ones_do(carrier, bins):
    turning = np.exp(2j * np.pi * (FREQUENCY - carrier) * np.arange(100) / 1e6)[:, None]
    band = sp.Band(frequency=FREQUENCY, bins=bins)
    mapper = fields.mapper(sample_rate=1e6, samples=100, carrier=carrier, band=band)
    source = only(mapper.map(turning * spherical(LINE, SOURCE)))
    assert error(source, SOURCE) < 0.01
    assert source.level_db == pytest.approx(-3.01, abs=0.05)


def test_gain_delay_order_and_masked_channels():
    rng = np.random.default_rng(0)
    columns = rng.permutation(70)[:64]
    gain, delay = rng.uniform(0.3, 3, 70) * rng.choice([-1, 1], 70), rng.uniform(0, 1e-6, 70)
    pressure = rng.normal(0, 1000, 70).astype(complex)
    pressure[columns] = spherical(LINE, SOURCE)
    block = tone(pressure / gain * np.exp(-2j * np.pi * FREQUENCY * delay))
    block[:, columns[20]] = np.nan
    array = sp.Array(LINE.x, channels=columns, gain=gain, delay=delay, masked=[columns[20]])
    pam = fields.mapper(array=array).map(block)
    assert error(only(pam), SOURCE) < 0.01
    assert only(pam).level_db == pytest.approx(-3.01, abs=0.05)
    assert pam.channels == sp.ChannelHealth()


@pytest.mark.parametrize(
    "form",
    [
        lambda b: b.astype(np.int8),
        lambda b: (b + 128).astype(np.uint8),
        lambda b: (b * 500).astype(">i2"),
        lambda b: (b * 500 + 32768).astype(np.uint16),
        lambda b: (b * 1e7).astype(np.int32),
        lambda b: b.astype(np.float16),
        lambda b: np.asfortranarray(b.astype(np.float32)),
        lambda b: b.repeat(2, axis=1)[:, ::2],
        lambda b: (b * 1e-30).astype(np.float32),
        lambda b: (b * 1e25).astype(np.float32),
        lambda b: b * 1e-200,
        lambda b: b * 1e200,
        lambda b: b.tolist(),
    ],
)
def test_any_type_layout_and_scale(form):
    block = form(BLOCK)
    before = np.array(block)
    pam = fields.mapper().map(block)
    assert error(only(pam), SOURCE) < 0.02
    assert np.isfinite(pam.intensity).all()
    assert np.array_equal(block, before)
    assert not isinstance(block, np.ndarray) or block.flags.writeable


def test_threads_may_share_a_mapper_and_results_are_theirs_to_keep():
    mapper = fields.mapper()
    positions = [(x, 0.03) for x in np.linspace(-0.01, 0.01, 24)]
    blocks = [tone(spherical(LINE, position)) for position in positions]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(mapper.map, blocks))
    for pam, block in zip(together, blocks, strict=True):
        alone = mapper.map(block)
        assert pam.sources == alone.sources
        assert np.array_equal(pam.intensity, alone.intensity)


def test_nothing_is_compiled_after_the_first_mapper_is_made():
    kernels = [
        kernel
        for module in (focusing, stratified, health, rays, analyser, newton, projection)
        for kernel in vars(module).values()
        if hasattr(kernel, "signatures")
    ]
    fields.mapper()
    before = [len(kernel.signatures) for kernel in kernels]
    plane = sp.Array.planar((8, 8), 0.7e-3, channels=np.arange(64)[::-1], masked=[5])
    cube = sp.Grid(x=(-0.005, 0.005), y=(-0.005, 0.005), z=(0.005, 0.02))
    for setup in (
        {},
        {"band": sp.Band(low=0.3e6, high=3e6)},
        {"band": sp.Band(low=0.3e6, high=3e6), "segment": 64, "taper": "hann"},
        {"segment": 32, "method": "first-order"},
        {"array": plane, "grid": cube},
    ):
        mapper = fields.mapper(**setup)
        block = BLOCK + tone(spherical(LINE, (-0.008, 0.02)))
        if "array" in setup:
            block = tone(spherical(plane, (0.001, 0.002, 0.01)))
        for form in (block, np.asfortranarray(block, np.float32), (block * 100).astype(np.int16)):
            assert mapper.map(form).sources
    assert [len(kernel.signatures) for kernel in kernels] == before


def test_a_fit_that_goes_on_ends_where_one_with_all_its_steps_does():
    made = fields.mapper()
    window = made._preprocessor(fields.burst(fields.LINE, [0.002, 0.03], 0.3e6, 2e6))
    rays = made._parts.propagation
    fitter, start = (
        Fitter(rays.elements, window.live),
        [Arrival(rays, np.array([0.0024, 0.031, 0]))],
    )
    begun = fitter(start, window.spectra, 0)
    assert not begun.settled
    resumed, whole = fitter(begun, window.spectra), fitter(start, window.spectra)
    assert resumed.parameters.tolist() == whole.parameters.tolist()
    assert resumed.parameters[0, :2] == pytest.approx([0.002, 0.03], abs=5e-5)
    assert begun.parameters.tolist() == [[0.0024, 0.031, 0]]
