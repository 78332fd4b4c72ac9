"""The service's HTTP and websocket API."""

import io
import json
import os
import ssl
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

import httpx
import numpy as np
from numpy.typing import ArrayLike, NDArray
from websockets.sync.client import ClientConnection, connect

from ._live import follow
from .calibration import CalibrationState
from .closing import Closing
from .errors import refusal
from .results import Alarm, Change, Regions, Result, Status, StreamProfile

# Under the idle timeout of the usual proxies.
_LONGEST_POLL_SECONDS = 25.0
_BUILD_SECONDS = 600.0
_MAX_MAP_BYTES = 2**27
_LOOPBACK = ("127.0.0.1", "localhost", "::1")

_View = Literal["xz", "yz", "xy"]


class Client(Closing):
    """Reads a service's results and changes its settings. Threads may share one.

        with Client("http://127.0.0.1:8000") as client:
            for result in client.live("probe"):
                print(result.sources)

    A refusal raises `ApiError`, no connection `ConnectionError`, and no answer `TimeoutError`.

    Args:
        url: The service's address, with its path prefix if it has one.
        token: Its read token, or its write token to make changes too.
        ca_file: The certificates to trust for https, instead of the system's.
        timeout: Seconds to wait for an answer, on top of any wait that a call asks for.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        timeout: float = 10.0,
    ) -> None:
        self._url = _checked_url(url)
        self._headers = _authorization(token)
        self._timeout = timeout
        self._tls = None
        if self._url.scheme == "https":
            self._tls = ssl.create_default_context(cafile=ca_file)
        # A site's proxy cannot reach this machine's loopback.
        self._proxied = self._url.host not in _LOOPBACK
        self._http = httpx.Client(
            base_url=self._url,
            headers=self._headers,
            verify=self._tls or True,
            trust_env=self._proxied,
        )

    def streams(self) -> dict[str, str]:
        """Return each stream's state by its name."""
        listed = self._request("GET", "v1/streams").json()["streams"]
        return {stream["name"]: stream["state"] for stream in listed}

    def status(self, stream: str) -> Status:
        """Return a stream's state, counters and last error."""
        return Status.from_json(self._request("GET", _route(stream)).json())

    def newest(self, stream: str) -> Result | None:
        """Return the newest result, or None before any data. Heed its `stale`."""
        return _result(self._request("GET", _route(stream, "sources")))

    def wait(self, stream: str, after: Result | None, timeout: float = 10.0) -> Result | None:
        """Return the newest result once it is not `after`, or None when `timeout` s have passed.

        Windows are counted anew when the service restarts; that shows within 25 s or `timeout`.
        """
        deadline = time.monotonic() + timeout
        window = 0 if after is None else after.window
        while True:
            poll = min(max(deadline - time.monotonic(), 0.0), _LONGEST_POLL_SECONDS)
            query = {"after": window, "timeout": poll}
            result = _result(self._request("GET", _route(stream, "sources"), query, wait=poll))
            if result is None:
                window = 0
            elif after is None or (result.window, result.time) != (after.window, after.time):
                return result
            if time.monotonic() >= deadline:
                return None

    def live(
        self,
        stream: str,
        *,
        maps: bool = False,
        band: str | None = None,
        cumulative: bool = False,
        beamformer: str | None = None,
        view: _View | None = None,
        at: float | None = None,
        rate: float | None = None,
        timeout: float | None = None,
    ) -> Generator[Result, None, None]:
        """Yield results as they come, beginning with the newest, and reconnect when cut off.

        A caller slower than the stream always gets the newest result and misses those between;
        `history` has them all.

        Args:
            maps: Give each result its `map`, which `band`, `cumulative`, `beamformer`, and for a
                volume `view` and `at` (m; by default a maximum projection) choose.
            rate: The most results a second.
            timeout: Raise `TimeoutError` after this many seconds without a new result.
        """
        query: dict[str, Any] = {"ack": True, "rate": rate, "map": maps, "band": band}
        query |= {"cumulative": cumulative, "beamformer": beamformer, "view": view, "at": at}
        url = self._http.build_request("GET", _route(stream, "live"), params=_given(query)).url

        def open_socket(open_timeout: float) -> ClientConnection:
            return connect(
                str(url).replace("http", "ws", 1),
                ssl=self._tls,
                additional_headers=self._headers,
                proxy=True if self._proxied else None,
                compression=None,
                max_size=_MAX_MAP_BYTES,
                open_timeout=open_timeout,
                close_timeout=1.0,
            )

        return follow(open_socket, maps=maps, timeout=timeout)

    def map(
        self, stream: str, *, band: str | None = None, cumulative: bool = False,
        beamformer: str | None = None,
    ) -> NDArray[np.float32]:  # fmt: skip
        """Return the newest map at full precision, shape (z, x) or (z, y, x).

        A band with Capon's map also has the `beamformer` "conventional".
        """
        query = {"band": band, "cumulative": cumulative, "beamformer": beamformer}
        body = self._request("GET", _route(stream, "map.npy"), query).content
        intensity: NDArray[np.float32] = np.load(io.BytesIO(body), allow_pickle=False)
        return intensity

    def history(
        self,
        stream: str,
        *,
        start: datetime | None = None,
        end: datetime | None = None,
        newest_first: bool = False,
        page: int = 1000,
    ) -> Iterator[Result]:
        """Yield past results, fetching `page` at a time. A time with no zone is local time."""
        query: dict[str, Any] = {
            "start": start and start.astimezone().isoformat(),
            "end": end and end.astimezone().isoformat(),
            "order": "desc" if newest_first else "asc",
            "limit": page,
        }
        while True:
            answer = self._request("GET", _route(stream, "history"), query).json()
            yield from (Result.from_json(record) for record in answer["results"])
            if answer["next"] is None:
                return
            query["cursor"] = answer["next"]

    def profile(self, stream: str) -> StreamProfile:
        """Return the sound speed profile in use."""
        return StreamProfile.from_json(self._request("GET", _route(stream, "profile")).json())

    def set_profile(
        self,
        stream: str,
        z: ArrayLike,
        sound_speed: ArrayLike,
        *,
        uncertainty: float = 0.0,
        flow: ArrayLike | None = None,
        preview: bool = False,
    ) -> StreamProfile:
        """Change the profile (m, m/s), and return once it is in use. `preview` only warns.

        `uncertainty` is the speeds' relative error, as 0.01; without one, the config's is kept.
        `flow` is wind or current in m/s along x and y: one pair, or a pair for each level. Without
        one, a flow that is typed in the config is kept; (0, 0) is a calm.
        """
        levels = {"z": z, "sound_speed": sound_speed} | ({} if flow is None else {"flow": flow})
        body = {key: np.asarray(values, float).tolist() for key, values in levels.items()}
        return self._put_profile(
            stream, {"preview": preview or None}, json=body | {"uncertainty": float(uncertainty)}
        )

    def upload_profile(
        self,
        stream: str,
        path: str | os.PathLike[str],
        *,
        preview: bool = False,
        **options: str | float,
    ) -> StreamProfile:
        """Change the profile to that of a file on this machine, with the reader's `options`."""
        query = {**options, "preview": preview or None}
        return self._put_profile(stream, query, content=Path(path).read_bytes())

    def revert_profile(self, stream: str) -> StreamProfile:
        """Go back to the config's medium."""
        answer = self._request("DELETE", _route(stream, "profile"), wait=_BUILD_SECONDS)
        return StreamProfile.from_json(answer.json())

    def calibration(self, stream: str) -> CalibrationState:
        """Return the calibration in use, and the progress or the proposal of a new one."""
        return self._calibration("GET", stream)

    def start_calibration(
        self,
        stream: str,
        windows: int | None = None,
        *,
        fit: Sequence[str] | None = None,
        band: str | None = None,
        stride: int | None = None,
        beacon: Sequence[float] | None = None,
    ) -> CalibrationState:
        """Calibrate from the next windows. What is left out is as in the config."""
        place = None if beacon is None else ",".join(str(float(value)) for value in beacon)
        query = {"windows": windows, "fit": fit, "band": band, "stride": stride, "beacon": place}
        return self._calibration("POST", stream, "proposal", **query)

    def wait_for_calibration(self, stream: str, timeout: float = 600.0) -> CalibrationState:
        """Return once the calibration is proposed or has failed, or raise TimeoutError."""
        deadline = time.monotonic() + timeout
        while (found := self.calibration(stream)).state in ("collecting", "fitting"):
            if time.monotonic() > deadline:
                raise TimeoutError(f"still {found.state}: {found.done} of {found.total}")
            time.sleep(0.1)
        return found

    def apply_calibration(self, stream: str, proposal: str | None = None) -> CalibrationState:
        """Map with the proposal. Given its id, any other is refused."""
        return self._calibration("POST", stream, "apply", id=proposal)

    def discard_calibration(self, stream: str) -> CalibrationState:
        """Stop calibrating, or forget the proposal."""
        return self._calibration("DELETE", stream, "proposal")

    def undo_calibration(self, stream: str) -> CalibrationState:
        """Go back to what was in use before the last `apply_calibration`."""
        return self._calibration("POST", stream, "undo")

    def calibration_file(self, stream: str, calibration: str | None = None) -> str:
        """Return the calibration in use, or that of an id, as a file that a config can name."""
        return self._request("GET", _route(stream, "calibration", "file"), {"id": calibration}).text

    def regions(self, stream: str) -> Regions:
        """Return the regions that are watched now."""
        return self._regions("GET", stream)

    def set_region(self, stream: str, name: str, **keys: Any) -> Regions:
        """Add a region or replace it whole. `keys` are those of the config, with `x` and `z`."""
        return self._regions("PUT", stream, name, keys)

    def change_region(self, stream: str, name: str, **keys: Any) -> Regions:
        """Change some of a region's keys, such as `threshold_db` or `dose_limit`; None removes."""
        return self._regions("PATCH", stream, name, keys)

    def remove_region(self, stream: str, name: str) -> Regions:
        """Stop watching a region."""
        return self._regions("DELETE", stream, name)

    def revert_regions(self, stream: str) -> Regions:
        """Go back to the config's regions."""
        return self._regions("DELETE", stream)

    def alarms(self, stream: str) -> list[Alarm]:
        """Return the alarms that are active or not yet acknowledged, oldest first."""
        return _alarms(self._request("GET", _route(stream, "alarms")))

    def acknowledge(self, stream: str, ids: Iterable[int] | None = None) -> list[Alarm]:
        """Acknowledge the alarms with these ids, or all, and return those that are left."""
        query = {"id": None if ids is None else list(ids)}
        if query["id"] == []:  # the service would take no id for all
            return self.alarms(stream)
        return _alarms(self._request("POST", _route(stream, "alarms", "acknowledge"), query))

    def changes(self, stream: str, limit: int = 100) -> list[Change]:
        """Return what was done to the stream while it ran, newest first."""
        answer = self._request("GET", _route(stream, "changes"), {"limit": limit})
        return [Change.from_json(record) for record in answer.json()["changes"]]

    def reset(self, stream: str) -> None:
        """Clear the doses, the cumulative maps and the mean spectrum."""
        self._request("POST", _route(stream, "reset"))

    def start_baseline(self, stream: str, windows: int, region: str | None = None) -> None:
        """Take the baseline of one region, or of all, from the next `windows` windows."""
        self._request("POST", _route(stream, "baseline"), {"windows": windows, "region": region})

    def close(self) -> None:
        """Close the HTTP connections. An iterator from `live` has its own `close`."""
        self._http.close()

    def _regions(
        self, method: str, stream: str, name: str | None = None, keys: Any = None
    ) -> Regions:
        # Dots are escaped too, or a region called ".." would be taken for a step up the path.
        tail = [] if name is None else [quote(name, safe="").replace(".", "%2E")]
        body = (
            keys
            if keys is None
            else json.dumps(keys, default=lambda v: np.asarray(v, float).tolist())
        )
        answer = self._request(method, _route(stream, "regions", *tail), content=body)
        return Regions.from_json(answer.json())

    def _calibration(self, method: str, stream: str, *tail: str, **query: Any) -> CalibrationState:
        wait = _BUILD_SECONDS if method == "POST" else 0.0
        answer = self._request(method, _route(stream, "calibration", *tail), query, wait=wait)
        return CalibrationState.from_json(answer.json())

    def _put_profile(self, stream: str, query: dict[str, Any], **body: Any) -> StreamProfile:
        answer = self._request("PUT", _route(stream, "profile"), query, wait=_BUILD_SECONDS, **body)
        return StreamProfile.from_json(answer.json())

    def _request(
        self,
        method: str,
        route: str,
        query: dict[str, Any] | None = None,
        *,
        wait: float = 0.0,
        **body: Any,
    ) -> httpx.Response:
        timeout = httpx.Timeout(self._timeout, read=self._timeout + wait)
        try:
            answer = self._http.request(
                method, route, params=_given(query or {}), timeout=timeout, **body
            )
        except httpx.TimeoutException as error:
            raise TimeoutError(f"{self._url} did not answer in time") from error
        except httpx.TransportError as error:
            raise ConnectionError(f"cannot reach {self._url}: {error}") from error
        if not answer.is_success:
            raise refusal(answer.status_code, answer.content)
        return answer


def _checked_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host or url.query or url.userinfo:
        raise ValueError("url: give one such as http://127.0.0.1:8000 or https://host/prefix")
    return url


def _authorization(token: str | None) -> dict[str, str]:
    if not token:
        return {}
    # A token read from a file ends in a newline. An HTTP library's complaint would quote it.
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise ValueError("token: give printable ASCII characters")
    return {"Authorization": f"Bearer {token}"}


def _route(stream: str, *tail: str) -> str:
    return "/".join(["v1/streams", quote(stream, safe=""), *tail])


def _given(query: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in query.items() if value is not None}


def _alarms(answer: httpx.Response) -> list[Alarm]:
    return [Alarm.from_json(record) for record in answer.json()["alarms"]]


def _result(answer: httpx.Response) -> Result | None:
    record = answer.json()
    return None if record["window"] is None else Result.from_json(record)
