"""The options with which `record` and `replay` choose their socket."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from stratapam.errors import InputError
from stratapam_service.capture.link import find_link
from stratapam_service.cli.options import PATH, Command, stream_option
from stratapam_service.config import load_config


def link_options(*, sending: bool) -> Callable[[Command], Command]:
    """Add the options that choose a socket. The command gets them as `link` and `stream`."""

    def decorate(command: Command) -> Command:
        @click.option("--connect", metavar="ADDRESS", help="Go to a socket that is bound there.")
        @click.option("--bind", metavar="ADDRESS", help="Let the other end come here.")
        @click.option("--topic", help="The stream's topic.")
        @click.option("--config", type=PATH, help="Take the address and topic from this config.")
        @stream_option
        @wraps(command)
        def resolved(config: Path | None, name: str | None, **options: Any) -> None:
            if config is None and name is not None:
                raise InputError("--stream names a stream of --config; without one, give --topic")
            stream = None if config is None else load_config(config).select(name)
            given = {key: options.pop(key) for key in ("bind", "connect", "topic")}
            link = find_link(sending=sending, stream=stream, **given)
            command(link=link, stream=stream, **options)

        return resolved

    return decorate
