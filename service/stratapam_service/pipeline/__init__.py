"""From windows to results. Nothing here knows of HTTP, SQLite or an event loop."""

from stratapam_service.pipeline.processor import Maps, Processor
from stratapam_service.pipeline.result import WindowResult, dumps
from stratapam_service.pipeline.stream import Stream

__all__ = ["Maps", "Processor", "Stream", "WindowResult", "dumps"]
