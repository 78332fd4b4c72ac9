"""Logging to standard error, as text for people or as JSON for collectors: one line an event."""

import json
import logging
import sys
import warnings
from datetime import UTC, datetime

from stratapam import WindowWarning
from stratapam_service.terminal import printable


def _time(record: logging.LogRecord) -> str:
    moment = datetime.fromtimestamp(record.created, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


class TextFormatter(logging.Formatter):
    """``time level [stream] message``, with any traceback indented below."""

    def format(self, record: logging.LogRecord) -> str:
        stream = f"[{record.stream}] " if hasattr(record, "stream") else ""
        lines = [f"{_time(record)} {record.levelname:<7} {stream}{record.getMessage().rstrip()}"]
        if record.exc_info:
            lines += [f"    {line}" for line in self.formatException(record.exc_info).split("\n")]
        return "\n".join(map(printable, lines))


class JsonFormatter(logging.Formatter):
    """An object with ``time``, ``level``, ``logger``, ``message``, ``stream`` and ``exception``."""

    def format(self, record: logging.LogRecord) -> str:
        event = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if hasattr(record, "stream"):
            event["stream"] = str(record.stream)
        if record.exc_info:
            event["exception"] = self.formatException(record.exc_info)
        return json.dumps(event)


FORMATS = {"text": TextFormatter, "json": JsonFormatter}


def configure_logging(style: str = "text") -> None:
    """Send this package's events, and other packages' warnings, to standard error."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(FORMATS[style]())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("stratapam_service").setLevel(logging.INFO)
    warnings.showwarning = _log_warning
    # A stream logs its mappers' and its windows' warnings itself, under its name.
    warnings.filterwarnings("ignore", module=r"stratapam_service\.pipeline\.mappers$")
    warnings.filterwarnings("ignore", category=WindowWarning)


def _log_warning(message: Warning | str, *where: object, **more: object) -> None:
    """Leave out the file and source line that Python would show."""
    logging.getLogger("py.warnings").warning("%s", message)
