"""A request in the forms in which it can be repeated: a recipe, Python, and a batch."""

from itertools import count
from pathlib import Path

from numpy.typing import DTypeLike

from .._chunking.scheduler import connected
from .._convex.arrays import DType, Sliceable
from .._inputs.aligned_arrays import companion, with_channels
from .._inputs.axes import spatial
from .._inputs.description import Description
from .._inputs.stack import Stack
from .._io.batch import Summary, run_batch
from .._io.image_file import Picture
from .._io.read import images_in
from .._io.recipes import Recipe, save_recipe
from .._io.run_recipe import Handling
from .._io.write import write_picture
from .._solver.parallel import Callback
from .._tasks.registry import Input
from .request import Request


def save(request: Request, path: Path) -> Recipe:
    """Write the recipe, with its mask, PSF or strokes as TIFF files beside it."""
    source = request.source
    whole = Stack(source.data(), source.axes, ())
    files = {}
    for one in request.task.inputs:
        if one.name in request.arrays:
            data = request.arrays[one.name]
            picture = Picture(data, Description(axes=_axes_of(one, data, whole)))
            files[one.name] = path.with_name(f"{path.stem}_{one.name}.tif")
            write_picture(files[one.name], picture, _storable(data.dtype))
    parameters = dict(request.keywords)
    if source.split:  # napari split the channels, so the order of the file's axes is not known.
        parameters.pop("axes", None)
    recipe = Recipe(request.task, parameters, files)
    save_recipe(path, recipe)
    return recipe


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
    arguments += [f"{name}={value!r}" for name, value in request.keywords.items()]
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


def _unused_recipe_path(folder: Path, name: str) -> Path:
    """The first of name.json, name_2.json, name_3.json and so on that does not exist."""
    path = folder / f"{name}.json"
    numbers = count(2)
    while path.exists():
        path = folder / f"{name}_{next(numbers)}.json"
    return path


def apply_to_folder(request: Request, source: Path, target: Path, progress: Callback) -> Summary:
    """Run the request on each image file in `source`, and leave its recipe beside the results."""
    files = images_in(source)
    if not files:
        raise ValueError(f"{source} holds no image files. Choose the folder that they are in.")
    if target.resolve() == source.resolve():
        raise ValueError(
            "Choose another folder for the results, so that they are not taken for inputs."
        )
    target.mkdir(parents=True, exist_ok=True)
    recipe = save(request, _unused_recipe_path(target, request.task.name))
    keywords = {k: v for k, v in request.running.items() if k in ("backend", "chunks", "memory")}
    with connected(request.running.get("scheduler")):
        return run_batch(recipe, files, target, ".tif", Handling(keywords, progress=progress))
