"""A program written against the release keeps working. Additions are free."""

import json
from dataclasses import dataclass

import pytest
from websockets.exceptions import InvalidStatus

from tests.release import interface
from tests.release.interface import breaks, item, key_paths
from tests.release.stored import INTERFACE
from tests.support.recordings import run
from tests.support.service import tone


@pytest.fixture(scope="module")
def mapping(service):
    with service.publisher() as publisher:
        service.locate(publisher, tone())
    return service


@pytest.mark.parametrize("part", ["library", "commands", "config"])
def test_names_flags_and_keys_are_kept(part):
    assert breaks(INTERFACE[part], getattr(interface, part)()) == []


@pytest.mark.parametrize("part", ["routes", "answers", "metrics"])
def test_routes_answers_and_metrics_are_kept(mapping, part):
    assert breaks(INTERFACE[part], getattr(interface, part)(mapping.http)) == []


def test_the_keys_of_checks_report_are_kept(folder):
    report = json.loads(run("check", folder / "probe.toml", "--json").stdout)
    assert breaks(INTERFACE["check"], {"check --json": item(key_paths(report))}) == []


@pytest.mark.parametrize(
    "query", ["map=1", "band=main", "cumulative=1", "view=xz", "rate=5", "ack=1"]
)
def test_the_websocket_still_reads_its_parameters(mapping, query):
    """OpenAPI omits websockets. An unknown parameter is ignored, so a refusal shows it is read."""
    with mapping.websocket(query=query) as socket:
        assert json.loads(socket.recv(30))["sources"]
    with pytest.raises(InvalidStatus):
        mapping.websocket(query=query.split("=")[0] + "=nonsense")


def released(a, b=1, *, c=None): ...


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (lambda a, b=1, d=2, *, c=None, e=3: 0, []),
        (lambda a=0, b=1, c=None: 0, []),
        (lambda a, b=1: 0, ["f: lost c"]),
        (lambda a, d=2, b=1, *, c=None: 0, ["f: lost b at 1"]),
        (lambda a, /, b=1, *, c=None: 0, ["f: lost a"]),
        (lambda a, b=2, *, c=None: 0, ["f: lost b = 1"]),
        (lambda a, b=1, *, c: 0, ["f: now needs c"]),
        (lambda a, b=1, *, c=None, d: 0, ["f: now needs d"]),
    ],
)
def test_the_comparison_tells_a_broken_signature_from_a_longer_one(later, expected):
    old, new = ({"f": interface.signature(function)} for function in (released, later))
    assert breaks(old, new) == expected


def test_the_comparison_sees_lost_members_and_changed_types():
    @dataclass
    class Old:
        field: int

        def method(self):
            self.attribute = 1

    class New:
        @property
        def field(self): ...

    assert breaks(interface.members("C", Old), interface.members("C", New)) == [
        "C: lost attribute",
        "C: lost method",
        "C.method(): is gone",
    ]
    old, new = ({"a": item(key_paths(v))} for v in ({"s": [{"x": 1}]}, {"s": [{"x": "1", "y": 1}]}))
    assert breaks(old, new) == ["a: lost .s[].x: number"]
