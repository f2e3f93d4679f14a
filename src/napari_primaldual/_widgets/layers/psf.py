"""The voxel sizes that a PSF needs, from the descriptions of the layers."""

from collections.abc import Mapping
from dataclasses import replace

from napari.layers import Layer

from ..._convex.arrays import Spacing
from ..._inputs.axes import spatial
from ..._inputs.description import Description
from ..._inputs.options import Keywords
from ..request import Request
from .belief import Belief


def zoom_factors(keywords: Keywords, space: str) -> dict[str, float]:
    factor = keywords.get("factor", 1)
    factors = factor if isinstance(factor, tuple) else (factor,) * len(space)
    return dict.fromkeys(space, 1.0) | dict(zip(space, factors, strict=False))


def voxel_of_result(sizes: Mapping[str, float], space: str, keywords: Keywords) -> Spacing | None:
    """In micrometres, as a model of the optics takes it, if all of it is known."""
    if not set(space) <= set(sizes):
        return None
    return tuple(sizes[a] / factor for a, factor in zoom_factors(keywords, space).items())


def with_measured_psf(request: Request, layer: Layer) -> Request:
    """With the PSF's voxel size as `psf_spacing`, where that and the image's are in one unit."""
    belief, image = Belief.of(layer), request.description
    psf, spacing = belief.description, request.keywords["spacing"]
    if not psf.spacing or len(psf.spacing) != len(spatial(image.axes)):
        return request
    if in_micrometers(psf):
        request = replace(request, psf=psf)
    if not (image.spacing and isinstance(spacing, tuple)):
        return request
    # A scale without a unit is taken to be in that of the other layer, if both were set by hand.
    by_hand = belief.corrected and (request.source.belief.corrected or request.own_spacing)
    if not (by_hand or (in_micrometers(psf) and in_micrometers(image))):
        return request
    sides = tuple(side * spacing[-1] / image.spacing[-1] for side in psf.spacing)
    return replace(request, psf=psf, keywords={**request.keywords, "psf_spacing": sides})


def in_micrometers(description: Description) -> bool:
    """Whether each side of a voxel is known in real units."""
    return set(spatial(description.axes)) <= set(description.sizes)
