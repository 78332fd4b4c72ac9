"""Frames from a sender that adds no header of ours, such as GNU Radio. No I/O."""

from collections.abc import Sequence

import numpy as np

from .tags import split_tags
from .wire import Frame, Header, Part, WireError, decode, decode_topic, encode, sample_type

_MAX_POSITION = 2**62


class RawDecoder:
    """Turns messages of interleaved samples, cut at any byte, into frames of whole rows.

    A message is one part, or a key and one part. GNU Radio's tag header is recognised by itself.
    Its item offset shows where a message belongs, so a loss becomes a jump in `seq` (estimated
    from the size of the messages) and in `sample` (exact), and an offset that goes back begins a
    new `run`. Without it, loss is invisible and the first message must begin with channel 0.

    Args:
        dtype: Type of one value, as in a header: "<f4".
        channels: Values in a row.
        rate: Rows a second.
        key: Messages with any other key, or none, are passed over. By default the first key
            seen is taken and a second one is an error, because it would mix two streams.
        vector_length: Values in one GNU Radio item. By default 1 or `channels`, whichever the
            first two offsets show.
        scale, carrier: As in a header.
    """

    def __init__(
        self,
        *,
        dtype: str,
        channels: int,
        rate: float,
        key: str | None = None,
        vector_length: int | None = None,
        scale: float = 1.0,
        carrier: float | None = None,
    ) -> None:
        if channels < 1 or (vector_length is not None and vector_length < 1):
            problem = f"got {channels} channels, vector_length {vector_length}; give at least 1"
            raise WireError("shape", problem)
        self._dtype = sample_type(dtype)
        header = Header(0, rate, dtype, (1, channels), scale=scale, carrier=carrier)
        self._header = decode(encode("", header, np.zeros((1, channels), self._dtype))).header
        self._channels = channels
        self._row_bytes = channels * self._dtype.itemsize
        self._key = key
        self._given_vector = 1 if channels == 1 and vector_length is None else vector_length
        self._runs = 0
        self.reset()

    def reset(self) -> None:
        """Begin a new run. Call it when the connection drops: a partial row is then worthless."""
        self._seen_key: str | None = None
        self._begin_run()

    def feed(self, parts: Sequence[Part]) -> list[Frame]:
        """Return the frames that one message completes: usually one, a view of the message."""
        if len(parts) not in (1, 2):
            hint = "; for a sender with our header, remove `raw`" if len(parts) == 3 else ""
            raise WireError("parts", f"got {len(parts)}; a raw stream has 1, or a key and 1{hint}")
        if not self._is_ours(decode_topic(parts[0]) if len(parts) == 2 else ""):
            return []
        offset, data = split_tags(memoryview(parts[-1]).toreadonly().cast("B"))
        if offset is not None:
            return self._feed_tagged(offset, data)
        if self._tagged:
            self._begin_run()
        return self._take(data)

    def _begin_run(self) -> None:
        self._runs += 1
        self._seq = 0
        self._position = 0  # bytes of the run before the next message
        self._partial = b""
        self._tagged = False
        self._vector = self._given_vector
        self._previous: tuple[int, memoryview] | None = None

    def _is_ours(self, key: str) -> bool:
        if self._key is not None and key != self._key:
            return False
        if self._seen_key is None:
            self._seen_key = key
        if key != self._seen_key:
            raise WireError("topic", f"got keys {self._seen_key!r} and {key!r}; name one as topic")
        return True

    def _feed_tagged(self, offset: int, data: memoryview) -> list[Frame]:
        if not data:
            return []
        if self._goes_back(offset) or (self._position and not self._tagged):
            self._begin_run()
        self._tagged = True
        previous, self._previous = self._previous, (offset, data)
        frames = []
        if self._vector is None:
            if previous is None:
                # Offset 0 is the same place whatever an item is; any other has to wait.
                return self._take(data) if offset == 0 else []
            self._vector = self._infer_vector(offset - previous[0], len(previous[1]))
            if previous[0]:
                frames = self._take_at(self._byte_at(previous[0]), previous[1])
        return frames + self._take_at(self._byte_at(offset), data)

    def _goes_back(self, offset: int) -> bool:
        if self._previous is None:
            return False
        if self._vector is None:
            return offset <= self._previous[0]
        return self._byte_at(offset) < self._position

    def _byte_at(self, offset: int) -> int:
        position = offset * (self._vector or 1) * self._dtype.itemsize
        if position > _MAX_POSITION:
            raise WireError("tags", f"got the item offset {offset}; no run is that long")
        return position

    def _infer_vector(self, items: int, size: int) -> int:
        for vector in (1, self._channels):
            if items * vector * self._dtype.itemsize == size:
                return vector
        raise WireError(
            "tags",
            f"the item offset moved by {items} over {size} bytes: a message was lost, or dtype "
            "is wrong, or vector_length has to be set",
        )

    def _take_at(self, position: int, data: memoryview) -> list[Frame]:
        if position != self._position:
            if self._seq:
                self._seq += max(1, round((position - self._position) / len(data)))
            self._position, self._partial = position, b""
        return self._take(data)

    def _take(self, data: memoryview) -> list[Frame]:
        start = self._position - len(self._partial)
        self._position += len(data)
        if self._partial:
            data = memoryview(self._partial + data)
        # After a loss, the rest of a row whose beginning never came is dropped.
        skip = -start % self._row_bytes
        data = data[skip:]
        rows = len(data) // self._row_bytes
        self._partial = bytes(data[rows * self._row_bytes :])
        if not rows:
            return []
        header = self._header._replace(
            seq=self._seq,
            shape=(rows, self._channels),
            run=f"raw-{self._runs}",
            sample=(start + skip) // self._row_bytes,
        )
        self._seq += 1
        return [Frame(self._seen_key or "", header, np.ndarray(header.shape, self._dtype, data))]
