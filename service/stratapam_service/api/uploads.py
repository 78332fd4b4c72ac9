"""Bodies of requests: receiving one within its limits, and reading a medium from it."""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect

from stratapam import InputError, LimitError, Profile
from stratapam.formats import guards, parse_profile, parse_speed_field
from stratapam.formats.guards import MAX_TABLE_BYTES
from stratapam.model.media import with_uncertainty
from stratapam.model.units import parse_fraction
from stratapam_service.config import within
from stratapam_service.config.api import MAX_UPLOAD_SECONDS
from stratapam_service.config.flow import NO_HEADING
from stratapam_service.config.medium import Medium, MediumConfig


async def receive(request: Request, limit: int, what: str) -> bytes:
    """Return the body, refusing a large one as soon as its size or its kind is known."""
    headers = request.headers
    if headers.get("content-type", "").startswith("multipart/"):
        raise HTTPException(415, "send the file itself as the body, not a form: curl -T FILE URL")
    if headers.get("content-encoding", "identity") != "identity":
        raise HTTPException(415, "send the body without a Content-Encoding")
    body, declared = bytearray(), int(headers.get("content-length", 0))
    _check_size(declared, limit, what)
    try:
        async with asyncio.timeout(MAX_UPLOAD_SECONDS):
            async for chunk in request.stream():
                body += chunk
                _check_size(len(body), limit, what)
                if not guards.ZIP_SIGNATURE.startswith(body[:4]):
                    _check_size(max(declared, len(body)), MAX_TABLE_BYTES, "a profile file")
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"the body did not arrive in {MAX_UPLOAD_SECONDS} s") from None
    return bytes(body)


def _check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise LimitError(f"the body has at least {size:,} bytes; the limit for {what} is {limit:,}")


def parse_medium(
    body: bytes, options: Mapping[str, Any], config: MediumConfig, warnings: list[str]
) -> Medium:
    """Read a profile or a speed field. Where the request is silent on a flow, `config` decides."""
    # An xlsx is a zip file too; the name of the first member tells them apart.
    first_member = body[30 : 30 + int.from_bytes(body[26:28], "little")]
    with within("flow"):
        asked = guards.switch(options["flow"]) if "flow" in options else None
    if body.startswith(guards.ZIP_SIGNATURE) and first_member.endswith(b".npy"):
        if asked:
            raise InputError("flow: a speed field has none; leave it out, or send a profile")
        with within("uncertainty"):
            uncertainty = parse_fraction(options.get("uncertainty", 0))
        return with_uncertainty(parse_speed_field(body), uncertainty)
    options = {"on_warning": warnings.append, **config.flow_options, **options}
    if asked and options["heading_deg"] is None:
        raise InputError(f"{NO_HEADING}; give it as an option, or in the config's medium")
    profile: Profile = parse_profile(body, **options)
    if profile.flow is None and asked is None:
        return replace(profile, flow=config.typed_flow)
    return profile
