"""A request in the forms in which it can be repeated: a recipe, Python, and a batch."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

from numpy.typing import DTypeLike

from .._chunking.scheduler import connected
from .._convex.arrays import DType, Sliceable
from .._inputs.aligned_arrays import companion, with_channels
from .._inputs.axes import spatial
from .._inputs.description import Description
from .._inputs.options import Keywords
from .._inputs.stack import Stack
from .._io.batch import run_batch
from .._io.batch_ending import end_with_report
from .._io.batch_summary import Summary, explain
from .._io.earlier_results import maker_of
from .._io.handling import Handling
from .._io.image_file import Picture
from .._io.motion_files import FLOW_TASKS
from .._io.read import images_in, read_pictures, stem
from .._io.recipe_files import save_recipe
from .._io.recipes import Recipe
from .._io.workflows import Workflow
from .._io.write import write_picture
from .._solver.parallel import Callback
from .._solver.report import Progress
from .._storage.guard import check_file, overlap
from .._storage.sources import files_read_by
from .._storage.systems import folded
from .._tasks.registry import Input
from .chains import first_request, is_chain, set_on_results, without_dots, workflow_of
from .for_files import (
    Fitted,
    depends_on_file,
    for_file,
    for_its_own_file,
    settings_of,
    stated_otherwise,
)
from .layers.psf import in_micrometers
from .request import Request
from .training import classifier_of, script_keywords, teaches_classifier


def save(request: Request, path: Path, in_use: Sequence[Path] = ()) -> Recipe | Workflow:
    """Write the recipe, with each mask, PSF, strokes or classifier in a file beside it."""
    taught = _Classifiers(path.with_name(f"{path.stem}_classifier.json"))
    fitted = Fitted(for_its_own_file(first_request(request)))
    return _save(request, fitted, path, in_use, taught if is_chain(request) else None)


def _save(
    request: Request,
    fitted: Fitted,
    path: Path,
    in_use: Sequence[Path],
    taught: "_Classifiers | None",
) -> Recipe | Workflow:
    """With `taught`, it is for other images, to which strokes and dots do not carry over."""

    def recipe_of(one: Request, parameters: Keywords, name: str = "") -> Recipe:
        if taught is not None:
            one = without_dots(one)
            if teaches_classifier(one):
                parameters = {**parameters, "classifier": str(taught.file_of(one))}
                one = replace(one, arrays={})
        return Recipe(one.task, parameters, _saved_arrays(one, path, name, in_use))

    recipe: Recipe | Workflow
    if is_chain(request):
        recipe = workflow_of(request, fitted, recipe_of)
    else:
        recipe = recipe_of(request, fitted.parameters)
    save_recipe(path, recipe)
    return recipe


@dataclass
class _Classifiers:
    """What strokes teach, each learnt and saved once."""

    wanted: Path
    files: dict[int, Path] = field(default_factory=dict)

    def file_of(self, request: Request) -> Path:
        if (key := id(request.source)) not in self.files:
            path = next(name for name in _numbered(self.wanted) if not name.exists())
            classifier_of(request).save(path)
            self.files[key] = path
        return self.files[key]

    def remove(self) -> None:
        for path in self.files.values():
            path.unlink()


def _saved_arrays(
    request: Request, path: Path, step: str, in_use: Sequence[Path]
) -> dict[str, Path]:
    """Write its further arrays beside the recipe at `path`."""
    source = request.source
    whole = Stack(source.data(), source.axes, ())
    spared = [*in_use, *files_read_by(whole.data, *request.arrays.values())]
    check_file(path, spared)
    files = {}
    for one in request.task.inputs:
        if one.name in request.arrays:
            data = request.arrays[one.name]
            description = Description(axes=_axes_of(one, data, whole))
            if one.name == "psf" and (every := request.psf_channels):
                data, described = every.data, every.description
                description = Description(axes=described.axes, channels=described.channels)
            if one.name == "psf" and request.psf and in_micrometers(request.psf):
                sides = zip(spatial(description.axes), request.psf.spacing or (), strict=False)
                description = replace(description, sizes=dict(sides))
            picture = Picture(data, description)
            maker = f"recipe {path.name}"
            name = "_".join(filter(None, [path.stem, step, one.name]))
            file = _free_name(path.with_name(f"{name}.tif"), maker, spared)
            write_picture(file, picture, _storable(data.dtype), made_by=maker)
            files[one.name] = file
    return files


def _free_name(wanted: Path, maker: str, spared: Sequence[Path]) -> Path:
    """That name or a numbered one. Only what the same `maker` saved earlier is replaced."""
    return next(
        path
        for path in _numbered(wanted)
        if not path.exists()
        or (maker_of(path) == maker and not any(overlap(path, file) for file in spared))
    )


def _numbered(path: Path) -> Iterator[Path]:
    """name.json, name_2.json, name_3.json and so on."""
    yield path
    yield from (path.with_stem(f"{path.stem}_{number}") for number in count(2))


def _axes_of(one: Input, data: Sliceable, image: Stack) -> str:
    """The axes of an array that goes with `image`."""
    if not one.aligned:
        return ("C" + spatial(image.axes))[-len(data.shape) :]
    if one.labels:
        return companion(data, image, one.name).axes
    return with_channels(data, image, one.name).axes


def _storable(dtype: DType) -> DTypeLike:
    """The nearest type of OME-TIFF, which has no 64-bit integers, booleans or half floats."""
    nearest = {"i8": "int32", "u8": "uint32", "b1": "uint8", "f2": "float32"}
    return nearest.get(dtype.str[1:], dtype)


def layer_code(name: str, multiscale: bool) -> str:
    """The Python that gives a layer's finest pixels."""
    code = f"viewer.layers[{name!r}].data"
    return f"{code}[0]" if multiscale else code


