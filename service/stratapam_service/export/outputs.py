"""The files that `map` writes. None is touched until there is a result to put in it."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from pydantic import BaseModel

from stratapam.errors import InputError, optional
from stratapam_service.capture.format import is_capture
from stratapam_service.config import within
from stratapam_service.export.netcdf import NetCdf
from stratapam_service.export.picture import Picture
from stratapam_service.export.record import MappedWindow
from stratapam_service.export.tables import Csv, JsonLines


class Output(Protocol):
    """Anything that takes results in order."""

    def add(self, mapped: MappedWindow) -> None: ...


# The writer for each option and ending. Those of tables take an open text file. Fixed endings
# also keep a forgotten argument, as in `--maps *.h5`, from costing a recording.
_FORMATS: dict[str, dict[str, Callable[..., Output]]] = {
    "--sources": {".csv": Csv, ".jsonl": JsonLines},
    "--regions": {".csv": partial(Csv, table="regions")},
    "--bearings": {".csv": partial(Csv, table="bearings"), ".jsonl": JsonLines},
    "--maps": {".nc": NetCdf},
    **dict.fromkeys(("--picture", "--plot"), dict.fromkeys((".png", ".svg", ".pdf"), Picture)),
}
_NEEDS: dict[Any, Any] = {NetCdf: ("h5netcdf", "netcdf"), Picture: ("matplotlib", "plot")}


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
        if path.suffix.lower() not in _FORMATS[option]:
            raise InputError(f"{option}: got {path}; end it in {' or '.join(_FORMATS[option])}")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{option}: got {path}; give a file in a folder that exists")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{option}: {path} cannot be written: permission denied")
        if library := _NEEDS.get(_FORMATS[option][path.suffix.lower()]):
            require(option, *library)


def require(option: str, module: str, extra: str) -> None:
    """Refuse an option whose library is missing, naming the option and the extra."""
    with within(option):
        optional(module, extra)


def open_target(target: Target, first: MappedWindow, names: list[str], stack: ExitStack) -> Output:
    """Create the file, which `stack` will finish even if mapping is cut short."""
    writer, path = _FORMATS[target.option][target.path.suffix.lower()], target.path
    if target.option in ("--sources", "--bearings", "--regions"):
        return writer(stack.enter_context(path.open("w", encoding="utf-8", newline="")))
    output = writer(path, first, names)
    stack.callback(output.close)  # type: ignore[attr-defined]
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
    both = one.exists() and other.exists()
    return one.samefile(other) if both else one.resolve() == other.resolve()
