"""What an image's file says of the optics, as the numbers of a PSF's model."""

import re
from collections.abc import Callable

import numpy as np

from .._inputs.axes import spatial
from .._inputs.description import Description, Objective
from .._inputs.options import Keywords
from .models import MICROSCOPES, missing_from

_IMMERSIONS = {"oil": 1.515, "glyc": 1.46, "sil": 1.406, "water": 1.333}
"""The index of each medium, by the word in an objective's name."""
_ROUNDING = 0.03
"""By so much, a voxel size that was typed may differ from the file's."""
_WORDS = {"na": "NA", "index": "immersion index", "wavelength": "emission", "voxel": "voxel size"}


def stated_optics(description: Description) -> dict[str, float | tuple[float, ...]]:
    """Those of `na`, `index` and `wavelength` that are known, the last for every channel."""
    objective = description.objective or Objective()
    stated: dict[str, float | tuple[float, ...]] = {}
    if objective.na:
        stated["na"] = round(objective.na, 4)
    words = re.findall("[a-z]+", (objective.name or "").lower())
    named = (index for word, index in _IMMERSIONS.items() if word in words)
    if index := objective.immersion_index or next(named, None):
        stated["index"] = round(index, 4)
    emitted = tuple(round(channel.emission or 0, 4) for channel in description.channels)
    if emitted and all(emitted):
        stated["wavelength"] = emitted if len(set(emitted)) > 1 else emitted[0]
    return stated


def in_words(names: list[str]) -> str:
    """Such as "NA, immersion index and emission"."""
    *others, last = (_WORDS[name] for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def completed(
    model: Keywords,
    description: Description,
    factor: int | tuple[int, ...],
    say: Callable[[str], object],
    warn: Callable[[str], object],
) -> Keywords:
    """A microscope's model with the numbers that it lacks, for pixels `factor` times finer."""
    if model["model"] not in MICROSCOPES:
        return model
    missing = missing_from(model)
    stated, space = stated_optics(description), spatial(description.axes)
    if set(space) <= set(description.sizes):
        factors = factor if isinstance(factor, tuple) else (factor,) * len(space)
        sides = zip(space, factors, strict=False)  # The task refuses a wrong number of factors.
        stated["voxel"] = tuple(description.sizes[a] / finer for a, finer in sides)
        if "voxel" not in missing and _differ(model["voxel"], stated["voxel"]):
            warn(
                f"The PSF was computed for voxel={_as_typed(model['voxel'])}, but the image has "
                f"{_as_typed(stated['voxel'])} µm along {', '.join(space)}. Leave the voxel out of "
                "the model to use the image's."
            )
    given, own = (np.ravel(one.get("wavelength", 0)).tolist() for one in (model, stated))
    if given != own and sorted(given) == sorted(own):
        warn(
            f"The PSF was computed for wavelength={_as_typed(tuple(given))}, but the file has its "
            "channels in another order. Leave the wavelength out of the model to use the file's."
        )
    if not missing:
        return model
    if unknown := [name for name in missing if name not in stated]:
        example = " ".join(f"{name}=..." for name in unknown)
        raise ValueError(
            f"The file does not give the {in_words(unknown)}, which the PSF needs. Add to the "
            f"model, with lengths in µm: '{model['model']} {example}'."
        )
    taken = " ".join(f"{name}={_as_typed(stated[name])}" for name in missing)
    say(f"The PSF was given these numbers from the file, with lengths in µm: {taken}.")
    return {**model, **{name: stated[name] for name in missing}}


def _differ(typed: float | tuple[float, ...], own: float | tuple[float, ...]) -> bool:
    """The task refuses a wrong number of sides."""
    fits = np.size(typed) in (1, np.size(own))
    return fits and not np.allclose(typed, own, rtol=_ROUNDING, atol=0)


def _as_typed(value: float | tuple[float, ...]) -> str:
    return ",".join(f"{one:.4g}" for one in (value if isinstance(value, tuple) else [value]))
