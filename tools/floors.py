"""Prints the oldest release of each dependency that pyproject.toml allows, for `make oldest`."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))[
    "project"
]
for requirement in project["dependencies"] + project["optional-dependencies"]["formats"]:
    name, separator, marker = requirement.partition(";")
    print(name.replace(">=", "==") + separator + marker)
