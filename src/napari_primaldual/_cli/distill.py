"""`napari-primaldual distill-psf`: a PSF from a file of beads."""

from collections.abc import Callable
from pathlib import Path

import click

from .._inputs.declaration import declaration_of
from .._io.image_file import Picture
from .._io.overrides import overridden
from .._io.read import read_pictures
from .._io.recipes import Recipe
from .._io.write import beside, check_output, ending, write_picture
from .._tasks.distill_psf import distill_described, distill_psf
from .._tasks.registry import TASKS
from .flags import flag

_PATH = click.Path(path_type=Path)


@click.command("distill-psf", params=list(map(flag, declaration_of(distill_psf).options.values())))
@click.argument("source", type=_PATH, metavar="INPUT")
@click.argument("output", type=_PATH)
@click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")
@click.option("--quiet", is_flag=True, help="Print errors only.")
def distill(source: Path, output: Path, overwrite: bool, quiet: bool, **geometry: object) -> None:
    """Make one point spread function from an image of beads."""
    if ending(output).lower() == ".png":
        raise ValueError(f"A PNG cannot hold the faint parts of a PSF. Write {output.stem}.tif.")
    say: Callable[[str], object] = (lambda _: None) if quiet else click.echo
    pictures = read_pictures(source, str(geometry["axes"] or ""))
    targets = [beside(output, str(i + 1)) for i in range(len(pictures))]
    if len(pictures) == 1:
        targets = [output]
    for target in targets:
        check_output(target, [source], overwrite)
    for picture, target in zip(pictures, targets, strict=True):
        # The flags override the file just as they do for the image that the PSF is for.
        beads = overridden(picture, Recipe(TASKS["deconvolve"], geometry), say)
        psf, description = distill_described(beads.data, beads.description)
        write_picture(target, Picture(psf.image, description), inputs=[source], overwrite=overwrite)
        say(f"Wrote {target}. {psf.report}")
