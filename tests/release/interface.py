"""Describe the public interface of whichever stratapam is importable.

A description maps each item (a callable, command, config table, route or answer) to what it
`offers` and what it `requires` of a caller. A later version is compatible if every item offers
no less and requires no more. This module also runs against the release, so it imports no module
that may move.
"""

import csv
import dataclasses
import importlib
import inspect
import io
import json
import re
import typing

import click
from prometheus_client.parser import text_string_to_metric_families
from websockets.sync.client import connect

from stratapam_service.cli import main
from stratapam_service.config import Config

MODULES = (
    "stratapam",
    "stratapam.formats",
    "stratapam.monitoring",
    "stratapam.simulation",
    "stratapam_client",
)
STREAM = "/v1/streams/probe"
_PROTOCOLS = ("__enter__", "__exit__", "__iter__", "__next__", "__len__", "__getitem__")
_LITERALS = (bool, int, float, str, tuple)


def item(offers=(), requires=()):
    return {"offers": sorted(set(offers)), "requires": sorted(set(requires))}


def breaks(released, current):
    """Return a line for each way in which `current` fails a program written for `released`."""
    found = []
    for name, old in released.items():
        if (new := current.get(name)) is None:
            found.append(f"{name}: is gone")
            continue
        found += [f"{name}: lost {one}" for one in old["offers"] if one not in new["offers"]]
        found += [
            f"{name}: now needs {one}" for one in new["requires"] if one not in old["requires"]
        ]
    return found


def _default(name, value):
    """Only literal defaults are kept: None stands for a choice that is made elsewhere."""
    return [f"{name} = {json.dumps(value)}"] if isinstance(value, _LITERALS) else []


def library():
    """Describe the public names, with their signatures and members."""
    modules = [importlib.import_module(name) for name in MODULES]
    public = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    items = {module.__name__: item(module.__all__) for module in modules}
    for name, value in public.items():
        if callable(value):
            items[f"{name}()"] = signature(value)
        if not inspect.isfunction(value):
            items |= members(name, value if inspect.isclass(value) else type(value))
    # `Mapper.describe` returns classes that are not exported, but whose fields programs read.
    report = typing.get_type_hints(public["stratapam.Mapper"].describe)["return"]
    return items | {"stratapam.Mapper.describe() result": item(_field_paths(report))}


def signature(function):
    """Describe how each argument may be passed: by position, by name, or not at all."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with the built-in constructor
        return item()
    offers, requires = [], []
    for index, one in enumerate(p for p in parameters if p.name != "self"):
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            offers.append("*" if one.kind is one.VAR_POSITIONAL else "**")
            continue
        offers += [f"{one.name} at {index}"] * (one.kind is not one.KEYWORD_ONLY)
        offers += [one.name] * (one.kind is not one.POSITIONAL_ONLY)
        offers += _default(one.name, one.default)
        requires += [one.name] * (one.default is one.empty)
    return item(offers, requires)


def members(name, cls):
    """Describe a class's bases and attributes, and the signatures of its methods."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith(("stratapam", "tests"))]
    names = {one for one in _PROTOCOLS if hasattr(cls, one)}
    for base in ours:
        names |= {*vars(base), *inspect.get_annotations(base)}
        names |= set(re.findall(r"self\.(\w+)(?=[^=\n(]*\s=\s)", inspect.getsource(base)))
    names = {one for one in names if not one.startswith("_") or one in _PROTOCOLS}
    bases = [base for base in cls.__mro__[1:-1] if issubclass(base, BaseException | tuple)]
    items = {name: item([*names, *(f"is a {base.__name__}" for base in bases)])}
    for one in names - set(_PROTOCOLS):
        value = getattr(cls, one, None)
        if inspect.isfunction(value) or inspect.ismethod(value):
            items[f"{name}.{one}()"] = signature(value)
    return items


def _field_paths(hint, path=""):
    if dataclasses.is_dataclass(hint) or hasattr(hint, "_fields"):
        for name, inner in typing.get_type_hints(hint).items():
            yield path + name
            yield from _field_paths(inner, f"{path}{name}.")
    for inner in typing.get_args(hint):
        yield from _field_paths(inner, path)


def commands():
    """Describe each command's arguments and flags."""
    context = click.Context(main)
    found = {f"stratapam {n}": main.get_command(context, n) for n in main.list_commands(context)}
    return {name: _command(command) for name, command in ({"stratapam": main} | found).items()}


