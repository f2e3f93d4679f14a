"""Recipes: a task and its parameters, as a small JSON file that holds no code."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path

from .._inputs.options import File, Keywords
from .._inputs.recipe_format import FORMAT, as_recipe
from .._storage.guard import check_file, write_text
from .._tasks.registry import Task, task_named

_KEYS = ("format", "version", "task", "parameters", "inputs")
_NOT_STORED = ("out", "overwrite", "callback")
_LARGEST_BYTES = 2**20
"""A larger file is an image that was given by mistake, and is not read."""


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


def check_recipe_path(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """An older recipe may be replaced unasked, any other file only with `overwrite`."""
    check_file(path, inputs, overwrite=overwrite or _holds_recipe_or_nothing(path))


def _holds_recipe_or_nothing(path: Path) -> bool:
    if not path.is_file() or path.stat().st_size > _LARGEST_BYTES:
        return False
    raw = path.read_bytes().replace(b"\0", b"").strip()
    return not raw or (b'"task"' in raw and raw.endswith(b"}"))


def save_recipe(path: Path, recipe: Recipe, inputs: Sequence[Path] = ()) -> None:
    """It never replaces one of `inputs`, or a file that the recipe names."""
    named = {name: _seen_from(path.parent, file) for name, file in recipe.named_files.items()}
    stored = as_recipe(recipe.task.name, {**recipe.parameters, **named})
    if recipe.inputs:
        stored["inputs"] = {k: _seen_from(path.parent, file) for k, file in recipe.inputs.items()}
    text = json.dumps(stored, indent=2, ensure_ascii=False) + "\n"
    write_text(path, text, [*inputs, *recipe.inputs.values(), *recipe.named_files.values()])


def _seen_from(folder: Path, file: Path) -> str:
    """The file's path: relative if it is within `folder`, so that they can move together."""
    folder, file = folder.resolve(), file.resolve()
    return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()


def load_recipe(path: Path) -> Recipe:
    try:
        if path.stat().st_size > _LARGEST_BYTES:
            raise ValueError("It is far too large to be one")
        return _parse(
            json.loads(_text(path.read_bytes()), object_pairs_hook=_without_repeats), path.parent
        )
    except json.JSONDecodeError as error:
        cause = f"It is not JSON ({error.msg} at line {error.lineno}, column {error.colno})"
    except OSError as error:
        cause = str(error.strerror)
    except (ValueError, TypeError, RecursionError) as error:
        cause = str(error)
    raise ValueError(f"{path} cannot be used as a recipe. {cause.rstrip('.')}.")


def _text(raw: bytes) -> str:
    """Decode whichever encoding an editor wrote."""
    try:
        return raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:  # What older Windows editors write.
        return raw.decode("cp1252")


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """A JSON object. By itself, `json` would keep the last of two equal keys in silence."""
    counts = Counter(name for name, _ in pairs)
    if twice := [name for name, count in counts.items() if count > 1]:
        raise ValueError(f"The key {twice[0]!r} is there twice. Keep one")
    return dict(pairs)


def _parse(stored: object, folder: Path) -> Recipe:
    """The recipe in decoded JSON, whose files are relative to `folder`."""
    if not isinstance(stored, dict):
        raise ValueError("It must be an object with 'format', 'task' and 'parameters'")
    number = stored.get("format")
    if isinstance(number, int) and number > FORMAT:
        raise ValueError(
            f"Its format {number} is from a newer napari-primaldual. Upgrade to use it"
        )
    _check_keys(stored, _KEYS, "key")
    if number != FORMAT or "task" not in stored:
        raise ValueError(f'It needs "format": {FORMAT} and a "task"')
    task = task_named(stored["task"])
    parameters = stored.get("parameters") or {}
    inputs = stored.get("inputs") or {}
    _check_keys(
        parameters, [n for n in task.declaration.options if n not in _NOT_STORED], "parameter"
    )
    _check_keys(inputs, [one.name for one in task.inputs], "input")
    if not all(isinstance(name, str) for name in inputs.values()):
        raise ValueError(f"Each input must be the name of a file, but they are {inputs!r}")
    files = {key: folder / name.replace("\\", "/") for key, name in inputs.items()}
    recipe = Recipe(task, task.declaration.check(parameters), files)
    named = {k: str(folder / str(f).replace("\\", "/")) for k, f in recipe.named_files.items()}
    return replace(recipe, parameters={**recipe.parameters, **named})


def _check_keys(given: object, known: Sequence[str], kind: str) -> None:
    """Refuse anything but a dictionary with `known` keys. `kind` is what to call a key."""
    if not isinstance(given, dict):
        raise ValueError(f"Its {kind}s must be an object of names and values, but are {given!r}")
    for key in given:
        if key not in known:
            close = get_close_matches(key.lower(), known, 1)
            hint = f"Did you mean {close[0]!r}? " if close else ""
            raise ValueError(
                f"It has no {kind} {key!r}. {hint}It takes {', '.join(known) or 'none'}"
            )
