"""A request's settings as they hold for a file, which brings its own axes and voxel size."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isclose, nextafter

from .._convex.arrays import Spacing
from .._inputs.axes import SPACE, spatial
from .._inputs.description import Description
from .._inputs.options import Keywords
from .._psf.from_file import in_words, stated_optics
from .layers.belief import relettered
from .layers.parts import axes_are_guessed
from .layers.psf import in_micrometers, voxel_of_result
from .layers.records import Record
from .request import Request


@dataclass(frozen=True)
class Fitted:
    parameters: dict[str, object]
    frame_interval: float | None = None
    """The one that the user has set, if the file needs it."""
    notes: list[str] = field(default_factory=list, compare=False)
    """What the user should know of how the file is run."""
    stated: frozenset[str] = frozenset()
    """Of "axes" and "spacing", those in which the file overrules what was set on a later layer."""


def settings_of(request: Request, measured: Keywords | None = None) -> dict[str, object]:
    """The request's keywords, or those `measured`, without what is only known of its layers."""
    geometry = ("axes", "spacing", "psf_spacing")
    settings = {k: v for k, v in (measured or request.keywords).items() if k not in geometry}
    if request.own_spacing:
        settings["spacing"] = request.keywords["spacing"]
    if "psf_spacing" in request.keywords and not request.psf:
        settings["psf_spacing"] = request.keywords["psf_spacing"]
    return settings


def for_a_result(request: Request, stated: Container[str] = ()) -> dict[str, object]:
    """The parameters for the file of the step that made the layer.

    That file brings its optics. It also brings its axes and voxel size, unless they were set on
    the layer and are not `stated`.
    """
    source, believed = request.source, request.description
    parameters, space = settings_of(request), spatial(source.axes)
    if isinstance(psf := parameters.get("psf"), Mapping):
        parameters["psf"] = _left_to_file(psf, optics_of_layer(request))
    corrected = {name for name in set_on_result(request) if name not in stated}
    if "axes" in corrected:
        if "C" in source.axes:  # Where its file has them depends on the format.
            raise ValueError(
                f"The axes of '{source.names[0]}' were changed after it was made, which a recipe "
                "cannot repeat. Set them on the first layer, and run the steps again."
            )
        parameters["axes"] = source.axes
    if "spacing" in corrected and (spacing := _spacing(believed, believed.sizes, space)):
        parameters["spacing"] = spacing
    if "spacing" in parameters and request.psf and "psf_spacing" in request.keywords:
        sizes = believed.sizes
        parameters["psf_spacing"] = _psf_spacing(request, parameters["spacing"], sizes, space)
    return parameters


def set_on_result(request: Request) -> set[str]:
    """Of "axes" and "spacing", those that the user has set on a layer that a run made."""
    belief, found = request.source.belief, set[str]()
    if request.lineage.maker and belief.record and (made := belief.record.description):
        if belief.axes_basis != "guess" and made.axes != belief.description.axes:
            found.add("axes")
        if set(belief.corrected) & set(SPACE) and not request.own_spacing:
            found.add("spacing")
    return found


def stated_otherwise(request: Request, filed: Description) -> set[str]:
    """Of "axes" and "spacing", those that a file states, and not as the layer's file did."""
    takes = {
        "axes": _takes_axes(request, filed),
        "spacing": _needs_correction(request, filed, SPACE),
    }
    return {name for name, correctable in takes.items() if not correctable}


def for_its_own_file(request: Request) -> dict[str, object]:
    """The parameters with which the layer's file gives the result that the layer does."""
    source = request.source
    if (record := _filed(request)) and record.description:
        return for_file(request, replace(record.description, axes=record.file_axes)).parameters
    parameters = for_file(request, Description(axes=source.axes), own=True).parameters
    # Where napari split the channels, the order of the file's axes is not known.
    return parameters if source.split else parameters | {"axes": source.axes}


def for_file(request: Request, filed: Description, own: bool = False) -> Fitted:
    """A correction goes to a file that says nothing, or just what the layer's file said."""
    parameters, notes = settings_of(request), []
    axes = _axes(request, filed)
    if axes != filed.axes:
        parameters["axes"] = axes
        notes.append(f"It was run as {axes}, like the layer.")
    elif request.task.series and "T" not in axes and set(axes) >= set(SPACE):
        axes = axes.replace("Z", "T")
    filed, space = relettered(filed, axes), spatial(axes)
    sizes = dict(filed.sizes)
    corrected, believed = request.source.belief.corrected, request.description
    if request.own_spacing:
        sizes = _under_spacing(request, sizes)
    elif set(corrected) & set(space) and _needs_correction(request, filed, SPACE):
        sizes |= {a: believed.sizes[a] for a in corrected if a in believed.sizes}
        if spacing := _spacing(believed, sizes, space):
            parameters["spacing"] = spacing
            notes.append("It was run with the voxel size that you set for the layer.")
    if "spacing" in parameters and request.psf and "psf_spacing" in request.keywords:
        parameters["psf_spacing"] = _psf_spacing(request, parameters["spacing"], sizes, space)
    interval = None
    if "T" in corrected and "T" in axes and _needs_interval(request, filed):
        interval = believed.sizes.get("T")
    if interval:
        notes.append("Its result has the frame interval that you set for the layer.")
    psf = parameters.get("psf")
    if isinstance(psf, Mapping) and "voxel" in psf and not own:
        if voxel_of_result(sizes, space, parameters) is None:
            raise ValueError(
                "The file does not give its voxel size, which the PSF needs. Open it, and type "
                "the size as 'Voxel size (µm)'."
            )
        taken, stated = optics_of_layer(request), stated_optics(filed)
        parameters["psf"] = _left_to_file(psf, [name for name in taken if name in stated])
        lacking = [name for name in taken if name not in stated]
        if "wavelength" in lacking and ("C" in axes + believed.axes or request.lineage.channels):
            raise ValueError(
                "The file does not give the emission of each channel, which the PSF needs. Open "
                "it, type the emission, and run it from there."
            )
        if lacking:
            notes.append(f"It does not give the {in_words(lacking)}, so the layer's was used.")
    return Fitted(parameters, interval, notes)


