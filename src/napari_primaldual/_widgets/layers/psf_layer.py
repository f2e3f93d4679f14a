"""A PSF as a layer: the one that a request would use, or one that is distilled from beads."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._convex.arrays import Floats
from ..._inputs.axes import spatial
from ..._inputs.description import Description
from ..._inputs.recipe_format import as_recipe
from ..._inputs.stack import Stack
from ..._psf.measured import stacked
from ..._psf.per_channel import kernels_for
from ..._tasks.distill_psf import distill_described
from ..request import Request
from .inputs import Source
from .psf import zoom_factors
from .records import KEY, Record
from .results import Planned
from .traits import Traits

_GAMMA = 0.5
"""It brings out the rings and the haze."""


def psf_in_use(request: Request, plane: float) -> tuple[Planned, str]:
    """Its layer, with the centre at the depth `plane` of the world, and what was done to it."""
    source, keywords = request.source, request.keywords
    stack = Stack.of(source.data(), source.axes, keywords["spacing"])
    space = spatial(stack.axes)
    factors = zoom_factors(keywords, space)
    lengths = [int(stack.length(a) * factors[a]) for a in space]
    ratio = None
    if "psf_spacing" in keywords:
        fine = np.divide(keywords["spacing"], list(factors.values()))
        ratio = (fine / keywords["psf_spacing"]).tolist()
    notes: list[str] = []
    psf = {**keywords, **request.arrays}["psf"]
    kernels = kernels_for(psf, stack, space, lengths, ratio, keywords.get("recenter", True), notes)
    shared = all(kernel is kernels[0] for kernel in kernels)
    given = request.description
    description = Description(
        axes=space if shared else "C" + space,
        sizes={a: given.sizes[a] / factors[a] for a in space if a in given.sizes},
        objective=given.objective,
    )
    image = kernels[0] if shared else stacked(kernels)
    recipe = as_recipe("psf", {"psf": psf} if isinstance(psf, Mapping) else {})
    plan = _planned(image.astype(np.float32), description, source, factors, plane, recipe)
    return plan, " ".join(dict.fromkeys(["The PSF was added as a layer.", *notes]))


def psf_of_beads(beads: Source, plane: float) -> tuple[Planned, str]:
    """The layer of the distilled PSF, and the report."""
    psf, description = distill_described(beads.data(), replace(beads.description, axes=beads.axes))
    recipe = as_recipe("distill_psf", {"axes": beads.axes, "spacing": psf.spacing})
    return _planned(psf.image, description, beads, {}, plane, recipe), str(psf.report)


def _planned(
    image: Floats,
    description: Description,
    source: Source,
    factors: Mapping[str, float],
    plane: float,
    recipe: Mapping[str, object],
) -> Planned:
    """In the middle of the source, at its scale, and in the plane that is on show."""
    place, whole = source.placement, Stack(source.data(), source.axes, ())
    rows: list[tuple[float, float, object, str]] = []
    for a, length in zip(description.axes, image.shape, strict=True):
        if a == "C":
            rows.append((1.0, 0.0, "pixel", "channel"))
            continue
        i = source.layer_axes.index(a)
        scale = place.scale[i] / factors.get(a, 1)
        middle = place.translate[i] + place.scale[i] * (whole.length(a) // 2)
        start = (plane if a == "Z" else middle) - scale * (length // 2)
        rows.append((scale, start, place.units[i], place.axis_labels[i]))
    names = ("scale", "translate", "units", "axis_labels")
    keywords: dict[str, Any] = dict(zip(names, zip(*rows, strict=True), strict=True))
    keywords |= {
        "name": f"{source.names[0]} PSF",
        "metadata": {KEY: recipe, "axes": description.axes},
        "rgb": False,
        "colormap": "magma",
        "gamma": _GAMMA,
        "contrast_limits": (0, float(image.max())),
    }
    traits = Traits.of_keywords(image, keywords)
    record = Record(description=description, traits=traits, basis="input")
    keywords["metadata"] |= record.as_metadata()
    return Planned(image, keywords, "image")
