"""Changes of medium, built in the background: one at a time, with at most one waiting."""

import threading
from collections.abc import Callable
from concurrent.futures import Future

import stratapam as sp
from stratapam_service.config.geometry import Medium


class Superseded(sp.InputError):
    """A medium that a newer one replaced before its turn came."""


class Switcher:
    """Runs `switch` on a thread that lives only while there is work."""

    def __init__(
        self, switch: Callable[[Medium], None], crashed: Callable[[str, Exception], None]
    ) -> None:
        self._switch, self._crashed = switch, crashed
        self._lock = threading.Lock()
        self._waiting: tuple[Medium, Future[None]] | None = None
        self._busy = False

    def submit(self, medium: Medium) -> Future[None]:
        """Return a future that is done once `medium` is in use, refused or superseded."""
        future: Future[None] = Future()
        with self._lock:
            replaced, self._waiting = self._waiting, (medium, future)
            if not self._busy:
                threading.Thread(target=self._run, name="tables", daemon=True).start()
                self._busy = True
        if replaced is not None and replaced[1].set_running_or_notify_cancel():
            replaced[1].set_exception(Superseded("a newer profile came before this one was built"))
        return future

    def _run(self) -> None:
        while job := self._next():
            medium, future = job
            if not future.set_running_or_notify_cancel():
                continue
            try:
                self._switch(medium)
            except Exception as error:
                if not isinstance(error, sp.InputError):
                    self._crashed("building tables", error)
                future.set_exception(error)
            else:
                future.set_result(None)

    def _next(self) -> tuple[Medium, Future[None]] | None:
        with self._lock:
            job, self._waiting = self._waiting, None
            self._busy = job is not None
            return job
