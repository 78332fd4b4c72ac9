"""Send samples to a stratapam service and read its results."""

from typing import TYPE_CHECKING, Any

from .calibration import Calibration, CalibrationState
from .curve import Curve
from .errors import ApiError
from .publisher import Publisher
from .results import (
    Alarm,
    Bearing,
    Change,
    LiveMap,
    Region,
    RegionReading,
    Regions,
    Result,
    Source,
    Status,
    StreamProfile,
)
from .subscriber import ResultSubscriber
from .wire import WireError

if TYPE_CHECKING:
    from .client import Client

__all__ = [
    "Alarm",
    "ApiError",
    "Bearing",
    "Calibration",
    "CalibrationState",
    "Change",
    "Client",
    "Curve",
    "LiveMap",
    "Publisher",
    "Region",
    "RegionReading",
    "Regions",
    "Result",
    "ResultSubscriber",
    "Source",
    "Status",
    "StreamProfile",
    "WireError",
]


def __getattr__(name: str) -> Any:
    # A sender needs no HTTP library, so that is imported only when Client is asked for.
    if name == "Client":
        from .client import Client

        return Client
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
