"""From the body of a request to the medium that it asks for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stratapam import InputError, Profile
from stratapam.formats import guards, parse_profile, parse_speed_field
from stratapam.model.media import with_uncertainty
from stratapam.model.units import parse_fraction
from stratapam_service.config import within
from stratapam_service.config.flow import NO_HEADING
from stratapam_service.config.geometry import Medium, MediumConfig

ZIP = b"PK\x03\x04"


def parse_medium(
    body: bytes, options: Mapping[str, Any], config: MediumConfig, warnings: list[str]
) -> Medium:
    """Read a profile or a speed field. Where the request is silent on a flow, `config` decides."""
    # An xlsx is a zip file too; the name of the first member tells them apart.
    first_member = body[30 : 30 + int.from_bytes(body[26:28], "little")]
    with within("flow"):
        asked = guards.switch(options["flow"]) if "flow" in options else None
    if body.startswith(ZIP) and first_member.endswith(b".npy"):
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
