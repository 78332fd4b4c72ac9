"""``stratapam demo``: a simulated array, streaming over ZeroMQ into the real service."""

import errno
import math
import signal
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import click

from stratapam_client import Publisher
from stratapam_service.capture.link import DEFAULT_ADDRESS
from stratapam_service.cli.errors import UserError
from stratapam_service.config import load_config
from stratapam_service.demo import sender
from stratapam_service.demo.bearing_board import BearingBoard
from stratapam_service.demo.board import Board
from stratapam_service.demo.scenes import SCENES, DemoScene
from stratapam_service.demo.scoreboard import Scoreboard
from stratapam_service.logs import configure_logging
from stratapam_service.pipeline import Stream
from stratapam_service.server import Service
from stratapam_service.signals import until_signal

_DEFAULT_PORT = 8000
_PRINT_EVERY = 0.5  # seconds
_TIMEOUT = 30.0  # seconds for the service to connect, and to map the last frame
_QUEUE = 20  # frames, or two seconds at least


@click.command("demo")
@click.option(
    "--scene",
    "name",
    type=click.Choice(list(SCENES)),
    default="ultrasound",
    show_default=True,
    help="What to simulate.",
)
@click.option(
    "--seconds", type=click.FloatRange(min=0, min_open=True), help="Stop after this long."
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help=f"The dashboard's port. By default {_DEFAULT_PORT}, or a free one if that is taken.",
)
@click.option(
    "--send",
    "address",
    metavar="ADDRESS",
    help=f"Run only the array, for a separate service: bind to this, such as {DEFAULT_ADDRESS}.",
)
@click.option(
    "--write-config",
    "folder",
    metavar="FOLDER",
    type=click.Path(file_okay=False, path_type=Path),
    help="Only write the config and profile with which `stratapam serve` maps --send.",
)
def command(
    name: str, seconds: float | None, port: int | None, address: str | None, folder: Path | None
) -> None:
    """Stream a simulated array into the service, and print found against true positions."""
    scene = SCENES[name]
    if seconds is not None and math.isnan(seconds):
        raise UserError("--seconds: got nan; give a number above 0")
    if port is not None and (address or folder):
        raise UserError("--port has no use with --send or --write-config, which run no service")
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        click.echo(scene.write_config(folder, address or DEFAULT_ADDRESS))
        return
    configure_logging()
    bound = address or "tcp://127.0.0.1:*"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        Publisher(bound, name, rate=scene.sample_rate, queue=_QUEUE, linger=0.5) as publisher,
    ):
        click.echo(scene.about, err=True)
        if address:
            click.echo(f"Sending the topic {name} on {publisher.address}")
            with until_signal():
                for _ in sender.stream(scene, publisher, seconds):
                    pass
            return
        click.echo("Starting the service; the first run compiles for some seconds.", err=True)
        with _service(scene, publisher.address, port) as service:
            click.echo(f"Dashboard: {service.url}/")
            board = BearingBoard(scene) if scene.far else Scoreboard(scene)
            with until_signal():
                _follow(scene, publisher, service.streams[name], board, seconds)
            click.echo(board.summary())


@contextmanager
def _service(scene: DemoScene, address: str, port: int | None) -> Iterator[Service]:
    """Run the service from a config file like a user's, which is gone once it has been read."""
    with ExitStack() as stack:
        with tempfile.TemporaryDirectory(prefix="stratapam-demo-") as folder:
            config = load_config(scene.write_config(Path(folder), address))
            if port is None:
                port = _or_any_free(config.http.host, config.http.port)
            http = config.http.model_copy(update={"port": port})
            service = Service(config.model_copy(update={"http": http}), truth=scene.truth)
            stack.enter_context(service)
        yield service


def _or_any_free(host: str, port: int) -> int:
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            click.echo(f"Port {port} is taken; using a free one.", err=True)
            return 0
    return port  # the service explains any other failure


def _follow(
    scene: DemoScene,
    publisher: Publisher,
    stream: Stream,
    board: Board,
    seconds: float | None,
) -> None:
    """Send frames, and print the service's newest result twice a second."""

    def show() -> None:
        if (result := stream.newest) is not None:
            for line in board.lines(result.sample, result.observation):
                click.echo(line)

    publisher.wait_for_subscriber(_TIMEOUT)
    every = round(_PRINT_EVERY * scene.frame_rate)
    for index in sender.stream(scene, publisher, seconds):
        if index % every == 1:
            show()
    deadline = time.monotonic() + _TIMEOUT
    while stream.newest is None:
        if time.monotonic() > deadline:
            raise click.ClickException(f"the service made no map: {stream.status()['last_error']}")
        time.sleep(0.02)
    show()
