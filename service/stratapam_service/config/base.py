"""What every section of the configuration is made of: a strict model, quantities and paths."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import pydantic
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from stratapam.errors import InputError
from stratapam.model.units import parse_fraction, parse_quantity
from stratapam_client.wire import WireError


class ConfigError(InputError):
    """A configuration that cannot be used. The message names the key."""


class Section(BaseModel):
    """A table of the configuration: frozen, finite, and closed to unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    #: Keys of which exactly one must be given.
    one_of: ClassVar[tuple[str, ...]] = ()

    @pydantic.model_validator(mode="after")
    def _exactly_one(self) -> Self:
        given = [key for key in self.one_of if getattr(self, key) is not None]
        if self.one_of and len(given) != 1:
            got = " and ".join(given) or "none"
            raise ValueError(f"give exactly one of {', '.join(self.one_of)}; got {got}")
        return self


class LibrarySection(Section):
    """A table that stands for one of the library's types, whose constructor checks its values."""

    @abstractmethod
    def build(self) -> object: ...

    @pydantic.model_validator(mode="after")
    def _valid(self) -> Self:
        self.build()
        return self


class ReadsTables(Section):
    """The options that every reader of tables takes. The readers check their values."""

    columns: str | list[str] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def options(self, *more: str) -> dict[str, Any]:
        """Return those that are set, among them and the keys `more`."""
        options = self.model_dump(include={*ReadsTables.model_fields, *more}, exclude_none=True)
        if isinstance(self.columns, list):
            options["columns"] = ",".join(self.columns)
        return options

    def refuse_options(self, file: str, *more: str) -> None:
        """Refuse any that is set, where there is no file to read."""
        # Ignoring unit = "mm" beside a list of positions would put them a thousand times too far.
        for key in self.options(*more):
            raise ValueError(f"{key} is an option for reading {file}, and there is none")


def _in_unit(unit: str) -> Callable[[object], float]:
    def parse(value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError(f'got {value!r}; give a number in {unit} or text such as "2 {unit}"')
        return parse_quantity(value, unit)

    return parse


def _whole_bytes(value: object) -> int:
    return round(_in_unit("B")(value))


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"got {str(value).lower()}; give a whole number")
    return value


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    base: Path = (info.context or {}).get("base", Path())
    return base / path.expanduser()


Length = Annotated[float, BeforeValidator(_in_unit("m"))]
Span = tuple[Length, Length]
Frequency = Annotated[float, BeforeValidator(_in_unit("Hz"))]
Duration = Annotated[float, BeforeValidator(_in_unit("s"))]
Speed = Annotated[float, BeforeValidator(_in_unit("m/s"))]
Pressure = Annotated[float, BeforeValidator(_in_unit("Pa"))]
Voltage = Annotated[float, BeforeValidator(_in_unit("V"))]
Decibels = Annotated[float, BeforeValidator(_in_unit("dB"))]
Attenuation = Annotated[float, BeforeValidator(_in_unit("dB/m"))]
Fraction = Annotated[float, BeforeValidator(parse_fraction)]
Bytes = Annotated[int, Field(gt=0), BeforeValidator(_whole_bytes)]
Count = Annotated[int, Field(gt=0), BeforeValidator(_not_boolean)]
ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path, taken relative to the configuration file."""


@contextmanager
def within(key: str) -> Iterator[None]:
    """Put the name of `key` before any refusal of what it configures, or of a file it names."""
    try:
        yield
    except OSError as error:
        reason = f"cannot read {error.filename}: {error.strerror}" if error.filename else error
        raise ConfigError(f"{key}: {reason}") from None
    except (InputError, WireError) as error:
        raise ConfigError(f"{key}: {error}") from None
