"""A request in the forms in which it can be repeated: a recipe, Python, and a batch."""

from pathlib import Path
from typing import Any

import numpy as np

from .._chunking.scheduler import connected
from .._inputs.aligned_arrays import companion, with_channels
from .._inputs.axes import spatial
from .._inputs.stack import Stack
from .._io.batch import Summary, run_batch
from .._io.image_file import Picture
from .._io.read import images_in
from .._io.recipes import Recipe, save_recipe
from .._io.run_recipe import Handling
from .._io.write import write_picture
from .._solver.parallel import Callback
from .request import Request


def save(request: Request, path: Path) -> Recipe:
    """The recipe, with its mask, PSF or strokes as TIFF files beside it."""
    source, files = request.source, {}
    whole = Stack(source.data(), source.axes, ())
    for one in request.task.inputs:
        if one.name in request.arrays:
            data = request.arrays[one.name]
            if one.aligned:
                axes = (companion if one.labels else with_channels)(data, whole, one.name).axes
            else:
                axes = ("C" + spatial(source.axes))[-len(data.shape) :]
            files[one.name] = path.with_name(f"{path.stem}_{one.name}.tif")
            write_picture(files[one.name], Picture(data, axes), _storable(data.dtype))
    # Where napari split the channels, the order of the file's axes is not known.
    recipe = Recipe(
        request.task,
        {k: v for k, v in request.keywords.items() if k != "axes" or not source.split},
        files,
    )
    save_recipe(path, recipe)
    return recipe


def _storable(dtype: np.dtype[Any]) -> Any:
    """OME-TIFF has no 64-bit integers, booleans or half floats."""
    return {"i8": np.int32, "u8": np.uint32, "b1": np.uint8, "f2": np.float32}.get(
        dtype.str[1:], dtype
    )


def layer_code(name: str, multiscale: bool) -> str:
    return f"viewer.layers[{name!r}].data" + "[0]" * multiscale


def as_python(request: Request) -> str:
    """For napari's console. In a script, put the arrays in the place of the layers."""
    source = request.source
    layers = [
        layer_code(name, len(levels) > 1)
        for name, levels in zip(source.names, source.channels, strict=True)
    ]
    image = f"np.stack([{', '.join(layers)}])" if source.split else layers[0]
    image += "[..., :3]" * (source.colour and source.data().shape[-1] == 4)
    arguments = [f"{name}={name}" for name in request.arrays]
    arguments += [f"{name}={value!r}" for name, value in request.keywords.items()]
    lines = ["import numpy as np", "import napari_primaldual as npd"]
    lines += ["from napari_primaldual import Camera"] * any("Camera(" in text for text in arguments)
    lines += ["", f"data = {image}", *request.code.values()]
    lines += [
        f"result = npd.{request.task.name}(",
        *(f"    {text}," for text in ("data", *arguments)),
        ")",
    ]
    return "\n".join(lines) + "\n"


def apply_to_folder(request: Request, source: Path, target: Path, progress: Callback) -> Summary:
    """The recipe is left beside the results."""
    files = images_in(source)
    if not files:
        raise ValueError(f"{source} holds no image files. Choose the folder that they are in.")
    if target.resolve() == source.resolve():
        raise ValueError(
            "Choose another folder for the results, so that they are not taken for inputs."
        )
    target.mkdir(parents=True, exist_ok=True)
    names = (target / f"{request.task.name}{f'_{n}' * (n > 1)}.json" for n in range(1, 10**6))
    recipe = save(request, next(name for name in names if not name.exists()))
    keywords = {k: v for k, v in request.running.items() if k in ("backend", "chunks", "memory")}
    with connected(request.running.get("scheduler")):
        return run_batch(recipe, files, target, ".tif", Handling(keywords, progress=progress))
