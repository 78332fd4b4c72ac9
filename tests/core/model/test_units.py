import pytest

from stratapam.errors import InputError
from stratapam.model.units import parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("0.3 mm", "m", 0.3e-3),
        ("−2cm", "m", -0.02),
        ("150 µm", "m", 150e-6),
        ("10 Feet", "m", 3.048),
        (" 1\xa0MHz ", "Hz", 1e6),
        ("1.5 mhz", "Hz", 1.5e6),
        ("20 mHz", "Hz", 0.02),
        ("20e6", "Hz", 20e6),
        (3, "s", 3.0),
        ("5 ms", "s", 5e-3),
        ("2 milliseconds", "s", 2e-3),
        ("30 days", "s", 30 * 86400),
        ("1.54 mm/µs", "m/s", 1540),
        ("1540 m s-1", "m/s", 1540),
        ("1 uPa", "Pa", 1e-6),
        ("2 MPa", "Pa", 2e6),
        ("512 MiB", "B", 2**29),
    ],
)
def test_quantities(text, unit, expected):
    assert parse_quantity(text, unit) == expected


@pytest.mark.parametrize(
    ("value", "unit", "cause"),
    [
        ("1 MHz", "m", "m, km, cm"),
        ("1,540 m/s", "m/s", "decimals or thousands"),
        ("1 mpa", "Pa", "mPa"),
        ("fast", "m/s", "give a number"),
        (True, "m", "give a number"),
        ([1], "m", "give a number"),
        (float("nan"), "m", "finite"),
        ("1e999 m", "m", "finite"),
        (10**400, "m", "finite"),
    ],
)
def test_refusals_name_the_cause(value, unit, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(value, unit)
