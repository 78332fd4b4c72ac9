"""Send samples to a stratapam service and read its results."""

from .curve import Curve
from .publisher import Publisher
from .wire import WireError

__all__ = ["Curve", "Publisher", "WireError"]
