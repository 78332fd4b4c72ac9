"""Command-line options that several commands share.

The library is imported only once a value is parsed, since plain `stratapam init` needs none of it.
"""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import reduce
from pathlib import Path

import click

Command = Callable[..., None]

_LARGEST = 1e10

PATH = click.Path(path_type=Path)


def seconds(text: str) -> float:
    """Return a time above zero, from a number of seconds or from text such as "20 ms"."""
    return _positive(text, "s")


def pascals(text: str) -> float:
    """Return a pressure above zero."""
    return _positive(text, "Pa")


def metres(text: str) -> float:
    """Return a length above zero."""
    return _positive(text, "m")


def speed(text: str) -> float:
    """Return a speed above zero."""
    return _positive(text, "m/s")


def hertz(text: str) -> float:
    """Return a frequency above zero."""
    return _positive(text, "Hz")


def moment(text: str) -> float | datetime:
    """Return seconds from the start of a recording, or an ISO 8601 time that has its zone."""
    from stratapam.model.units import parse_quantity

    with suppress(ValueError):
        if ":" in text and (when := datetime.fromisoformat(text)).tzinfo is not None:
            return when
        if 0 <= (elapsed := parse_quantity(text, "s")) < _LARGEST:
            return elapsed
    raise click.BadParameter(
        f"got {text!r}; give seconds from the start, such as 1.5 or 20ms, or a time with its zone, "
        "such as 2026-01-05T10:00:00Z"
    )


def _positive(text: str, unit: str) -> float:
    from stratapam.model.units import parse_quantity

    try:
        number = parse_quantity(text, unit)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    if not 0 < number < _LARGEST:
        raise click.BadParameter(f"got {text!r}; give a number above 0 and below {_LARGEST:g}")
    return number


stream_option = click.option(
    "--stream", "name", metavar="NAME", help="The config's stream, if it has several."
)
interval_option = click.option(
    "--interval", type=seconds, help="From the start of one burst to that of the next."
)
elements_option = click.option(
    "--elements", metavar="N", help="The element count, which finds the channel axis."
)
# Each but `scale` is a keyword of `open_recording`, which checks it.
_READER_OPTIONS = (
    click.option("--sample-rate", "--rate", metavar="HZ", help="For a file that states none."),
    click.option("--scale", type=pascals, help="Pascals for each count."),
    click.option("--carrier", metavar="HZ", help="Demodulation frequency of IQ samples."),
    click.option("--dataset", metavar="NAME", help="The variable that holds the samples."),
    click.option("--axes", metavar="NAMES", help="Its axes, such as burst,sample,bank,channel."),
    click.option(
        "--names", metavar="NAMES", help="Named channels in order, such as H1,H2 or *BDF."
    ),
    click.option("--join", is_flag=True, default=None, help="The files are one long recording."),
    click.option("--decimal", metavar=".|,", help="CSV: the decimal mark."),
    click.option("--transmit", metavar="N", help="Of a full-matrix capture, from 1."),
    click.option("--dtype", metavar="TYPE", help="Raw binary: the type, such as '<i2'."),
    click.option("--channels", metavar="N", help="Raw binary: the number of channels."),
    click.option("--order", metavar="C|F", help="Raw binary: interleaved (C) or not (F)."),
    click.option("--offset", metavar="BYTES", help="Raw binary: a header to pass over."),
)


def reader_options(command: Command) -> Command:
    """Add the options for what a file leaves unclear."""
    return reduce(lambda inner, option: option(inner), reversed(_READER_OPTIONS), command)
