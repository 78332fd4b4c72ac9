"""Print pip constraints that hold each dependency and extra to its lowest declared version."""

import re
import tomllib
from pathlib import Path

TOOLS = ("dev", "docs")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [group for name, group in project["optional-dependencies"].items() if name not in TOOLS]
groups = [project["dependencies"], *extras]
for requirement in (requirement for group in groups for requirement in group):
    if floor := re.match(r"([\w-]+)>=([\w.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
