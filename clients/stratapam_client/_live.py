"""The websocket behind `Client.live`, and reconnecting to it."""

import dataclasses
import json
import logging
import ssl
import time
from collections.abc import Callable, Generator

from websockets.exceptions import ConnectionClosed, InvalidHandshake, InvalidStatus
from websockets.sync.client import ClientConnection

from .closing import OPEN
from .errors import ApiError, refusal
from .results import LiveMap, Result

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_OPEN_SECONDS = 10.0


class _Deadline:
    """The time that is left to wait for the next result."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = timeout
        self.renew()

    def renew(self) -> None:
        self._since = time.monotonic()

    def left(self, most: float) -> float:
        if self._timeout is None:
            return most
        left = self._since + self._timeout - time.monotonic()
        if left <= 0:
            raise TimeoutError(f"no new result for {self._timeout:g} s")
        return min(left, most)


def follow(
    connect: Callable[[float], ClientConnection], *, maps: bool, timeout: float | None
) -> Generator[Result, None, None]:
    """Return an iterator of each new result, through any number of connections."""
    results = _follow(connect, maps, timeout)
    OPEN.add(results)
    return results


def _follow(
    connect: Callable[[float], ClientConnection], maps: bool, timeout: float | None
) -> Generator[Result, None, None]:
    deadline, pause, last = _Deadline(timeout), _FIRST_PAUSE, None
    while True:
        opening = deadline.left(_OPEN_SECONDS)
        try:
            with connect(opening) as socket:
                while True:
                    result = _receive(socket, deadline, maps)
                    pause = _FIRST_PAUSE
                    # A new connection begins with the newest result, which may be the last one.
                    if (result.window, result.time) != last:
                        last = result.window, result.time
                        yield result
                        deadline.renew()
                    # Asking only now keeps a slow caller from ever reading a backlog.
                    socket.send("next")
        except (OSError, EOFError, ConnectionClosed, InvalidHandshake) as error:
            _raise_if_permanent(error)
            wait = deadline.left(pause)
            if pause == _FIRST_PAUSE:
                log.warning("live results: %s; reconnecting", error)
            time.sleep(wait)
            pause = min(2 * pause, _LONGEST_PAUSE)


def _receive(socket: ClientConnection, deadline: _Deadline, maps: bool) -> Result:
    result = Result.from_json(json.loads(_message(socket, deadline)))
    if not maps:
        return result
    message = _message(socket, deadline)
    if not isinstance(message, bytes):
        raise ValueError("the service sent text where a map was due")
    return dataclasses.replace(result, map=LiveMap.from_message(message))


def _message(socket: ClientConnection, deadline: _Deadline) -> str | bytes:
    while True:
        wait = deadline.left(60.0)
        try:
            return socket.recv(wait)
        except TimeoutError:
            continue


def _raise_if_permanent(error: Exception) -> None:
    """Trying again cannot mend a wrong name, token, parameter or certificate."""
    if isinstance(error, ssl.SSLCertVerificationError):
        raise ConnectionError(f"the service's certificate is not trusted: {error}") from error
    if isinstance(error, InvalidStatus):
        status = error.response.status_code
        if status < 500 and status not in (408, 429):
            raise refusal(status, bytes(error.response.body or b"")) from None
    if isinstance(error, ConnectionClosed) and error.rcvd and 4400 <= error.rcvd.code < 4500:
        raise ApiError(error.rcvd.code - 4000, error.rcvd.reason) from None
