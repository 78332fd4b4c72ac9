"""``stratapam serve``: the service, until a signal ends it."""

from __future__ import annotations

import ctypes
import gc
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import click

from stratapam_service.logs import FORMATS, configure_logging
from stratapam_service.signals import on_signals

if TYPE_CHECKING:
    from stratapam_service.server import Service

log = logging.getLogger(__name__)

_STOP_SECONDS, _FLUSH_SECONDS = 3.0, 1.0  # together within the 5 s that are promised
_OPEN_FILES = 8192
_M_ARENA_MAX = -8  # from glibc's malloc.h


@click.command("serve")
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option("--stream", "only", multiple=True, metavar="NAME", help="Map only this; repeatable.")
@click.option("--host", help="Listen here, whatever http.host says.")
@click.option("--port", type=click.IntRange(0, 65535), help="Instead of http.port; 0 picks one.")
@click.option(
    "--log-format",
    type=click.Choice(list(FORMATS)),
    default="text",
    envvar="STRATAPAM_LOG_FORMAT",
    show_default=True,
    help="Or set STRATAPAM_LOG_FORMAT.",
)
def command(
    path: Path, only: tuple[str, ...], host: str | None, port: int | None, log_format: str
) -> None:
    """Map the streams of CONFIG and publish the results. Prints the URL once it is ready."""
    configure_logging(log_format)
    _allow_many_sockets()
    _share_one_heap()
    _run_until_signal(partial(_make_service, path, only, host, port))


def _make_service(path: Path, only: tuple[str, ...], host: str | None, port: int | None) -> Service:
    # These imports take seconds, in which signals must already be heard.
    from stratapam_service.config import load_config
    from stratapam_service.server import Service

    config = load_config(path)
    given = {"host": host or None, "port": port}
    http = config.http.model_copy(update={k: v for k, v in given.items() if v is not None})
    return Service(
        config.model_copy(update={"http": http}),
        only=only,
        history_path=path.absolute().with_suffix(".history.sqlite"),
    )


def _run_until_signal(make: Callable[[], Service]) -> NoReturn:
    """Keep the main thread idle, since only it hears signals, and a table takes long to build."""
    signals: list[int] = []
    made: Future[Service] = Future()
    outcome: Future[int] = Future()
    with on_signals(lambda heard, _: signals.append(heard)):
        threading.Thread(target=_serve, args=(make, made, signals, outcome), daemon=True).start()
        while not (signals or outcome.done()):
            wait([outcome], 0.05)
        if signals:
            log.info("%s: stopping", signal.Signals(signals[0]).name)
        if made.done():
            _let_finish(made.result(), outcome)
        code = outcome.result() if outcome.done() else 0
        # All that matters is on disk. Python's own exit would wait for a half-built table.
        logging.shutdown()
        sys.stdout.flush()
        os._exit(code)


def _let_finish(service: Service, outcome: Future[int]) -> None:
    """Wait for an orderly stop. Of a service that is stuck or still starting, save the history."""
    if not wait([outcome], _STOP_SECONDS if service.url else 0).done:
        last_write = threading.Thread(target=service.flush, daemon=True)
        last_write.start()
        last_write.join(_FLUSH_SECONDS)


def _serve(
    make: Callable[[], Service], made: Future[Service], signals: list[int], outcome: Future[int]
) -> None:
    try:
        made.set_result(make())
        with made.result() as service:
            # Otherwise each full collection stalls every thread to scan what start-up left.
            gc.freeze()
            # A mapping thread takes the GIL back dozens of times a window. By default each could
            # wait 5 ms behind a thread that is parsing an upload or answering a crowd.
            sys.setswitchinterval(2e-4)
            click.echo(service.url)
            while service.alive and not signals:
                time.sleep(0.05)
            if not signals:
                log.error("the HTTP server no longer accepts connections: stopping")
        outcome.set_result(0 if signals else 1)
    except BaseException as error:
        outcome.set_exception(error)


def _share_one_heap() -> None:
    """Limit glibc to one malloc arena: each thread's own would keep the most that it ever held.

    Maps and frames are made on one thread and freed on another, so memory would creep for minutes.
    """
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(AttributeError, OSError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _allow_many_sockets() -> None:
    """Raise the limit on open files: at 256 or 1,024, clients could starve streams of sockets."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        if 0 <= soft < wanted:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
