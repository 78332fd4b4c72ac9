"""The ``[http]`` and ``[results]`` tables, and the fixed limits of the API."""

import ipaddress
import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from stratapam_service.config.base import Bytes, ConfigPath, Count, Section
from stratapam_service.config.stream import Address, CurveConfig

MAX_POLL_SECONDS = 60
MAX_REQUEST_HEAD = 2**16
MAX_PAGE = 10_000
MAX_WAITING_UPLOADS = 16
"""Profile changes under way for one stream. Only the first in line has its body in memory."""
MAX_UPLOAD_SECONDS = 60
MAX_STALL_SECONDS = 30
"""How long a client may take no data, or finish no request, before it is dropped."""
MAX_CLIENT_MESSAGE = 1024
"""Bytes in a viewer's message, which is only ever an acknowledgement."""
MAX_VIEWER_LAG_SECONDS, MAX_VIEWER_LAG_RESULTS = 0.1, 256
"""How far behind a viewer of results alone may be, and still be sent each one."""
MAX_PICTURES = 16
"""Encoded maps kept for one stream's newest window."""
MAX_QUEUED_RESULTS = 100
"""Results waiting for one ZeroMQ subscriber."""
MIN_TOKEN_LENGTH = 16


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach `host`."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _token(token: SecretStr) -> SecretStr:
    if not re.fullmatch(f"[!-~]{{{MIN_TOKEN_LENGTH},512}}", token.get_secret_value()):
        raise ValueError(
            f"give {MIN_TOKEN_LENGTH} to 512 ASCII characters without spaces, "
            "such as the output of `openssl rand -hex 24`"
        )
    return token


def _prefix(text: str) -> str:
    prefix = f"/{text.strip('/')}".rstrip("/")
    if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", prefix, re.ASCII):
        raise ValueError(f'got {text!r}; give a plain path such as "/lab/probe"')
    if re.match(r"/(v1|static)(/|$)", prefix):
        raise ValueError(f"got {text!r}; the service's own routes start that way, so give another")
    return prefix


def _origin(text: str) -> str:
    origin = text.rstrip("/").lower()
    if not re.fullmatch(r"\*|[a-z][a-z0-9+.-]*://[^/*\s]+", origin):
        raise ValueError(f'got {text!r}; give an origin such as "https://example.org:3000", or "*"')
    return origin


def _host_pattern(text: str) -> str:
    if not re.fullmatch(r"\*|(\*\.)?[\w.-]+|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*", text):
        raise ValueError(f'got {text!r}; give a name with no port, "*.example.org" or "*"')
    return text.lower()


Token = Annotated[SecretStr, AfterValidator(_token)]


class HttpConfig(Section):
    """Where the service listens, and whom it lets in."""

    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    prefix: Annotated[str, AfterValidator(_prefix)] = ""
    read_token: Token | None = None
    write_token: Token | None = None
    allow_anonymous: bool = False
    allowed_hosts: tuple[Annotated[str, AfterValidator(_host_pattern)], ...] = ()
    cors_origins: tuple[Annotated[str, AfterValidator(_origin)], ...] = ()
    tls_cert: ConfigPath | None = None
    tls_key: ConfigPath | None = None
    max_clients: Count = 512
    max_upload: Bytes = 2**27

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.read_token is not None and self.read_token == self.write_token:
            raise ValueError("read_token and write_token are the same; give each its own")
        if self.tls_key is not None and self.tls_cert is None:
            raise ValueError("tls_key needs tls_cert")
        return self

    @property
    def exposed(self) -> bool:
        """Whether other machines can connect, and the config has not waived tokens."""
        return not (is_loopback(self.host) or self.allow_anonymous)


class ResultsConfig(Section):
    """A ZeroMQ PUB socket that carries every result."""

    one_of = ("bind", "connect")
    bind: Address | None = None
    connect: Address | None = None
    curve: CurveConfig | None = None
