"""Send arrays to the service."""

import secrets
import time
from contextlib import ExitStack

import numpy as np
import zmq
from numpy.typing import ArrayLike

from .closing import OPEN, Closing
from .curve import Curve, attach, open_socket, read_subscriptions
from .wire import Header, WireError, encode, encode_topic


class Publisher(Closing):
    """Publishes one stream, numbering its frames and samples. Use it from one thread.

        with Publisher("tcp://127.0.0.1:5555", "probe", rate=20e6) as publisher:
            publisher.wait_for_subscriber()
            publisher.send(block)

    Args:
        address: ZeroMQ address. With the port `*`, the attribute `address` has the one chosen.
        topic: The stream's name in the service's config.
        rate: Samples a second. The attribute may be changed between frames.
        bind: False to connect to a service that binds.
        queue: Frames held for each slow subscriber. Newer ones are dropped, and the service
            counts them as lost.
        block: Wait for room in the queue instead of dropping. For files, not for hardware.
        linger: Seconds that closing waits for queued frames to leave.
        curve: Keys, for an encrypted connection.
    """

    def __init__(
        self,
        address: str,
        topic: str,
        *,
        rate: float,
        bind: bool = True,
        queue: int = 1000,
        block: bool = False,
        linger: float = 2.0,
        curve: Curve | None = None,
    ) -> None:
        if queue < 1:
            raise ValueError(f"queue: got {queue}; give at least 1 frame")
        self.topic = topic
        self.rate = rate
        self._topic = encode_topic(topic)
        self._run = secrets.token_hex(8)
        self._seq = 0
        self._sample = 0
        self._subscriptions: set[bytes] = set()
        with ExitStack() as stack:
            # XPUB hears subscriptions; a plain PUB would lose the first frames unawares.
            self._socket = stack.enter_context(open_socket(zmq.XPUB, curve))
            self._socket.sndhwm = queue
            self._socket.linger = round(linger * 1000)
            self._socket.setsockopt(zmq.XPUB_NODROP, block)
            self.address = attach(self._socket, address, bind=bind)
            self._stack = stack.pop_all()
        OPEN.add(self)

    def wait_for_subscriber(self, timeout: float | None = 10.0) -> bool:
        """Return whether anyone listens to the topic, waiting up to `timeout` s (None: for ever).

        Frames sent while no one listens are dropped.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        while True:
            read_subscriptions(self._socket, self._subscriptions, self._topic)
            if self._subscriptions:
                return True
            left = 1.0 if deadline is None else deadline - time.monotonic()
            if left <= 0:
                return False
            self._socket.poll(int(min(left, 1.0) * 1000) + 1)

    def send(
        self,
        samples: ArrayLike,
        *,
        burst: bool = False,
        scale: float = 1.0,
        time_ns: int | None = None,
        sample: int | None = None,
        carrier: float | None = None,
        copy: bool = False,
        bits: int | None = None,
    ) -> int:
        """Queue one (samples, channels) array and return its `seq`.

        A contiguous array, in C or Fortran order, is not copied: ZeroMQ reads it after this call
        has returned. **If you will write to the array again, pass `copy=True`.**

        Args:
            burst: The array is a whole triggered acquisition, not joined to its neighbours.
            scale: Pascals for each count.
            time_ns: Unix time of the first sample. By default the service uses its arrival.
            sample: Index of the first sample; give it after an overrun, to show the gap.
            carrier: Demodulation frequency of complex samples, in Hz.
            bits: The counts' width, such as 24 in an int32, for a stream with a `sensitivity`.
        """
        array = np.asarray(samples)
        if array.ndim != 2:
            raise WireError("shape", f"got {array.shape}; send a (samples, channels) array")
        first = self._sample if sample is None else sample
        header = Header(
            seq=self._seq,
            rate=self.rate,
            dtype=array.dtype.str,
            shape=(array.shape[0], array.shape[1]),
            order="F" if array.flags.fnc else "C",
            run=self._run,
            sample=first,
            time_ns=time_ns,
            scale=scale,
            burst=burst,
            carrier=carrier,
            bits=bits,
        )
        topic, packed, payload = encode(self.topic, header, array)
        if self._seq % 1024 == 1023:
            # Unread, they would pile up for as long as we run.
            read_subscriptions(self._socket, self._subscriptions, self._topic)
        self._socket.send(topic, zmq.SNDMORE)
        self._socket.send(packed, zmq.SNDMORE)
        self._socket.send(payload, copy=copy)
        self._seq += 1
        self._sample = int(first) + len(array)
        return header.seq

    def close(self) -> None:
        """Wait up to `linger` for queued frames to leave, then release the socket."""
        self._stack.close()
