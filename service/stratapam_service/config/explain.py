"""Turn pydantic's findings into one line that names keys as the file spells them."""

import difflib
import reprlib
import typing
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

Location = tuple[str | int, ...]

_MOST_SHOWN = 4
_WRONG_KIND = ("_type", "too_long", "too_short", "missing")


def explain(
    error: ValidationError, root: type[BaseModel], origins: Mapping[tuple[str, ...], str]
) -> str:
    """Return every mistake in `error`, unknown keys first, since they cause missing ones."""
    found: dict[str, str] = {}
    suggested: set[str] = set()
    for detail in sorted(error.errors(), key=_rank):
        path, parent = _resolve(root, detail["loc"])
        where = _dotted(path)
        if detail["type"] == "extra_forbidden" and parent is not None:
            advice, meant = _advice(str(path[-1]), parent, root)
            suggested.add(_dotted((*path[:-1], meant)))
            found[where] = f"unknown key; {advice}{_origin(path, origins, inside=True)}"
        elif where not in suggested and not any(_nested(where, other) for other in found):
            found[where] = _reason(detail, path) + _origin(path, origins, inside=False)
    lines = [f"{where}: {reason}" if where else reason for where, reason in found.items()]
    more = f"; and {len(lines) - _MOST_SHOWN} more" if len(lines) > _MOST_SHOWN else ""
    return " | ".join(lines[:_MOST_SHOWN]) + more


def _origin(path: Location, origins: Mapping[tuple[str, ...], str], inside: bool) -> str:
    """Name the variable that set `path`, or with `inside` any key below it."""
    for key, variable in origins.items():
        if key and (path[: len(key)] == key or (inside and key[: len(path)] == path)):
            return f" (from {variable})"
    return ""


def _rank(detail: ErrorDetails) -> tuple[bool, bool, int]:
    """Of a key's several allowed forms, report the one that the value came closest to."""
    kind = detail["type"]
    return kind != "extra_forbidden", kind.endswith(_WRONG_KIND), -len(detail["loc"])


def _nested(one: str, other: str) -> bool:
    return one.partition("[")[0] == other.partition("[")[0]


def _reason(detail: ErrorDetails, path: Location) -> str:
    if detail["type"] == "missing":
        return "missing" if isinstance(path[-1], str) else "missing; give a pair, [first, last]"
    if detail["type"] == "value_error":
        return str(detail.get("ctx", {}).get("error", detail["msg"]))
    wanted = {
        "model_type": "give a table, such as { key = value }",
        "dict_type": "give a table of named entries",
        "tuple_type": "give a list in square brackets",
        "path_type": "give a path in quotes",
    }.get(detail["type"], detail["msg"][0].lower() + detail["msg"][1:])
    if any("token" in str(part) for part in path) or isinstance(detail["input"], dict):
        return wanted
    return f"got {reprlib.repr(detail['input'])}; {wanted}"


def _resolve(root: type[BaseModel], location: Location) -> tuple[Location, type[BaseModel] | None]:
    """Return the keys in `location`, without pydantic's own labels, and the last key's table."""
    path: list[str | int] = []
    model: type[BaseModel] | None = root
    parent, named = None, False
    for part in location:
        if named:
            named = False
        elif model is not None and part != "[key]":
            field = model.model_fields.get(str(part))
            annotation = field.annotation if field else None
            parent, model = model, next(_models(annotation), None)
            named = typing.get_origin(annotation) is dict
        elif isinstance(part, str):
            continue
        path.append(part)
    return tuple(path), parent


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models(argument)


def _every_key(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for key, field in model.model_fields.items():
        yield prefix + key
        step = ".NAME." if typing.get_origin(field.annotation) is dict else "."
        for child in _models(field.annotation):
            yield from _every_key(child, prefix + key + step)


def _advice(key: str, parent: type[BaseModel], root: type[BaseModel]) -> tuple[str, str]:
    """Return what to do about an unknown `key`, and the key that was probably meant."""
    known = list(parent.model_fields)
    word = key.lower().replace("-", "_")
    near = difflib.get_close_matches(word, known, 1) or [name for name in known if word in name]
    homes = [path for path in _every_key(root) if path.rpartition(".")[2] == word]
    if homes and word not in known:
        also = f", or did you mean {near[0]!r}?" if near else ""
        return f"it belongs at {' or '.join(homes[:3])}{also}", near[0] if near else ""
    if near:
        return f"did you mean {near[0]!r}?", near[0]
    return f"the keys here are {', '.join(known)}", ""


def _dotted(path: Location) -> str:
    text = ""
    for part in path:
        if isinstance(part, int):
            text += f"[{part}]"
        else:
            text += "." + (part if part.isprintable() and part.strip() else repr(part))
    return text.removeprefix(".")
