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


def refusal(status: int, body: bytes) -> ApiError:
    """Return the error for an answer, which may be a proxy's and not JSON."""
    try:
        detail = json.loads(body)["detail"]
    except (ValueError, KeyError, TypeError):
        detail = body[:200].decode(errors="replace")
    return ApiError(status, str(detail))
