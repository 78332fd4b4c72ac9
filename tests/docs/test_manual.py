"""The docstrings' examples run, and the manual agrees with the code. `make docs` checks links."""

import ast
import doctest
import importlib
import re
from pathlib import Path

import pytest

from tests.docs import reference

ROOT = Path(__file__).parents[2]
SOURCES = {
    path: path.read_text(encoding="utf-8")
    for package in ("core/stratapam", "service/stratapam_service", "clients/stratapam_client")
    for path in sorted((ROOT / package).rglob("*.py"))
}


def modules_with_examples():
    for path, source in SOURCES.items():
        if ">>> " in source:
            parts = path.relative_to(ROOT).with_suffix("").parts[1:]
            maps = re.search(r"(>>>|\.\.\.) .*Mapper\(", source)
            name = ".".join(parts).removesuffix(".__init__")
            yield pytest.param(name, marks=[pytest.mark.slow] if maps else [])


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_the_examples_in_docstrings_print_what_they_say(name):
    failed, attempted = doctest.testmod(importlib.import_module(name), verbose=False)
    assert attempted > 0
    assert failed == 0


def test_the_reference_is_that_of_todays_docstrings():
    current = read("docs/reference.md") == reference.page()
    assert current, "run `make reference`"


def test_a_docstring_becomes_markdown():
    docstring = "Add.\n\nArgs:\n    x, y: Metres: any\n        sign.\n    z: Too.\n\n>>> 1\n1"
    assert list(reference.markdown(docstring)) == [
        "Add.",
        "- `x, y`: Metres: any sign.\n- `z`: Too.",
        "```pycon\n>>> 1\n1\n```",
    ]


@pytest.mark.slow
def test_troubleshooting_quotes_real_messages():
    said = " ".join(
        node.value
        for source in SOURCES.values()
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    quotes = re.findall(r'"([^"]+)"', read("docs/troubleshooting.md"))
    assert len(quotes) > 10
    assert [q for q in quotes if not all(part.strip() in said for part in q.split("…"))] == []


def test_the_index_and_the_readme_list_the_pages_in_the_sites_order():
    nav = re.findall(r"[\w/-]+\.md", read("mkdocs.yml"))
    assert nav[0] == "index.md"
    assert re.findall(r"\]\(([\w/-]+\.md)\)", read("docs/index.md")) == nav[1:]
    table = read("README.md").split("## Documentation")[1]
    assert re.findall(r"\]\(docs/([\w/-]+\.md)\)", table) == nav[1:]


def test_no_page_points_outside_the_repository():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        text = page.read_text(encoding="utf-8")
        assert "../shared" not in text, page
        for target in re.findall(r"\]\(([^)#]+)[^)]*\)", text):
            path = (page.parent / target).resolve()
            assert path.exists(), (page, target)
            assert path.is_relative_to(ROOT.resolve()), (page, target)


def test_pages_that_the_code_names_exist():
    named = {name for source in SOURCES.values() for name in re.findall(r"docs/\S+\.md", source)}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []
