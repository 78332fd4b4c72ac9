"""Writes docs/reference.md from the public docstrings. `make reference` runs it.

The page is kept in the repository, so that it can be read without building the site.
"""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

from tests.release.interface import MODULES

PAGE = Path(__file__).parents[2] / "docs" / "reference.md"
HEAD = """\
<!-- Made from the docstrings by `make reference`. Edit those, not this page. -->

# Python reference

Only these modules are public. [Library](library.md) introduces them.
"""
_PLUMBING = ("from_json", "from_message")


def page() -> str:
    """Return the whole page."""
    blocks = [HEAD.rstrip()]
    blocks.append(", ".join(f"[`{name}`](#{name.replace('.', '')})" for name in MODULES))
    seen = set()
    for name in MODULES:
        module = importlib.import_module(name)
        blocks += [f"## {name}", *markdown(inspect.getdoc(module))]
        for key in sorted(module.__all__, key=str.lower):
            value = getattr(module, key)
            if not key.startswith("_") and id(value) not in seen:
                seen.add(id(value))
                blocks += [f"### {name}.{key}", *_entry(key, value)]
    return "\n\n".join(blocks) + "\n"


def markdown(docstring: str) -> Iterator[str]:
    """Yield a docstring's paragraphs: `Args` and `Attributes` as lists, and examples as code."""
    for paragraph in docstring.split("\n\n"):
        heading, _, body = paragraph.partition("\n")
        if heading in ("Args:", "Attributes:"):
            items = re.split(r"\n(?=\S)", textwrap.dedent(body))
            pairs = (item.split(": ", 1) for item in items)
            yield "\n".join(f"- `{names}`: {_line(text)}" for names, text in pairs)
        elif paragraph.startswith(">>>"):
            yield f"```pycon\n{paragraph}\n```"
        elif paragraph.startswith("    "):
            yield f"```\n{textwrap.dedent(paragraph)}\n```"
        else:
            yield paragraph


def _entry(name: str, value: object) -> Iterator[str]:
    docstring = inspect.getdoc(value)
    # A result's fields are listed once: by its docstring if that describes them.
    described = "Attributes:" in docstring and "Args:" not in docstring
    if inspect.isfunction(value) or (_has_constructor(value) and not described):
        call = textwrap.fill(name + _signature(value), 96, subsequent_indent="    ")
        yield f"```\n{call}\n```"
    yield from markdown(docstring)
    if inspect.isclass(value):
        yield from _members(value)


def _members(kind: type) -> Iterator[str]:
    for name, member in vars(kind).items():
        if name.startswith("_") or name in _PLUMBING:
            continue
        if isinstance(member, property):
            label = name
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            label = name + _signature(getattr(kind, name))
        else:
            continue
        docstring = inspect.getdoc(getattr(kind, name))
        if docstring and not docstring.startswith("See `"):
            first, *rest = markdown(docstring)
            yield f"**`.{label}`** {first}"
            yield from rest


def _has_constructor(value: object) -> bool:
    if not inspect.isclass(value) or issubclass(value, BaseException):
        return False
    return not getattr(value, "_is_protocol", False)


def _signature(function: object) -> str:
    """Return the names and defaults. Annotations are left out: they differ between versions."""
    signature = inspect.signature(function)
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name != "self"
    ]
    return re.sub(r"Detection\(.*?\)", "Detection()", str(inspect.Signature(parameters)))


def _line(text: str) -> str:
    return " ".join(text.split())


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
