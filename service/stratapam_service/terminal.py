"""Messages for the person at the terminal."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

_MOST = 100


class WarningPrinter:
    """Writes each warning once to standard error, and no more than a screen or two of them."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def warn(self, text: str) -> None:
        """Tell of something that the results should be read with."""
        if text in self._said or len(self._said) > _MOST:
            return
        self._said.add(text)
        say("warning: " + (text if len(self._said) <= _MOST else "no more will be shown"))

    @contextmanager
    def catching(self, category: type[Warning]) -> Iterator[None]:
        """Show Python's warnings too, without source lines; those of `category` every time."""
        with warnings.catch_warnings():
            warnings.simplefilter("always", category)
            warnings.showwarning = lambda message, *_, **__: self.warn(str(message))
            yield


def say(text: str) -> None:
    """Write one line to standard error, above any progress bar."""
    tqdm.write(printable(text), sys.stderr)


def printable(text: str) -> str:
    """Escape what would let a name or a sender's text steer a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def plural(count: int, noun: str) -> str:
    """Return "1 frame" or "2 frames"."""
    return f"{count} {noun}{'s' * (count != 1)}"
