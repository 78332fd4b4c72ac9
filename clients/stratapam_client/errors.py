"""How a request to the service fails."""

import json


class ApiError(Exception):
    """The service refused a request. `detail` is its explanation."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.detail} (HTTP {self.status})"


class StartingError(ApiError, ConnectionError):
    """The service has not started yet. A program that waits for a connection waits this out too."""


def refusal(status: int, body: bytes) -> ApiError:
    """Return the error for an answer, which may be a proxy's and not JSON."""
    try:
        detail = json.loads(body)["detail"]
    except (ValueError, KeyError, TypeError):
        detail = body[:200].decode(errors="replace")
    starting = status == 503 and str(detail).startswith("the service is starting")
    return (StartingError if starting else ApiError)(status, str(detail))
