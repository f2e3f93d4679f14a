"""`napari-primaldual samples`: a small simulated experiment, as files."""

from pathlib import Path

import click

from .._inputs.description import Description
from .._io.image_file import Picture
from .._io.write import write_picture
from .._samples.scenes import wells

_PIXEL = 0.5
"""In micrometres."""


@click.command()
@click.argument("folder", type=click.Path(path_type=Path, file_okay=False))
def samples(folder: Path) -> None:
    """Write simulated images of nuclei into a folder, for the lesson on counting."""
    folder.mkdir(parents=True, exist_ok=True)
    description = Description(axes="YX", sizes={"Y": _PIXEL, "X": _PIXEL})
    for number, (image, count) in enumerate(wells(), 1):
        path = folder / f"well{number}.tif"
        write_picture(path, Picture(image, description), overwrite=False)
        click.echo(f"Wrote {path}, which has {count} nuclei.")
