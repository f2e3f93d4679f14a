"""The JSON file of a recipe, which holds no code. Format 1 has one step, and format 2 a list."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from unicodedata import normalize

from .._inputs.recipe_format import FORMAT, STEPS_FORMAT, VERSION, as_recipe
from .._storage.guard import check_file, write_text
from .._tasks.registry import task_named
from .recipes import Recipe
from .workflows import INPUT, MOST_STEPS, Step, Workflow, free_name
from .write import ENDINGS

_RECIPE_KEYS = ("task", "parameters", "inputs")
_NOT_STORED = ("out", "overwrite", "callback")
_LARGEST_BYTES = 2**20
"""A larger file is an image that was given by mistake, and is not read."""


def check_recipe_path(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """An older recipe may be replaced unasked, any other file only with `overwrite`."""
    check_file(path, inputs, overwrite=overwrite or _holds_recipe_or_nothing(path))


def _holds_recipe_or_nothing(path: Path) -> bool:
    if not path.is_file() or path.stat().st_size > _LARGEST_BYTES:
        return False
    raw = path.read_bytes().replace(b"\0", b"").strip()
    return not raw or (b'"task"' in raw and raw.endswith(b"}"))


def save_recipe(path: Path, recipe: Recipe | Workflow, inputs: Sequence[Path] = ()) -> None:
    """It never replaces one of `inputs`, or a file that the recipe names."""
    stored: dict[str, object]
    if isinstance(recipe, Recipe):
        stored = {"format": FORMAT, "version": VERSION, **_stored(recipe, path.parent)}
        named = [*recipe.inputs.values(), *recipe.named_files.values()]
    else:
        steps = [
            {"name": step.name, "image": step.image, **_stored(step.recipe, path.parent)}
            | ({"takes": dict(step.takes)} if step.takes else {})
            | ({"channels": list(step.channels)} if step.channels else {})
            for step in recipe.steps
        ]
        stored, named = {"format": STEPS_FORMAT, "version": VERSION, "steps": steps}, recipe.files
    write_text(path, json.dumps(stored, indent=2, ensure_ascii=False) + "\n", [*inputs, *named])


def _stored(recipe: Recipe, folder: Path) -> dict[str, object]:
    named = {name: _seen_from(folder, file) for name, file in recipe.named_files.items()}
    plain = as_recipe(recipe.task.name, {**recipe.parameters, **named})
    if recipe.inputs:
        plain["inputs"] = {k: _seen_from(folder, file) for k, file in recipe.inputs.items()}
    return {key: plain[key] for key in _RECIPE_KEYS if key in plain}


def _seen_from(folder: Path, file: Path) -> str:
    """The file's path: relative if it is within `folder`, so that they can move together."""
    folder, file = folder.resolve(), file.resolve()
    return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()


def load_recipe(path: Path) -> Recipe | Workflow:
    try:
        if path.name.lower().endswith(ENDINGS):
            raise ValueError(
                "It is an image. Give a .json file, such as 'Save recipe' or --save-recipe writes"
            )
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


def _parse(stored: object, folder: Path) -> Recipe | Workflow:
    """What decoded JSON holds, with files that are relative to `folder`."""
    if not isinstance(stored, dict):
        raise ValueError("It must be an object with 'format', 'task' and 'parameters'")
    number = stored.get("format")
    if isinstance(number, int) and number > STEPS_FORMAT:
        raise ValueError(
            f"Its format {number} is from a newer napari-primaldual. Upgrade to use it"
        )
    if number == STEPS_FORMAT or "steps" in stored:
        steps = stored.get("steps")
        if number != STEPS_FORMAT or not isinstance(steps, list) or len(steps) > MOST_STEPS:
            raise ValueError(
                f'A recipe of several steps needs "format": {STEPS_FORMAT}, and a list of up to '
                f'{MOST_STEPS} "steps"'
            )
        _check_keys(stored, ("format", "version", "steps"), "key")
        return _parse_steps(steps, folder)
    _check_keys(stored, ("format", "version", *_RECIPE_KEYS), "key")
    if number != FORMAT or "task" not in stored:
        raise ValueError(f'It needs "format": {FORMAT} and a "task"')
    return _parse_recipe(stored, folder)


def _parse_steps(listed: Sequence[object], folder: Path) -> Workflow:
    steps: list[Step] = []
    for number, stored in enumerate(listed, 1):
        try:
            steps.append(_parse_step(stored, folder, steps))
        except (ValueError, TypeError) as error:
            raise ValueError(f"Step {number} is wrong. {error}") from None
    return Workflow(steps)


def _parse_step(stored: object, folder: Path, earlier: Sequence[Step]) -> Step:
    if not isinstance(stored, dict) or "task" not in stored:
        raise ValueError('It must be an object with a "task"')
    _check_keys(stored, ("name", "image", *_RECIPE_KEYS, "takes", "channels"), "key")
    _check_nothing_taken(stored, earlier)
    recipe = _parse_recipe(stored, folder)
    task = recipe.task
    takes = _check_keys(stored.get("takes") or {}, [one.name for one in task.inputs], "input")
    name = stored.get("name", free_name(task.suffix, earlier))
    image = stored.get("image", earlier[-1].name if earlier else INPUT)
    for value in (name, image, *takes.values()):
        if not isinstance(value, str):
            raise ValueError(f"A step is named by a text in quotes, and not by {value!r}")
    channels = stored.get("channels", [])
    channels = channels if isinstance(channels, list) else [channels]
    channels = [
        int(one) if isinstance(one, float) and one.is_integer() else one for one in channels
    ]
    if not all(isinstance(one, str) or (type(one) is int and one >= 0) for one in channels):
        raise ValueError(f"Its channels must be names, or numbers from 0, but are {channels!r}")
    givers = {key: _composed(giver) for key, giver in takes.items()}
    return Step(_composed(name), recipe, _composed(image), givers, tuple(channels))


def _check_nothing_taken(stored: Mapping[str, object], earlier: Sequence[Step]) -> None:
    """Refuse a step's name where a value or a file's name belongs."""
    inputs = [one.name for one in task_named(stored["task"]).inputs]
    for key in ("parameters", "inputs"):
        given = stored.get(key)
        for name, value in given.items() if isinstance(given, dict) else ():
            if name in inputs and value in [INPUT, *(step.name for step in earlier)]:
                raise ValueError(f'To use the result of {value!r}, put "{name}" under "takes"')


def _composed(name: object) -> str:
    """An accent may be stored apart from its letter, as macOS does."""
    return normalize("NFC", str(name))


def _parse_recipe(stored: Mapping[str, object], folder: Path) -> Recipe:
    task = task_named(stored["task"])
    options = [name for name in task.declaration.options if name not in _NOT_STORED]
    parameters = _check_keys(stored.get("parameters") or {}, options, "parameter")
    inputs = _check_keys(stored.get("inputs") or {}, [one.name for one in task.inputs], "input")
    if not all(isinstance(name, str) for name in inputs.values()):
        raise ValueError(f"Each input must be the name of a file, but they are {inputs!r}")
    files = {key: folder / str(name).replace("\\", "/") for key, name in inputs.items()}
    recipe = Recipe(task, task.declaration.check(parameters), files)
    named = {k: str(folder / str(f).replace("\\", "/")) for k, f in recipe.named_files.items()}
    return replace(recipe, parameters={**recipe.parameters, **named})


def _check_keys(given: object, known: Sequence[str], kind: str) -> dict[str, object]:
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
    return given
