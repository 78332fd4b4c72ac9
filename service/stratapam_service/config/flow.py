"""A wind or current as the config gives it."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StrictBool

from stratapam.model.compass import along_axes, east_north
from stratapam.model.types import Floats
from stratapam.model.units import parse_quantity
from stratapam_service.config.base import Section, Speed

Degrees = Annotated[float, Field(ge=-360, le=360, strict=True)]

NO_HEADING = (
    "a flow by the compass needs heading_deg, the direction of the array's +y in degrees clockwise "
    "from true north: 0 if x is east and y north"
)


class CompassFlow(Section):
    """`medium.flow` as a speed and a direction: whence for a wind, or whither for a current."""

    one_of = ("from_deg", "toward_deg")
    speed: Speed = Field(ge=0)
    from_deg: Degrees | None = None
    toward_deg: Degrees | None = None

    def along_axes(self, heading_deg: float) -> Floats:
        """Return the flow along x and y of an array with this heading."""
        toward = (self.toward_deg or 0.0) if self.from_deg is None else self.from_deg + 180
        return along_axes(east_north(self.speed, toward), heading_deg)


def _a_form(value: Any) -> Any:
    """Pick the form first, so that a mistake is not reported once for each."""
    if isinstance(value, dict):
        return CompassFlow.model_validate(value)
    if isinstance(value, list | tuple) and len(value) == 2:
        return tuple(parse_quantity(part, "m/s") for part in value)
    if not isinstance(value, bool | CompassFlow):
        raise ValueError(
            f"got {value!r:.60}; give [along x, along y], {{ speed = 5, from_deg = 270 }}, or true "
            "for that of the profile's file"
        )
    return value


Flow = Annotated[tuple[Speed, Speed] | CompassFlow | StrictBool, BeforeValidator(_a_form)]