def _command(command):
    offers, requires = [], []
    arguments = [one for one in command.params if isinstance(one, click.Argument)]
    for one in command.params:
        if one in arguments:
            names = [f"argument {arguments.index(one)}"]
        else:
            names = [flag + " VALUE" * (not one.is_flag) for flag in one.opts + one.secondary_opts]
        for name in names:
            offers += [name, *_default(name, one.default)]
            offers += [f"{name} repeats"] * (one.multiple or one.nargs == -1)
            offers += [f"{name} from ${one.envvar}"] * bool(one.envvar)
            offers += [f"{name} may be {choice}" for choice in getattr(one.type, "choices", ())]
        requires += names[:1] * one.required
    return item(offers, requires)


def config():
    """Describe each table of the config."""
    schema = Config.model_json_schema()
    return dict(_tables("config", schema, schema))


def _variants(node, root):
    """Yield each alternative of a JSON schema, with references resolved."""
    if "$ref" in node:
        target = root
        for key in node["$ref"].split("/")[1:]:
            target = target[key]
        yield from _variants(target, root)
    elif others := node.get("anyOf") or node.get("oneOf") or node.get("allOf"):
        for other in others:
            yield from _variants(other, root)
    else:
        yield node


def _values(name, node, root):
    choices = [choice for one in _variants(node, root) for choice in one.get("enum", ())]
    return [name, *_default(name, node.get("default")), *(f"{name} may be {c}" for c in choices)]


def _tables(path, node, root):
    for one in _variants(node, root):
        if keys := one.get("properties"):
            offers = [fact for key, inner in keys.items() for fact in _values(key, inner, root)]
            yield path, item(offers, one.get("required", ()))
            for key, inner in keys.items():
                yield from _tables(f"{path}.{key}", inner, root)
        for inner in (one.get("additionalProperties"), one.get("items")):
            if isinstance(inner, dict):
                yield from _tables(f"{path}.*", inner, root)


def routes(http):
    """Describe each route's parameters and media types, and the keys that its schema promises."""
    root, items = http.get("/openapi.json").json(), {}
    for path, operations in root["paths"].items():
        for method, operation in operations.items():
            name, parameters = f"{method.upper()} {path}", operation.get("parameters", ())
            offers = [f for one in parameters for f in _values(one["name"], one["schema"], root)]
            for status, answer in operation["responses"].items():
                offers.append(f"answers {status}")
                for kind, content in answer.get("content", {}).items() if status == "200" else ():
                    offers.append(f"answers {kind}")
                    for table, keys in _tables(f"{name} answer", content.get("schema", {}), root):
                        items[table] = item(keys["offers"])
            items[name] = item(offers, (one["name"] for one in parameters if one["required"]))
    return items


def key_paths(value, path=""):
    """Yield the path of every key in a JSON value, and the type of each that is not null."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from key_paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        yield f"{path}: list"
        for inner in value:
            yield from key_paths(inner, f"{path}[]")
    elif value is not None:
        yield f"{path}: {({bool: 'boolean', str: 'text'}).get(type(value), 'number')}"


def answers(http):
    """Describe what a service that has mapped a source really answers."""
    paths = ["/v1/streams", "/v1/streams/none", "/healthz", "/readyz", STREAM]
    paths += [f"{STREAM}/{leaf}" for leaf in ("sources", "spectrum", "profile", "history")]
    items = {}
    for path in paths:
        answer = http.get(path)
        items[path] = item([f"status {answer.status_code}", *key_paths(answer.json())])
    for leaf in ("map.png", "map.npy"):
        headers = http.get(f"{STREAM}/{leaf}").headers
        ours = [name for name in headers if name in ("x-window", "x-stale")]
        items[f"{STREAM}/{leaf}"] = item([headers["content-type"], *ours])
    for table in ("sources", "regions"):
        text = http.get(f"{STREAM}/history", params={"format": "csv", "table": table}).text
        items[f"{STREAM}/history, CSV of {table}"] = item(next(csv.reader(io.StringIO(text))))
    url = str(http.base_url.join(f"{STREAM}/live?map=1")).replace("http", "ws", 1)
    with connect(url, proxy=None) as socket:
        result, message = json.loads(socket.recv(30)), socket.recv(30)
    header = json.loads(message[4 : 4 + int.from_bytes(message[:4], "little")])
    return items | {f"{STREAM}/live": item(key_paths({"result": result, "map": header}))}


def metrics(http):
    """Describe our metrics: their types, series and labels."""
    return {
        family.name: item(
            [
                family.type,
                *(f"{s.name} {key}".strip() for s in family.samples for key in ("", *s.labels)),
            ]
        )
        for family in text_string_to_metric_families(http.get("/metrics").text)
        if family.name.startswith("stratapam_")
    }
