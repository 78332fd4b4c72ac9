"""The files that `map` writes. None is touched until there is a result to put in it."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, Protocol

from pydantic import BaseModel

from stratapam.errors import InputError, optional
from stratapam_service.capture.format import is_capture
from stratapam_service.export.netcdf import NetCdf
from stratapam_service.export.picture import Picture
from stratapam_service.export.record import MappedWindow
from stratapam_service.export.tables import Csv, JsonLines

# Fixed endings also keep a forgotten argument, as in `--maps *.h5`, from costing a recording.
_ENDINGS = {
    "--sources": (".csv", ".jsonl"),
    "--maps": (".nc",),
    **dict.fromkeys(("--picture", "--plot"), (".png", ".svg", ".pdf")),
}
_LIBRARIES = {
    "--maps": ("h5netcdf", "netcdf"),
    **dict.fromkeys(("--picture", "--plot"), ("matplotlib", "plot")),
}


class Output(Protocol):
    """Anything that takes results in order."""

    def add(self, mapped: MappedWindow) -> None: ...


class Target(NamedTuple):
    """A file to write, and the option that asked for it."""

    option: str
    path: Path


def check_targets(targets: Sequence[Target], inputs: Sequence[Path]) -> None:
    """Refuse, before any work, a file that cannot be written or must not be."""
    for index, (option, path) in enumerate(targets):
        if any(_same_file(path, other) for other in inputs) or is_capture(path):
            raise InputError(f"{option}: {path} is an input, and is never overwritten")
        if any(_same_file(path, other.path) for other in targets[:index]):
            raise InputError(f"{option}: {path} is given twice")
        if path.suffix.lower() not in _ENDINGS[option]:
            raise InputError(f"{option}: got {path}; end it in {' or '.join(_ENDINGS[option])}")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{option}: got {path}; give a file in a folder that exists")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{option}: {path} cannot be written: permission denied")
        if option in _LIBRARIES:
            require(option, *_LIBRARIES[option])


def require(option: str, module: str, extra: str) -> None:
    """Refuse an option whose library is missing, naming the option and the extra."""
    try:
        optional(module, extra)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def open_target(
    target: Target, first: MappedWindow, recordings: list[str], stack: ExitStack
) -> Output:
    """Create the file, which `stack` will finish even if mapping is cut short."""
    option, path = target
    if option == "--sources":
        if path.suffix.lower() == ".jsonl":
            return JsonLines(stack.enter_context(path.open("w", encoding="utf-8", newline="")))
        return Csv(stack.enter_context(path.open("w", encoding="utf-8", newline="")))
    output = (NetCdf if option == "--maps" else Picture)(path, first, recordings)
    stack.callback(output.close)
    return output


def named_files(settings: object) -> Iterator[Path]:
    """Yield every path in a part of the configuration."""
    if isinstance(settings, Path):
        yield settings
    elif isinstance(settings, BaseModel | Mapping | list):
        inner: Iterable[object] = (
            settings if isinstance(settings, list) else dict(settings).values()
        )
        for value in inner:
            yield from named_files(value)


def _same_file(one: Path, other: Path) -> bool:
    return (
        one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()
    )
