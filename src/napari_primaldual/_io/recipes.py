"""A recipe: one task, with its parameters and the files of its further inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from .._inputs.options import File, Keywords
from .._tasks.registry import Task


@dataclass(frozen=True)
class Recipe:
    task: Task
    parameters: Keywords
    inputs: Mapping[str, Path] = field(default_factory=dict)
    """The file of each further array. "{stem}" in it stands for the name of the main input."""

    @property
    def named_files(self) -> dict[str, Path]:
        """Those that parameters name, such as a classifier's."""
        options = self.task.declaration.options
        return {
            name: Path(value).expanduser()
            for name, value in self.parameters.items()
            if isinstance(options.get(name), File) and value is not None
        }
