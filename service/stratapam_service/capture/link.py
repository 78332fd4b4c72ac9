"""Which socket `record` and `replay` use: from their options, a config, or the defaults."""

from dataclasses import dataclass

from stratapam import InputError
from stratapam_client.curve import Curve
from stratapam_service.config import SelectedStream

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"


@dataclass(frozen=True, slots=True)
class Link:
    """One end of a stream. A `topic` of None is left to the other end."""

    address: str
    bind: bool
    topic: str | None = None
    curve: Curve | None = None


def find_link(
    *,
    sending: bool,
    bind: str | None,
    connect: str | None,
    topic: str | None,
    stream: SelectedStream | None,
) -> Link:
    """Return the link that the options give, filled in from `stream`.

    A receiver takes the service's place, and a sender the place opposite. By default the sender
    binds.
    """
    if bind and connect:
        raise InputError("give --bind or --connect, not both")
    if topic is None and stream is not None:
        topic = stream.topic
    if bind or connect:
        return Link(bind or connect or "", bool(bind), topic)
    address = stream and (stream.config.bind or stream.config.connect)
    if stream is None or not address:
        return Link(DEFAULT_ADDRESS, sending, topic)
    binds = (stream.config.mode == "bind") != sending
    return Link(address if binds else _reachable(address), binds, topic)


def _reachable(address: str) -> str:
    """Turn an address that means every interface into one that can be connected to."""
    for everywhere, here in (("*", "127.0.0.1"), ("0.0.0.0", "127.0.0.1"), ("[::]", "[::1]")):
        address = address.replace(f"tcp://{everywhere}:", f"tcp://{here}:")
    return address
