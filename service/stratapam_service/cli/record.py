"""``stratapam record``: save a live stream."""

import math
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from stratapam import InputError
from stratapam_client.wire import encode_topic
from stratapam_service.capture.format import CaptureWriter
from stratapam_service.capture.link import Link
from stratapam_service.capture.recorder import Recorder
from stratapam_service.cli import options as shared
from stratapam_service.cli.link_options import link_options
from stratapam_service.config import Limits, SelectedStream
from stratapam_service.ingest.subscriber import Subscriber
from stratapam_service.signals import on_signals
from stratapam_service.terminal import WarningPrinter, plural, say

_TICK = 0.1
_DRAIN_TICKS = 5


@click.command("record")
@click.argument("output", type=shared.PATH)
@link_options(sending=False)
@click.option("--seconds", type=shared.seconds, help="Stop after so long.")
@click.option("--frames", type=click.IntRange(1), metavar="N", help="Stop after so many.")
def command(
    output: Path,
    link: Link,
    stream: SelectedStream | None,
    seconds: float | None,
    frames: int | None,
) -> None:
    """Save a live stream to the new file OUTPUT, with its headers, times and gaps.

    By default it connects to tcp://127.0.0.1:5555, takes the first topic that it hears, and runs
    until Ctrl-C. `stratapam map` and `stratapam replay` read the file.
    """
    curve = stream.config.curve.build() if stream and stream.config.curve else None
    key = None if link.topic is None else encode_topic(link.topic)
    raw = stream is not None and stream.config.raw is not None
    signals: list[int] = []
    with on_signals(lambda number, _: signals.append(number)):
        writer = _create(output, _settings(link, stream))
        recorder = Recorder(writer, key, raw=raw, most=frames, warn=WarningPrinter().warn)
        limits = stream.limits if stream else Limits()
        try:
            subscriber = Subscriber(link.address, link.bind, recorder, limits, curve)
            say(f"recording {subscriber.address} to {output}")
            _wait(recorder, writer, signals, seconds or math.inf)
            subscriber.close()
            recorder.finish()
        finally:
            _close(writer, recorder)
            if not recorder.messages:
                output.unlink()
    _sum_up(recorder, output, link)


def _create(path: Path, settings: dict[str, Any]) -> CaptureWriter:
    try:
        return CaptureWriter(path, settings, time.time_ns())
    except FileExistsError:
        raise InputError(f"{path} exists, and is never overwritten; give a new name") from None


def _settings(link: Link, stream: SelectedStream | None) -> dict[str, Any]:
    settings = {"software": f"stratapam {version('stratapam')}", "address": link.address}
    if stream is not None and stream.config.raw is not None:
        return settings | stream.config.model_dump(include={"raw", "sample_rate", "carrier"})
    return settings


def _wait(recorder: Recorder, writer: CaptureWriter, signals: list[int], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    with tqdm(unit="B", unit_scale=True, disable=None, leave=False) as bar:
        while not signals and (left := deadline - time.monotonic()) > 0:
            if recorder.done.wait(min(left, _TICK)):
                return
            bar.set_postfix(frames=recorder.messages, lost=recorder.counters.frames_lost)
            bar.update(writer.nbytes - bar.n)
    # What was sent just before Ctrl-C may still be on its way.
    for _ in range(_DRAIN_TICKS if signals else 0):
        before = recorder.messages
        if recorder.done.wait(_TICK) or recorder.messages == before:
            return


def _close(writer: CaptureWriter, recorder: Recorder) -> None:
    try:
        writer.close()
    except OSError as error:
        recorder.crashed(error)


def _sum_up(recorder: Recorder, output: Path, link: Link) -> None:
    saved, failure = plural(recorder.messages, "frame"), recorder.failure
    if isinstance(failure, OSError):
        raise InputError(f"{output}: {failure.strerror}; recording stopped with {saved} saved")
    if failure is not None:
        raise failure
    if not recorder.messages:
        topic = "" if link.topic is None else f" with topic {link.topic!r}"
        raise InputError(
            f"nothing came from {link.address}{topic}, so no file was kept; "
            "`stratapam inspect` shows what a sender sends"
        )
    counters = recorder.counters
    say(
        f"saved {saved} in {output}: {counters.frames_lost} lost on the way, "
        f"{counters.frames_rejected} malformed or repeated"
    )
