"""Channels that have names: their order, and which of them belongs to each element."""

import dataclasses
import fnmatch
import functools
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.recordings.recording import Content, RecordingOptions, Samples, Segment

#: For each column of a recording: its name, and its index among the files' channels, if any.
Choice = list[tuple[str, int | None]]


def natural_key(name: str) -> tuple[str, str]:
    """Sort H10 after H9, whatever the case of the letters."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name


def is_listing(paths: Sequence[str]) -> bool:
    """Say whether paths are sorted as a shell expands a wildcard, and so state no order."""
    # Most locales pass over case and punctuation.
    collated = [re.sub(r"[\W_]", "", path.casefold()) for path in paths]
    return list(paths) == sorted(paths) or collated == sorted(collated)


def file_names(paths: Sequence[str]) -> list[str]:
    """Return the shortest names that tell files apart: stems, names, or whole paths."""
    forms = [Path(path).stem for path in paths], [Path(path).name for path in paths]
    return next((names for names in forms if len(set(names)) == len(set(paths))), list(paths))


def listed(names: Sequence[str], most: int = 16) -> str:
    """Return names for a message."""
    return ", ".join(name[:80] for name in names[:most]) + ", ..." * (len(names) > most)


def arranged(names: Sequence[str], options: RecordingOptions, *, listing: bool) -> Choice:
    """Return the columns of a recording whose files give channels in the order of `names`.

    The options decide, if they can. Otherwise that order holds, unless it is only that of a
    `listing`, which puts H10 before H2. A warning tells of numbered names that are out of order.
    """
    natural = sorted(range(len(names)), key=lambda n: natural_key(names[n]))
    order = natural if listing else list(range(len(names)))
    ordered = [names[n] for n in order]
    if (choice := _choose(ordered, options)) is not None:
        return [(name, None if n is None else order[n]) for name, n in choice]
    numbered = len({re.sub(r"\d+", "0", name) for name in names}) == 1
    unmatched = options.element_names and "none of the positions' names is in the recording, so "
    if unmatched or (natural != sorted(natural) and (listing or numbered)):
        guards.warn(
            f"{unmatched or ''}the channels were taken in the order {listed(ordered)}; the option "
            "names confirms or changes it"
        )
    return list(zip(ordered, order, strict=True))


def _choose(names: Sequence[str], options: RecordingOptions) -> Choice | None:
    """Return the columns that the options ask for, or None if they leave the order open.

    The option `names` decides. Where it only selects, by wildcards, or is not given, the channels
    are matched to `element_names`, unless none of those is found.
    """
    chosen: Choice | None = None
    if options.names is not None:
        found = [n for wanted in options.names for n in _asked_for(wanted, names)]
        chosen = _distinct([(names[n], n) for n in found])
        if not all("*" in wanted for wanted in options.names):
            return chosen
    among = [n for _, n in chosen if n is not None] if chosen else range(len(names))
    matched = _matched([names[n] for n in among], options.element_names or ())
    return [(name, None if n is None else among[n]) for name, n in matched] or chosen


def _asked_for(wanted: str, names: Sequence[str]) -> list[int]:
    if "*" in wanted:
        pattern = re.compile(fnmatch.translate(wanted), re.IGNORECASE)
        found = [n for n, name in enumerate(names) if pattern.match(name)]
    else:
        found = [n for n in [_find(wanted, names)] if n is not None]
    if not found:
        raise FormatError(f"names: found no {wanted!r:.40}; the channels are {listed(names)}")
    return found


def _matched(names: Sequence[str], elements: Sequence[str]) -> Choice:
    # A name that every channel has, as 1 is in a date or a location code, is no match.
    common = [len(_like(element, names)) == len(names) > 1 for element in elements]
    found = [
        None if all_ else _find(one, names) for one, all_ in zip(elements, common, strict=True)
    ]
    if all(n is None for n in found):
        return []
    absent = [element for element, n in zip(elements, found, strict=True) if n is None]
    spare = [names[n] for n in sorted(set(range(len(names))) - set(found))]
    # One slip of the pen, or channels that count from 0 beside elements that count from 1.
    if absent and len(absent) == len(spare):
        raise FormatError(
            f"the positions name {listed(absent)} and the recording has {listed(spare)} instead; "
            "correct the names, or list the channels in the elements' order with the option names"
        )
    if absent:
        guards.warn(f"the recording has nothing of {listed(absent)}, which the positions name")
    if spare:
        guards.warn(f"left out {listed(spare)}, which the positions do not name")
    return _distinct(
        [(name if n is None else names[n], n) for name, n in zip(elements, found, strict=True)]
    )


def _distinct(choice: Choice) -> Choice:
    seen = set()
    for name, index in choice:
        if index is not None and index in seen:
            raise FormatError(f"channel {name} is named twice; give each element its own")
        seen.add(index)
    return choice


@functools.lru_cache(4096)
def _parts(name: str) -> tuple[str, ...]:
    plain = re.sub(r"(?<!\d)0+(?=\d)|[\s_-]", "", name.casefold())
    return tuple(part for part in plain.split(".") if part)


def _within(some: Sequence[str], whole: Sequence[str]) -> bool:
    rest = iter(whole)
    return bool(some) and all(part in rest for part in some)


def _like(wanted: str, names: Sequence[str]) -> list[int]:
    """Find a name whole, or else by its parts between dots: H1 is XX.H1..BDF, or run_H1."""
    own = _parts(wanted)
    return (
        [n for n, name in enumerate(names) if name == wanted]
        or [n for n, name in enumerate(names) if _parts(name) == own]
        or [n for n, s in enumerate(map(_parts, names)) if _within(own, s) or _within(s, own)]
        or [n for n, name in enumerate(names) if _within(own, _parts(re.sub(r"[_-]", ".", name)))]
    )


def _find(wanted: str, names: Sequence[str]) -> int | None:
    found = _like(wanted, names)
    if len(found) > 1:
        could = [names[n] for n in found]
        if len(set(could)) == 1:
            raise FormatError(f"several channels are named {could[0]!r:.40}; give each its own")
        parts = itertools.zip_longest(*(name.split(".") for name in could))
        first = next(n for n, own in enumerate(parts) if len(set(own)) > 1)
        ending = ".".join(["", *could[0].split(".")[first:]]) if first else could[0]
        raise FormatError(
            f"{wanted!r:.40} could be {listed(could)}; choose channels with the option names, "
            f"such as '*{ending}'"
        )
    return found[0] if found else None


def with_columns(content: Content, choice: Choice) -> Content:
    """Return the chosen columns of a recording. One that it lacks reads as NaN."""
    absent = [index is None for _, index in choice]
    columns = [index or 0 for _, index in choice]
    dtype = np.result_type(content.dtype, np.float32) if any(absent) else content.dtype

    def read(segment: Segment, start: int, stop: int) -> Samples:
        block = segment.read(start, stop)[:, columns].astype(dtype, copy=False)
        if any(absent):
            block[:, absent] = np.nan
        return block

    return dataclasses.replace(
        content,
        segments=[one._replace(read=functools.partial(read, one)) for one in content.segments],
        channels=len(choice),
        dtype=dtype,
        names=tuple(name for name, _ in choice),
        points=None,
    )
