"""Results from the service's ZeroMQ socket, for loops that cannot afford HTTP."""

import json
import time
from contextlib import ExitStack

import zmq

from .closing import Closing
from .curve import attach, open_socket
from .results import Result
from .wire import encode_topic

# The oldest are what ZeroMQ keeps, so a short queue would hide the newest from a slow reader.
_QUEUE = 10_000


class ResultSubscriber(Closing):
    """Receives one stream's results from the `[results]` socket. Use it from one thread.

    It reconnects by itself. Results from before it has connected never arrive.
    """

    def __init__(self, address: str, stream: str, *, bind: bool = False) -> None:
        self._topic = encode_topic(stream)
        with ExitStack() as stack:
            self._socket = stack.enter_context(open_socket(zmq.SUB))
            self._socket.rcvhwm = _QUEUE
            self._socket.subscribe(self._topic)
            self.address = attach(self._socket, address, bind=bind)
            self._stack = stack.pop_all()

    def receive(self, timeout: float = 10.0, *, newest: bool = True) -> Result | None:
        """Return a result, or None if none comes in `timeout` s.

        With `newest`, those that came before it are dropped; without, each is returned in turn.
        """
        deadline = time.monotonic() + timeout
        found = None
        while found is None and self._socket.poll(_milliseconds_until(deadline)):
            found = self._read()
        for _ in range(2 * _QUEUE if newest else 0):
            if not self._socket.poll(0):
                break
            found = self._read() or found
        return None if found is None else Result.from_json(json.loads(found))

    def close(self) -> None:
        """Release the socket."""
        self._stack.close()

    def _read(self) -> bytes | None:
        # ZeroMQ matches topics by prefix, so "probe" also brings "probe2".
        parts = self._socket.recv_multipart()
        return parts[1] if len(parts) == 2 and parts[0] == self._topic else None


def _milliseconds_until(deadline: float) -> int:
    return max(0, round((deadline - time.monotonic()) * 1000))