def optics_of_layer(request: Request) -> list[str]:
    """The numbers of the PSF's model that are as the layer's file gave them."""
    psf, stated = request.keywords.get("psf"), stated_optics(request.description)
    return [k for k, value in stated.items() if isinstance(psf, Mapping) and psf.get(k) == value]


def _left_to_file(psf: Keywords, optics: Sequence[str]) -> Keywords:
    """Without these and the voxel size, which a run then takes from each file and channel."""
    return {name: value for name, value in psf.items() if name not in (*optics, "voxel")}


def depends_on_file(request: Request) -> bool:
    """Whether `for_file` can give anything but `settings_of`."""
    belief, psf = request.source.belief, request.keywords.get("psf")
    has_axes = belief.axes_basis != "guess" and belief.description.axes not in ("YX", "YXC")
    by_hand = belief.corrected or belief.axes_basis == "typed" or request.own_spacing
    return bool(has_axes or by_hand or (isinstance(psf, Mapping) and "voxel" in psf))


def _filed(request: Request) -> Record | None:
    """What the layer's file said."""
    record = request.source.belief.record
    return record if record and record.basis == "file" else None


def _axes(request: Request, filed: Description) -> str:
    source, record = request.source, _filed(request)
    if source.belief.axes_basis == "guess":
        return filed.axes
    axes = "" if source.split else source.axes
    if record and record.description:
        letters = str.maketrans(record.description.axes, source.belief.description.axes)
        axes = record.file_axes.translate(letters)
    fits = len(axes) == len(set(axes)) == len(filed.axes)
    return axes if fits and _takes_axes(request, filed) else filed.axes


def _takes_axes(request: Request, filed: Description) -> bool:
    record = _filed(request)
    says_the_same = record and not record.guessed and filed.axes == record.file_axes
    return bool(says_the_same or axes_are_guessed(filed))


def _needs_correction(request: Request, filed: Description, letters: str) -> bool:
    record = _filed(request)
    said = record.description.sizes if record and record.description else {}
    theirs = {a: size for a, size in filed.sizes.items() if a in letters}
    return all(isclose(size, said.get(a, 0), rel_tol=1e-6) for a, size in theirs.items())


def _needs_interval(request: Request, filed: Description) -> bool:
    """Frames whose times were recorded one by one keep them, in any file but the layer's."""
    record = _filed(request)
    said = record.description.frame_times if record and record.description else ()
    return filed.frame_times in ((), said) and _needs_correction(request, filed, "T")


def _spacing(believed: Description, sizes: Mapping[str, float], space: str) -> Spacing | None:
    """A recipe's is in micrometres, unless its least side is exactly one."""
    if not in_micrometers(believed) and set(space) <= set(believed.proportions):
        least = min(believed.proportions[a] for a in space)
        return tuple(believed.proportions[a] / least for a in space)
    if set(space) <= set(sizes):
        return tuple(nextafter(1.0, 2.0) if sizes[a] == 1 else sizes[a] for a in space)
    if set(space) - set(sizes) == {"Z"}:
        raise ValueError(
            "The pixel size that you set can go to a file only together with the Z step. "
            "Type all three as 'Voxel size (µm)'."
        )
    return None


def _under_spacing(request: Request, sizes: Mapping[str, float]) -> dict[str, float]:
    """A file's sizes, once the `spacing` that the settings give has overridden them."""
    return dict(request.under_spacing(Description(axes=request.source.axes, sizes=sizes)).sizes)


def _psf_spacing(
    request: Request, spacing: object, sizes: Mapping[str, float], space: str
) -> Spacing:
    """The PSF's voxel size, in the unit that a file's `spacing` has."""
    assert request.psf
    assert isinstance(spacing, tuple)
    if in_micrometers(request.psf) and request.psf.spacing and space[-1] in sizes:
        return tuple(side * spacing[-1] / sizes[space[-1]] for side in request.psf.spacing)
    ratio = spacing[-1] / request.keywords["spacing"][-1]
    return tuple(side * ratio for side in request.keywords["psf_spacing"])
