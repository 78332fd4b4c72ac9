"""``stratapam inspect``: what a sender sends or a recording holds, and what is made of it."""

import json
import logging
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import zmq
from zmq.utils.monitor import recv_monitor_message

from stratapam import InputError, StratapamWarning
from stratapam_client.curve import Curve, attach, open_socket
from stratapam_service.batch.files import find_recordings
from stratapam_service.cli import options as shared
from stratapam_service.cli.errors import UserError
from stratapam_service.config import StreamConfig, load_config
from stratapam_service.ingest.subscriber import HANDSHAKE_FAILED
from stratapam_service.inspection.messages import Inspection, describe
from stratapam_service.inspection.recordings import describe_recording, examine
from stratapam_service.terminal import WarningPrinter

_TICK_MS = 50
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command("inspect")
@click.argument("address", metavar="ADDRESS|RECORDING")
@click.argument("more", metavar="...", nargs=-1, type=shared.PATH)
@click.option("--bind", is_flag=True, help="Bind, for a sender that connects.")
@click.option(
    "--seconds",
    type=click.FloatRange(min=0, min_open=True),
    default=5.0,
    show_default=True,
    help="Listen for this long.",
)
@click.option("--count", type=click.IntRange(min=1), help="Stop sooner, after this many messages.")
@click.option(
    "--config", "path", type=_FILE, help="Also try the messages on this config's streams."
)
@click.option("--secret-key", type=_FILE, help="For CURVE: our NAME.key_secret.")
@click.option("--server-key", type=_FILE, help="The sender's NAME.key, if it is the CURVE server.")
@click.option("--allow", type=_FILE, multiple=True, help="Its NAME.key, if it is the CURVE client.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each topic.")
@shared.stream_option
@shared.elements_option
@shared.interval_option
@shared.reader_options
def command(
    address: str,
    more: tuple[Path, ...],
    bind: bool,
    seconds: float,
    count: int | None,
    path: Path | None,
    as_json: bool,
    name: str | None,
    **reading: Any,
) -> None:
    """Show the topics, shapes, rates and gaps at ADDRESS, and why a frame would be refused.

    Exits with 1 if nothing arrives. Given a RECORDING, it shows how that would be read.
    """
    config = load_config(path) if path else None
    keys = {key: reading.pop(key) for key in ("secret_key", "server_key", "allow")}
    if more or ("://" not in address and Path(address).exists()):
        selected = config.select(name).config if config else None
        _show_recordings([Path(address), *more], reading, selected, as_json)
        return
    if name or any(value is not None for value in reading.values()):
        raise UserError(f"{address} is no file, and --stream and the reader options are for one")
    inspection = Inspection(config)
    for name, stream in config.streams.items() if config else ():
        _tell_of_profile(name, stream)
    # The report gives every problem; the streams would log them again.
    logging.getLogger("stratapam_service.ingest").addHandler(logging.NullHandler())
    with open_socket(zmq.SUB, _curve(**keys)) as socket:
        # Above the service's limit, so that a frame which is too large can be seen and named.
        socket.maxmsgsize = 4 * inspection.limits.frame
        socket.rcvhwm = inspection.limits.receive_queue
        socket.subscribe(b"")
        with socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | HANDSHAKE_FAILED) as monitor:
            try:
                where = attach(socket, address, bind=bind)
                click.echo(f"Listening at {where} for {seconds:g} s", err=True)
                events = _listen(socket, monitor, inspection, seconds, count)
            finally:
                socket.disable_monitor()
    if not inspection.messages:
        raise click.ClickException(f"nothing arrived: {_why_silent(events, bind)}")
    for report in inspection.reports():
        click.echo(json.dumps(report, allow_nan=False) if as_json else describe(report))
    if inspection.unlisted:
        click.echo(f"{inspection.unlisted} messages of further topics are not listed.", err=True)


def _show_recordings(
    paths: list[Path], reading: dict[str, Any], config: StreamConfig | None, as_json: bool
) -> None:
    with WarningPrinter().catching(StratapamWarning):
        for source in find_recordings(paths, reading, config):
            if isinstance(source, Path):
                raise UserError(f"{source} is a capture; replay it, and inspect that address")
            report = examine(source)
            click.echo(json.dumps(report) if as_json else describe_recording(report))


def _tell_of_profile(name: str, stream: StreamConfig) -> None:
    """Say what the reader makes of a stream's profile. A bad one does not stop the listening."""
    printer = WarningPrinter()
    try:
        with printer.catching(StratapamWarning):
            if stream.medium.profile is not None:
                stream.medium.build()
    except InputError as error:
        printer.warn(f"streams.{name}.medium: {error}")


def _curve(secret_key: Path | None, server_key: Path | None, allow: list[Path]) -> Curve | None:
    if not (secret_key or server_key or allow):
        return None
    if secret_key is None or bool(server_key) == bool(allow):
        raise UserError("for CURVE give --secret-key, and either --server-key or --allow")
    try:
        return Curve.from_files(secret_key, server=server_key, allowed=allow)
    except ValueError as error:
        raise UserError(str(error)) from None


def _listen(
    socket: zmq.Socket[bytes],
    monitor: zmq.Socket[bytes],
    inspection: Inspection,
    seconds: float,
    count: int | None,
) -> int:
    """Pass on messages until the end or Ctrl-C, and return the connection's events as a mask."""
    deadline, events, checked = time.monotonic() + seconds, 0, 0.0
    with suppress(KeyboardInterrupt):
        while (now := time.monotonic()) < deadline and inspection.messages != count:
            if socket.poll(_TICK_MS):
                inspection.take(socket.recv_multipart(copy=False), time.monotonic())
            if now - checked > _TICK_MS / 1000:
                checked = now
                while monitor.poll(0):
                    events |= recv_monitor_message(monitor)["event"]
    return events


def _why_silent(events: int, bind: bool) -> str:
    if events & zmq.EVENT_HANDSHAKE_SUCCEEDED:
        return "a sender is connected, but sent no message; try more --seconds"
    if events & HANDSHAKE_FAILED:
        return "the handshake failed; the sender needs a PUB or XPUB socket, and the same CURVE use"
    if bind:
        return "no sender connected; if it binds, leave out --bind"
    return "no sender is bound there; if it connects, add --bind"