def as_python(request: Request) -> str:
    """For napari's console. In a script, put the arrays in the place of the layers."""
    source = request.source
    layers = [
        layer_code(name, len(levels) > 1)
        for name, levels in zip(source.names, source.channels, strict=True)
    ]
    image = f"np.stack([{', '.join(layers)}])" if source.split else layers[0]
    if source.color and source.data().shape[-1] == 4:
        image += "[..., :3]"
    arguments = [f"{name}={name}" for name in request.arrays]
    arguments += [f"{name}={value!r}" for name, value in script_keywords(request).items()]
    lines = ["import numpy as np", "import napari_primaldual as npd"]
    if any("Camera(" in text for text in arguments):
        lines.append("from napari_primaldual import Camera")
    lines += ["", f"data = {image}", *request.code.values()]
    lines += [
        f"result = npd.{request.task.name}(",
        *(f"    {text}," for text in ("data", *arguments)),
        ")",
    ]
    return "\n".join(lines) + "\n"


def apply_to_folder(request: Request, source: Path, target: Path, progress: Callback) -> Summary:
    """Run the request on each image file in `source`, and leave its recipe beside the results."""
    files = _files_to_run(source, target)
    summary, taught = Summary(), _Classifiers(target / "classifier.json")
    groups = _groups(request, files, summary, progress)
    target.mkdir(parents=True, exist_ok=True)
    keywords = _for_a_batch(request.running)
    before, workflow = 0, None
    with connected(request.running.get("scheduler")):
        for fitted, group in groups:

            def report(within: Progress, before: int = before, size: int = len(group)) -> None:
                progress(Progress((before + size * within.fraction) / len(files), within.check))

            names = _numbered(target / f"{request.task.name}.json")
            path = next(name for name in names if not name.exists())
            workflow = Workflow.of(_save(request, fitted, path, (), taught))
            handling = Handling(
                keywords,
                tables=request.task.name in FLOW_TASKS,
                frame_interval=fitted.frame_interval,
                progress=report,
            )
            part = run_batch(workflow, group, target, ".tif", handling, report=False)
            if not part.done:  # It would be taken for the recipe of the results that are there.
                for file in (path, *(f for s in workflow.steps for f in s.recipe.inputs.values())):
                    file.unlink()
            _add(summary, part)
            before += len(group)
    if not summary.done:
        taught.remove()
    if workflow:
        end_with_report(workflow, files, target, ".tif", summary, Handling())
    return summary


def run_on_folder(
    workflow: Workflow, running: Keywords, source: Path, target: Path, progress: Callback
) -> Summary:
    """Run a recipe that was loaded on each image file in `source`, as the command `run` does."""
    files = _files_to_run(source, target)
    has_flow = any(step.gives == "flow" for step in workflow.steps)
    handling = Handling(_for_a_batch(running), tables=has_flow, progress=progress)
    with connected(running.get("scheduler")):
        return run_batch(workflow, files, target, ".tif", handling)


def _files_to_run(source: Path, target: Path) -> list[Path]:
    files = images_in(source)
    if not files:
        raise ValueError(f"{source} holds no image files. Choose the folder that they are in.")
    if target.exists() and target.samefile(source):
        raise ValueError(
            "Choose another folder for the results, so that they are not taken for inputs."
        )
    _check_names(files)
    return files


def _for_a_batch(running: Keywords) -> Keywords:
    return {k: v for k, v in running.items() if k in ("backend", "chunks", "memory")}


def listing(summary: Summary, reword: Callable[[str], str]) -> list[str]:
    """The counts, and a line for each file. `reword` puts causes into the words on the screen."""
    reworded = replace(
        summary,
        failed={file: reword(cause) for file, cause in summary.failed.items()},
        notes={file: list(map(reword, notes)) for file, notes in summary.notes.items()},
    )
    return [summary.counts, *reworded.listing()]


def _check_names(files: Sequence[Path]) -> None:
    owners: dict[str, Path] = {}
    for file in files:
        if (owner := owners.setdefault(folded(stem(file)), file)) != file:
            raise ValueError(
                f"{owner.name} and {file.name} would give results of the same name. Rename one."
            )


def _groups(
    request: Request, files: Sequence[Path], summary: Summary, progress: Callback
) -> list[tuple[Fitted, list[Path]]]:
    """The files by the parameters that they need. `summary` gets those for which there are none."""
    root, set_later = first_request(request), set_on_results(request)
    if not (depends_on_file(root) or set_later):
        return [(Fitted(settings_of(root)), list(files))]

    def fitted(filed: Description) -> Fitted:
        stated = frozenset(set_later & stated_otherwise(root, filed))
        return replace(for_file(root, filed), stated=stated)

    groups: dict[str, tuple[Fitted, list[Path]]] = {}
    for file in files:
        progress(Progress(0.0, None))
        try:
            first, *rest = (fitted(one.description) for one in read_pictures(file))
            if any(other != first for other in rest):
                raise ValueError(
                    "Its images differ in their axes or voxel size. Open it, and run each there."
                )
        except ValueError as error:
            summary.failed[file] = explain(error)
            continue
        summary.notes[file] = first.notes
        key = repr((first.parameters, first.frame_interval, sorted(first.stated)))
        groups.setdefault(key, (first, []))[1].append(file)
    return list(groups.values())


def _add(summary: Summary, part: Summary) -> None:
    summary.done += part.done
    summary.skipped += part.skipped
    summary.failed |= part.failed
    summary.reports |= part.reports
    summary.remarks += [text for text in part.remarks if text not in summary.remarks]
    for file in part.failed:
        summary.notes.pop(file, None)
    for file, notes in part.notes.items():
        summary.notes.setdefault(file, []).extend(notes)
