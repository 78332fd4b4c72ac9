"""The whole service in one process: streams, history, and the outlets for their results."""

import logging
import tempfile
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Self

import stratapam as sp
from stratapam_service.api.app import create_app
from stratapam_service.api.feed import Feed, Truth
from stratapam_service.api.hub import Hub
from stratapam_service.api.listener import Listener
from stratapam_service.api.results import ResultSocket
from stratapam_service.api.startup import Startup
from stratapam_service.config import Config
from stratapam_service.history.continuity import Continuity
from stratapam_service.history.writer import History
from stratapam_service.pipeline import Stream

log = logging.getLogger(__name__)


class Service:
    """Runs on threads of its own while the ``with`` block lasts.

    The probes answer at once. By the time that the block begins and the other routes answer, every
    stream has its tables and is listening.

    Args:
        only: The streams to map; by default all of the config's.
        history_path: The history's file if the config names none; by default a temporary one.
        truth: For a simulation: true positions, which live results then carry as ``truth``.

    Attributes:
        url: Where HTTP answers, with the prefix and without a final slash.
        results_address: Where results are published over ZeroMQ, if they are.
    """

    def __init__(
        self,
        config: Config,
        *,
        only: Collection[str] = (),
        history_path: Path | None = None,
        truth: Truth | None = None,
    ) -> None:
        for name in only:
            if name not in config.streams:
                known = ", ".join(config.streams)
                raise sp.InputError(f"--stream: got {name!r}; the config has {known}")
        self._config, self._truth = config, truth
        self._history_path = config.history.path or history_path
        self._history: History | None = None
        self._listener: Listener | None = None
        self._kept: list[Continuity] = []
        self._stack = ExitStack()
        self.url = ""
        self.results_address: str | None = None
        self.streams = {
            name: Stream(name, settings, config.limits)
            for name, settings in config.streams.items()
            if not only or name in only
        }

    def __enter__(self) -> Self:
        # Undone in reverse: streams stop first, so that the history gets their last results.
        with ExitStack() as stack:
            encoders = ThreadPoolExecutor(2, "pictures")
            stack.callback(encoders.shutdown, wait=False, cancel_futures=True)
            feeds = {n: Feed(n, each, encoders, self._truth) for n, each in self.streams.items()}
            self._publish_results(stack)
            self._history = self._make_history(stack)
            hub = Hub(
                feeds=feeds,
                settings=self._config.http,
                history=self._history,
                listening=lambda: self.alive,
                startup=Startup(len(feeds)),
            )
            self._listener = Listener(create_app(hub), self._config.http)
            stack.callback(self._listener.stop)
            if self._history is not None:
                self._history.start()
                stack.callback(self._history.stop)
            stack.callback(self._stop_streams, feeds.values())
            self._listener.start()
            with hub.startup.logged():
                for name, stream in self.streams.items():
                    self._start_stream(name, stream)
                    hub.startup.started += 1
            self.url = self._listener.url
            log.info("dashboard at %s/", self.url)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        # A service that ends because it can no longer answer has crashed, and is resumed.
        for kept in self._kept:
            kept.running = not self.alive
        self._stack.close()

    @property
    def alive(self) -> bool:
        """Whether HTTP connections are being accepted."""
        return self._listener is not None and self._listener.alive

    def flush(self) -> None:
        """Write the results that are waiting to the history."""
        if self._history is not None:
            self._history.flush()

    def _publish_results(self, stack: ExitStack) -> None:
        if self._config.results is not None:
            socket = ResultSocket(self._config.results)
            stack.callback(socket.close)
            self.results_address = socket.address
            for name, stream in self.streams.items():
                stream.subscribe(partial(socket.send, name))

    def _make_history(self, stack: ExitStack) -> History | None:
        if not self._config.history.enabled:
            return None
        path = self._history_path
        if path is None:
            folder = tempfile.TemporaryDirectory(prefix="stratapam-", ignore_cleanup_errors=True)
            path = Path(stack.enter_context(folder)) / "history.sqlite"
        return History(path, self._config.history)

    def _start_stream(self, name: str, stream: Stream) -> None:
        if self._history is not None:
            stream.subscribe(partial(self._history.add, name))
            self._kept.append(Continuity(stream, self._history, self._config.history))
            self._kept[-1].restore()
        stream.start()

    def _stop_streams(self, feeds: Collection[Feed]) -> None:
        for feed in feeds:
            feed.close()
        with ThreadPoolExecutor(len(feeds)) as pool:  # at once, as each may finish a map first
            list(pool.map(Stream.stop, self.streams.values()))
