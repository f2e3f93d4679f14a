"""Tells whether the results of two files were made by the same steps with the same settings."""

import hashlib
import json
from pathlib import Path

from .origin import digest_of_file, settings_text
from .workflows import INPUT, Workflow


def recipe_digests(workflow: Workflow) -> dict[str, str]:
    """For each step, that of its own settings and of all the steps whose results it takes."""
    digests = {INPUT: ""}
    for step in workflow.steps:
        facts = [
            settings_text(step.recipe, keep_type=False),
            {name: _identity(path) for name, path in step.recipe.inputs.items()},
            {name: digests[giver] for name, giver in step.takes.items()},
            digests[step.image],
            step.channels,
        ]
        digests[step.name] = hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
    return digests


def _identity(path: Path) -> str:
    """A file that serves all images is known by its content, and one for each by its pattern."""
    return digest_of_file(path) if path.is_file() else path.name
