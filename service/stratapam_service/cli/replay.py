"""``stratapam replay``: publish a recording as if it were hardware."""

import itertools
import math
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from stratapam import InputError, StratapamWarning
from stratapam_client.curve import Curve
from stratapam_client.wire import encode_topic
from stratapam_service.batch.files import Files, channel_order, find_recordings
from stratapam_service.capture.link import Link
from stratapam_service.capture.playback import CapturePlayback, FilePlayback, Framing, Playback
from stratapam_service.capture.sender import Sender
from stratapam_service.cli import options as shared
from stratapam_service.cli.link_options import link_options
from stratapam_service.config import SelectedStream
from stratapam_service.ingest.framing import is_short
from stratapam_service.signals import until_signal
from stratapam_service.terminal import WarningPrinter, plural, say

_DEFAULT_TOPIC = "probe"
# After a longer hold-up, go on at the usual pace: catching up would flood the subscriber.
_CATCH_UP_SECONDS = 1.0


@click.command("replay")
@click.argument("paths", metavar="RECORDING", nargs=-1, required=True, type=shared.PATH)
@link_options(sending=True)
@click.option("--speed", type=click.FloatRange(1e-6, 1e9), default=1.0, help="Times real time.")
@click.option("--fast", is_flag=True, help="As fast as the subscriber takes it.")
@click.option("--loop", is_flag=True, help="Repeat until Ctrl-C; each lap is a new run.")
@click.option("--now", is_flag=True, help="Leave out the recorded times.")
@click.option("--timeout", type=shared.seconds, help="Give up after so long with no subscriber.")
@click.option("--frame", type=click.IntRange(1), metavar="SAMPLES", help="Samples in each frame.")
@click.option("--burst/--continuous", default=None, help="By default, what the file holds.")
@click.option("--interval", type=shared.seconds, default="0.1", help="From burst to burst; 0.1 s.")
@click.option("--secret-key", type=shared.PATH, help="CURVE: this sender's .key_secret file.")
@click.option("--server-key", type=shared.PATH, help="CURVE: the service's .key file.")
@shared.elements_option
@shared.reader_options
def command(
    paths: tuple[Path, ...],
    link: Link,
    stream: SelectedStream | None,
    speed: float,
    fast: bool,
    loop: bool,
    now: bool,
    timeout: float | None,
    frame: int | None,
    burst: bool | None,
    interval: float,
    secret_key: Path | None,
    server_key: Path | None,
    **reading: Any,
) -> None:
    """Publish RECORDING, a file of samples or a capture, as if it were hardware.

    By default it binds tcp://127.0.0.1:5555, waits for a subscriber, and sends in real time. A
    capture keeps its topic; any other file takes the one that the subscriber asks for.
    """
    notes = WarningPrinter()
    with notes.catching(StratapamWarning), ExitStack() as stack:
        link = replace(link, curve=_curve(secret_key, server_key))
        playback = _playback(paths, reading, stream, Framing(frame, burst, interval), notes, stack)
        player = _Player(stack.enter_context(Sender(link, notes.warn)), timeout or math.inf)
        with until_signal():
            player.play(playback, link.topic, math.inf if fast else speed, loop=loop, now=now)
    say(f"sent {plural(player.sent, 'frame')}")


def _curve(secret_key: Path | None, server_key: Path | None) -> Curve | None:
    if secret_key is None and server_key is None:
        return None
    if secret_key is None or server_key is None:
        raise InputError("give --secret-key and --server-key together")
    try:
        return Curve.from_files(secret_key, server=server_key)
    except ValueError as error:
        raise InputError(str(error)) from None


def _playback(
    paths: tuple[Path, ...],
    reading: dict[str, Any],
    stream: SelectedStream | None,
    framing: Framing,
    notes: WarningPrinter,
    stack: ExitStack,
) -> Playback:
    source, *others = find_recordings(paths, reading, stream.config if stream else None)
    if others:
        raise InputError(
            "give one recording; several files are one only if each is one channel, or with --join"
        )
    if isinstance(source, Files):
        if stream is not None and stream.config.raw is not None:
            raise InputError(
                "a file is sent with our header, which a stream with `raw` refuses; remove that "
                "from the config, or replay a capture of the raw stream"
            )
        recording = stack.enter_context(source.open())
        if order := channel_order(recording):
            say(f"{source.name}: {order}")
        whole = stream is not None and stream.config.window.samples is None
        if whole and framing.samples is framing.burst is None and is_short(recording.segments):
            framing = framing._replace(burst=True)  # one window, as `map` makes it with this config
        return FilePlayback(recording, source.scale, framing)
    if framing.samples is not None or framing.burst is not None:
        raise InputError("a capture keeps its own frames; leave out --frame and --burst")
    return CapturePlayback(source, lambda text: notes.warn(f"{source}: {text}"))


@dataclass
class _Player:
    sender: Sender
    timeout: float
    sent: int = 0

    def play(
        self, playback: Playback, topic: str | None, speed: float, *, loop: bool, now: bool
    ) -> None:
        say(f"waiting for a subscriber on {self.sender.address}")
        key = playback.topic if topic is None or playback.raw else encode_topic(topic)
        asked = self._await(key)
        if key is None:
            key = asked or _DEFAULT_TOPIC.encode()
        began = time.monotonic_ns()
        for lap in itertools.count() if loop else range(1):
            shift_ns = None if now else time.monotonic_ns() - began if lap else 0
            self._lap(playback, key, shift_ns, speed)
        self.sender.finish()

    def _lap(self, playback: Playback, key: bytes, shift_ns: int | None, speed: float) -> None:
        origin = time.monotonic()
        for due, parts in playback.lap(key.decode(errors="replace"), shift_ns):
            early = origin + due / speed - time.monotonic()
            if early > 0:
                time.sleep(early)
            elif early < -_CATCH_UP_SECONDS:
                origin -= early
            if parts:
                # A publisher with no subscriber drops what it is given, so wait for the next one.
                self._await(key)
                self.sender.send(parts)
                self.sent += 1
            else:
                self.sender.reconnect()

    def _await(self, key: bytes | None) -> bytes:
        asked = self.sender.wait(key, self.timeout)
        if asked is None:
            raise InputError(
                f"no subscriber on {self.sender.address} for {self.timeout:g} s, with "
                f"{plural(self.sent, 'frame')} sent"
            )
        return asked
