"""Runs a recipe from Python."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Literal, TypeAlias

from .._backends.dispatch import BackendName
from .._solver.parallel import Callback
from .batch import run_batch
from .batch_report import report_paths
from .handling import Handling
from .read import images_in
from .recipe_files import load_recipe

_Location: TypeAlias = str | PathLike[str]
_FORMATS = ("tif", "ome.tif", "ome.zarr", "png")


def run_recipe(
    recipe: _Location,
    inputs: _Location | Sequence[_Location],
    output_dir: _Location,
    *,
    format: Literal["tif", "ome.tif", "ome.zarr", "png"] = "tif",
    overwrite: bool = False,
    backend: BackendName = "auto",
    chunks: int | Sequence[int] | None = None,
    memory: float | str | None = None,
    callback: Callback | None = None,
) -> Path:
    """Apply a recipe of one or several steps to files, as the command `run` does.

    Parameters
    ----------
    recipe
        The recipe's file.
    inputs
        A folder, whose image files are all taken, or a list of files.
    output_dir
        The folder for the results. Those that are up to date are kept.
    format
        The kind of file to write.
    overwrite
        Also replace results that are up to date, and other files that are in the way.
    backend, chunks, memory, callback
        As for `denoise`. An active Dask client shares the files among its workers.

    Returns
    -------
    Path
        The table with a row for each file, which names its results.

    Raises
    ------
    RuntimeError
        If a file failed. That is raised at the end, once all others are done.

    Examples
    --------
    >>> import pathlib, tempfile, tifffile
    >>> import napari_primaldual as npd
    >>> with tempfile.TemporaryDirectory() as name:
    ...     folder = pathlib.Path(name)
    ...     tifffile.imwrite(folder / "cell.tif", npd.sample("cell")[310:374, 360:424])
    ...     _ = (folder / "clean.json").write_text('{"format": 1, "task": "denoise"}')
    ...     table = npd.run_recipe(folder / "clean.json", folder, folder / "results")
    ...     sorted(path.name for path in table.parent.iterdir())
    ['all_files.csv', 'all_report.html', 'cell_denoised.tif']
    """
    if format not in _FORMATS:
        raise ValueError(f"format must be one of {', '.join(_FORMATS)}, but got {format!r}.")
    path, folder = Path(recipe).expanduser(), Path(output_dir).expanduser()
    loaded = load_recipe(path)
    if isinstance(inputs, str | PathLike):
        one = Path(inputs).expanduser()
        sources = images_in(one) if one.is_dir() and one.suffix.lower() != ".zarr" else [one]
    else:
        sources = [Path(one).expanduser() for one in inputs]
    if not sources:
        raise ValueError(f"There are no image files in {inputs}. Give the folder that they are in.")
    running = {"backend": backend, "chunks": chunks, "memory": memory}
    handling = Handling(
        {name: value for name, value in running.items() if value not in (None, "auto")},
        overwrite=overwrite,
        spared=[path],
        progress=callback or Handling().progress,
    )
    summary = run_batch(loaded, sources, folder, f".{format}", handling)
    if summary.failed:
        raise RuntimeError(str(summary))
    return report_paths(folder)[0]
