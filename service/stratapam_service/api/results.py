"""Results on a ZeroMQ PUB socket, for loops that cannot afford HTTP."""

import threading
import time
from contextlib import ExitStack

import zmq

from stratapam_client import curve
from stratapam_service.config.api import MAX_QUEUED_RESULTS, ResultsConfig
from stratapam_service.pipeline import WindowResult, dumps


class ResultSocket:
    """Sends two parts for each result: the stream's name, and the result as JSON.

    Each mapping thread sends its own, so that no hand-over adds to the latency. PUB never waits:
    it drops what a full subscriber has no room for.
    """

    def __init__(self, settings: ResultsConfig) -> None:
        self._lock = threading.Lock()
        with ExitStack() as stack:
            keys = settings.curve.build() if settings.curve else None
            self._socket = stack.enter_context(curve.open_socket(zmq.PUB, keys))
            self._socket.sndhwm = MAX_QUEUED_RESULTS
            address = settings.bind or settings.connect or ""
            self.address = curve.attach(self._socket, address, bind=settings.bind is not None)
            self._stack = stack.pop_all()

    def send(self, stream: str, result: WindowResult) -> None:
        """Publish a result."""
        record = result.to_json(age=time.monotonic() - result.arrived, stale=False)
        parts = [stream.encode(), dumps(record).encode()]
        with self._lock:
            if not self._socket.closed:
                self._socket.send_multipart(parts)

    def close(self) -> None:
        """Release the address."""
        with self._lock:
            self._stack.close()
