"""Every compiled kernel `name` or `_name` has a twin `name` in the `twins.py` of its folder."""

import ast
import importlib
from pathlib import Path

import pytest

import stratapam

ROOT = Path(stratapam.__file__).parent
KERNELS = [
    (".".join(path.parent.relative_to(ROOT.parent).parts), node.name)
    for path in sorted(ROOT.rglob("*.py"))
    if "compiled" in (text := path.read_text("utf-8"))
    for node in ast.walk(ast.parse(text))
    if isinstance(node, ast.FunctionDef)
    and any(ast.unparse(mark).endswith("compiled") for mark in node.decorator_list)
]


def test_the_kernels_are_found():
    assert ("stratapam.beamforming.angular_spectrum", "focus_blocks") in KERNELS


@pytest.mark.parametrize(("package", "kernel"), KERNELS)
def test_the_kernel_has_a_twin_in_numpy(package, kernel):
    twin = getattr(importlib.import_module(f"{package}.twins"), kernel.lstrip("_"))
    assert twin.__module__ == f"{package}.twins"
    assert twin.__doc__
    assert not hasattr(twin, "py_func")
