"""Sums up a sender's messages by topic, judging them with the service's own ingest. No I/O."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import zmq

from stratapam_client.tags import split_tags
from stratapam_client.wire import MAX_TOPIC_BYTES, Frame, WireError, decode
from stratapam_service.config import Config, Limits
from stratapam_service.ingest.counters import StreamCounters
from stratapam_service.ingest.receiver import LiveReceiver
from stratapam_service.ingest.sequencer import FOLLOWS, Sequencer

MAX_TOPICS = 64
# Of shapes and of problems, for each topic.
MAX_KINDS = 8

_FORM = ("shape", "dtype", "order", "rate", "scale", "burst", "carrier")


class _BoundedCounter(Counter[Any]):
    """Counts only the first `MAX_KINDS` different keys."""

    def add(self, key: object) -> None:
        if key in self or len(self) < MAX_KINDS:
            self[key] += 1


class _Topic:
    """All that came under one first part."""

    def __init__(self, name: str | None, receivers: dict[str, LiveReceiver] | None) -> None:
        self._name, self._receivers = name, receivers
        self._counters = StreamCounters()
        self._forms, self._problems = _BoundedCounter(), _BoundedCounter()
        self._sequencer = Sequencer(self._counters, self._problems.add, lambda: False)
        self._messages = self._headerless = self._tagged = 0
        self._sizes = (math.inf, 0)
        self._first = self._last = 0.0
        # The first message came before the clock started, so rates leave it out.
        self._later_bytes = self._later_samples = 0
        self._newest: Frame | None = None
        self._next_sample: int | None = None

    def take(self, parts: Sequence[zmq.Frame], now: float, limit: int) -> None:
        size = len(parts[-1])
        if self._messages:
            self._later_bytes += size
        else:
            self._first = now
        self._messages, self._last = self._messages + 1, now
        self._sizes = (min(self._sizes[0], size), max(self._sizes[1], size))
        if size > limit:
            self._sequencer.refuse(f"a part of {size} bytes is over limits.frame ({limit})")
            return
        if len(parts) < 3:
            self._headerless += 1
            with suppress(WireError):
                self._tagged += split_tags(memoryview(parts[-1].buffer))[0] is not None
        else:
            self._take_frame(parts)
        for receiver in (self._receivers or {}).values():
            receiver.receive(parts)

    def _take_frame(self, parts: Sequence[zmq.Frame]) -> None:
        try:
            frame = self._newest = decode(parts)
        except WireError as error:
            self._sequencer.refuse(str(error), error.seq, error.run)
            return
        header = frame.header
        self._forms.add(tuple(getattr(header, key) for key in _FORM))
        if self._messages > 1:
            self._later_samples += header.shape[0]
        step = self._sequencer.admit(header.seq, header.run)
        if step is None:
            return
        expected = self._next_sample if step is FOLLOWS and not header.burst else None
        if expected is not None and header.sample not in (None, expected):
            self._problems.add("sample does not follow on from the frame before, so windows break")
        first = expected if header.sample is None else header.sample
        self._next_sample = None if first is None else first + header.shape[0]

    def report(self) -> dict[str, Any]:
        span, counters = self._last - self._first, self._counters
        return {
            "topic": self._name,
            "messages": self._messages,
            "payload_bytes": list(self._sizes),
            "messages_per_second": (self._messages - 1) / span if span else None,
            "samples_per_second": self._later_samples / span if span else None,
            "bytes_per_second": self._later_bytes / span if span else None,
            "headerless": self._headerless,
            "tagged": self._tagged,
            **_counts(counters),
            "forms": [
                dict(zip(_FORM, form, strict=True), frames=n) for form, n in self._forms.items()
            ],
            "values": None if self._newest is None else _values(self._newest),
            "problems": [{"reason": reason, "count": n} for reason, n in self._problems.items()],
            "streams": None if self._receivers is None else _stream_reports(self._receivers),
        }


class Inspection:
    """Takes messages, and reports on each topic. With a config, its streams try them too."""

    def __init__(self, config: Config | None = None) -> None:
        self.limits = config.limits if config else Limits()
        self.messages = self.unlisted = 0
        self._config = config
        self._topics: dict[bytes | None, _Topic] = {}

    def take(self, parts: Sequence[zmq.Frame], now: float) -> None:
        """Note one message, which arrived at `now` seconds on a steady clock."""
        self.messages += 1
        key = bytes(parts[0].buffer[: MAX_TOPIC_BYTES + 1]) if len(parts) > 1 else None
        if key not in self._topics:
            if len(self._topics) == MAX_TOPICS:
                self.unlisted += 1
                return
            name = None if key is None else key.decode(errors="backslashreplace")
            self._topics[key] = _Topic(name, self._receivers_of(name, len(parts)))
        self._topics[key].take(parts, now, self.limits.frame)

    def reports(self) -> list[dict[str, Any]]:
        """Return one JSON-ready report for each topic."""
        return [topic.report() for topic in self._topics.values()]

    def _receivers_of(self, topic: str | None, parts: int) -> dict[str, LiveReceiver] | None:
        if self._config is None:
            return None
        streams = (self._config.select(name) for name in self._config.streams)
        return {
            one.name: LiveReceiver(one, one.config.placed_array.build(), lambda window: None)
            for one in streams
            if one.config.placed_array and (parts < 3 if one.topic is None else one.topic == topic)
        }


def _counts(counters: StreamCounters) -> dict[str, int]:
    names = ("frames", "frames_lost", "frames_rejected", "restarts")
    return {name: getattr(counters, name) for name in names}


def _stream_reports(receivers: dict[str, LiveReceiver]) -> list[dict[str, Any]]:
    return [
        {"name": name, **_counts(each.counters), "last_error": each.errors.last}
        for name, each in receivers.items()
    ]


def _values(frame: Frame) -> dict[str, Any]:
    """The range of a frame's values, in which a wrong type or byte order stands out."""
    samples = frame.samples
    values = np.stack([samples.real, samples.imag]) if samples.dtype.kind == "c" else samples
    finite = values[np.isfinite(values)]
    return {
        "min": float(finite.min()) if finite.size else None,
        "max": float(finite.max()) if finite.size else None,
        "non_finite": values.size - finite.size,
        "constant_channels": int(np.all(samples == samples[0], axis=0).sum()),
    }


def describe(report: dict[str, Any]) -> str:
    """Return a topic's report as lines for people."""
    # repr, so that a sender's topic cannot send control codes to the terminal.
    title = "no topic" if report["topic"] is None else f"topic {report['topic']!r}"
    return "\n".join([title, *(f"  {label:<9}{text}" for label, text in _lines(report))])


def _lines(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    low, high = report["payload_bytes"]
    size = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    yield "messages", f"{report['messages']:,}, with payloads of {size} bytes"
    if report["messages_per_second"] is not None:
        pace = f"{report['messages_per_second']:,.1f} messages/s"
        pace += f", {report['bytes_per_second'] / 1e6:,.3g} MB/s"
        if report["samples_per_second"]:
            pace += f", {report['samples_per_second']:,.0f} samples/s"
        yield "arriving", pace
    if report["headerless"]:
        kind = "GNU Radio's tag header" if report["tagged"] else "none, so a loss cannot be seen"
        yield "header", f'{kind}; the stream needs raw = {{ dtype = "..." }} and sample_rate'
    for form in report["forms"]:
        yield "shape", _describe_form(form)
    if report["values"]:
        yield "values", _describe_values(report["values"])
    if report["headerless"] < report["messages"]:
        yield "frames", _describe_counts(report)
    for problem in report["problems"]:
        yield "problem", problem["reason"] + f" ({problem['count']} times)" * (problem["count"] > 1)
    if report["streams"] == []:
        yield "config", "no stream takes this; a stream's topic is its name, unless it sets topic"
    for stream in report["streams"] or ():
        yield "config", f"stream {stream['name']!r}: {_describe_counts(stream)}"
        if stream["last_error"]:
            yield "", stream["last_error"]


def _describe_form(form: dict[str, Any]) -> str:
    samples, channels = form["shape"]
    words = [
        f"{samples} samples x {channels} channels of {form['dtype']}",
        f"order {form['order']}",
        f"rate {form['rate']:,.12g} Hz",
        f"scale {form['scale']:g}",
        "burst" if form["burst"] else "continuous",
    ]
    if form["carrier"] is not None:
        words.append(f"carrier {form['carrier']:,.12g} Hz")
    return f"{', '.join(words)} ({form['frames']:,})"


def _describe_values(values: dict[str, Any]) -> str:
    span = "none finite" if values["min"] is None else f"{values['min']:g} to {values['max']:g}"
    return (
        f"{span} in the last frame; {values['non_finite']} not finite, "
        f"{values['constant_channels']} constant channels"
    )


def _describe_counts(counts: dict[str, Any]) -> str:
    return (
        f"{counts['frames']:,} good, {counts['frames_lost']:,} lost, "
        f"{counts['frames_rejected']:,} refused, {counts['restarts']:,} restarts"
    )
