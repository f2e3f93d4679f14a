"""`napari-primaldual demo`: the main job on a bundled sample."""

import os
import sys
from pathlib import Path

import click
import numpy as np

from .._inputs.description import Description
from .._io.earlier_results import maker_of
from .._io.image_file import Picture
from .._io.write import check_output, write_picture
from .._samples.scenes import noisy_cell
from .._tasks.denoise.api import denoise

_DEFAULT_PICTURE = Path("primaldual-demo.png")
_MAKER = "demo"


@click.command()
@click.option(
    "--output",
    type=click.Path(path_type=Path),
    help="Write a before-and-after PNG there, and open no window.",
)
def demo(output: Path | None) -> None:
    """Open napari with a noisy sample and the Denoise widget. With no display, write a PNG."""
    if output or not _has_display():
        _write_comparison((output or _DEFAULT_PICTURE).with_suffix(".png"))
        return
    import napari

    try:
        viewer = napari.Viewer()
    except ImportError as error:
        raise click.ClickException(
            f"napari cannot open a window ({error}). Install napari-primaldual with its 'qt' extra."
        ) from error
    viewer.open_sample("napari-primaldual", "cell")
    viewer.window.add_plugin_dock_widget("napari-primaldual", "Denoise")
    napari.run()


def _has_display() -> bool:
    if sys.platform in ("win32", "darwin"):
        return True
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _write_comparison(path: Path) -> None:
    """A PNG of the noisy sample beside its denoised form. It replaces only an earlier one."""
    check_output(path, (), overwrite=True)
    is_ours = path.name == _DEFAULT_PICTURE.name or maker_of(path) == _MAKER
    if path.exists() and path.stat().st_size and not is_ours:
        raise FileExistsError(f"{path} exists, and is no picture of this demo. Give a new name.")
    noisy = noisy_cell()
    result = denoise(noisy)
    low, high = np.percentile(result.image, [0.1, 99.9])
    both = 255 * (np.hstack([noisy, result.image]) - low) / (high - low)
    write_picture(path, Picture(both, Description(axes="YX")), np.uint8, made_by=_MAKER)
    click.echo(f"{result.report} Before and after: {path.resolve()}")
