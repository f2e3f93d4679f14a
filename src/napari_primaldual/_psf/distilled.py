"""A PSF that was distilled from beads, with its voxel size and the account of how it went."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from .._convex.arrays import Array, Floats, Spacing
from .._inputs.axes import spatial
from .._inputs.stack import rearrange
from .._storage.guard import guarded
from .averaging import in_words
from .beads import Fault


@dataclass(frozen=True)
class BeadReport:
    """It prints as sentences. The first three fields have an entry for each channel."""

    n_beads: tuple[int, ...]
    """How many were averaged."""
    dropped: tuple[Mapping[Fault, int], ...]
    """How many were left out, by the reason."""
    widths: tuple[Mapping[str, float], ...]
    """The PSF's full width at half maximum along each axis."""
    unit: str
    """That of the widths: "µm", or "pixels" if the voxel size is not known."""
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        sentences = []
        for c, count in enumerate(self.n_beads):
            channel = f"Channel {c + 1}: " if len(self.n_beads) > 1 else ""
            left_out = f" (left out: {in_words(self.dropped[c])})" if self.dropped[c] else ""
            widths = ", ".join(f"{a} {width:.3g}" for a, width in self.widths[c].items())
            sentences.append(
                f"{channel}{count} {'bead was' if count == 1 else 'beads were'} used{left_out}. "
                f"The widths at half maximum are {widths} {self.unit}."
            )
        return " ".join([*sentences, *self.notes])


@dataclass(frozen=True, eq=False)
class DistilledPsf:
    """`np.asarray` of it is `image`, and `deconvolve` takes it as its `psf`."""

    image: Floats
    """Each channel has its centre at the middle voxel, and a sum of one."""
    axes: str
    """C, if there are several channels, and then the spatial axes in the order of the beads'."""
    spacing: Spacing | None
    """The voxel size in µm, if it was given."""
    report: BeadReport

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.image, dtype, copy=copy)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write it as a TIFF with its voxel size, for `--psf`, recipes, napari and Fiji."""
        import tifffile

        path = Path(path)
        if path.suffix.lower() not in (".tif", ".tiff"):
            raise ValueError(f"A PSF is saved as a TIFF, so the name must end in .tif: {path}")
        order = "".join(a for a in "CZYX" if a in self.axes + "YX")
        sides = zip(spatial(self.axes), self.spacing or (), strict=False)
        metadata = {"axes": order} | {f"PhysicalSize{a}": side for a, side in sides}
        pixels = rearrange(self.image, self.axes, order)
        with guarded(path, overwrite=overwrite) as draft:
            tifffile.imwrite(draft, pixels, ome=True, photometric="minisblack", metadata=metadata)


def own_spacing(psf: object, spacing: float | Sequence[float] | None, axes: str) -> Spacing | None:
    """A distilled PSF's voxel size, in the unit of the `spacing` of an image with these axes.

    A spacing whose least side is 1 gives only proportions. The pixels are then taken to be alike.
    """
    if not isinstance(psf, DistilledPsf) or psf.spacing is None or spacing is None:
        return None
    space = spatial(axes)
    image = dict(zip(space, np.broadcast_to(spacing, len(space)).tolist(), strict=True))
    own = dict(zip(spatial(psf.axes), psf.spacing, strict=True))
    shared = sorted(set(own) & set(image))
    unit = 1.0
    if shared and 1 in (min(image.values()), min(own.values())):
        unit = image[shared[0]] / own[shared[0]]
    return tuple(unit * own[a] if a in own else image[a] for a in space)
