"""Point spread functions from a few numbers. Each has odd sides and sums to one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._convex.arrays import Floats
from .._inputs.axes import SPACE
from .._inputs.options import Keywords, Number, Option
from .._inputs.stack import rearrange
from .microscope import Optics, check_units, coarse_sampling, microscope_psf


@dataclass(frozen=True, kw_only=True)
class _Length(Number):
    """A number whose refusal names its unit."""

    unit: str = "µm: 520 nm is 0.52 µm"

    def refusal(self, value: object, accepted: str) -> ValueError:
        return ValueError(f"{super().refusal(value, accepted)} Its unit is {self.unit}.")


_OPTICS = (
    Number("na", "Numerical aperture", "Of the objective.", positive=True, most=1.7),
    _Length(
        "wavelength",
        "Emission (µm)",
        "The wavelength of the light, in µm: one value, or one for each channel.",
        positive=True,
        many=True,
        most=3,
    ),
    Number("index", "Refractive index", "Of the immersion medium.", positive=True, most=2),
    _Length(
        "voxel", "Voxel size (µm)", "Along each spatial axis, in µm.", positive=True, many=True
    ),
)
_MISMATCH = (
    Number(
        "sample_index",
        "Sample's index",
        "The refractive index of the sample, such as 1.33 for water, if it is not the immersion's.",
        positive=True,
        most=2,
    ),
    _Length(
        "depth",
        "Depth (µm)",
        "How far the specimen lies from the coverslip, in µm. Make it negative if the stack's "
        "planes run towards the coverslip.",
        signed=True,
        most=999,
    ),
)
_PINHOLE = _Length(
    "pinhole", "Pinhole (Airy units)", "Its diameter.", most=10, unit="the Airy unit, not µm"
)
MODELS: dict[str, tuple[Number, ...]] = {
    "gaussian": (
        _Length(
            "sigma",
            "Width (pixels)",
            "The standard deviation: one value, or one for each spatial axis.",
            many=True,
            most=200,
            unit="the pixel",
        ),
    ),
    "motion": (
        _Length(
            "length",
            "Length (pixels)",
            "How far the scene moved.",
            positive=True,
            most=1000,
            unit="the pixel",
        ),
        Number("angle", "Angle (degrees)", "Anticlockwise from the X axis.", signed=True),
    ),
    "widefield": (*_OPTICS, *_MISMATCH),
    "confocal": (*_OPTICS, _PINHOLE, *_MISMATCH),
}
MICROSCOPES = ("widefield", "confocal")
OPTIONAL = tuple(option.name for option in _MISMATCH)
_DEFAULTS = {"angle": 0.0, "pinhole": 1.0}
_SIGMAS = 4
"""A Gaussian is cut off at so many standard deviations, where it is 0.03% of its peak."""
_LEAST_SIGMA = 0.3
"""In pixels. A narrower Gaussian gives its neighbours under 0.4% of its peak."""
_LEAST_WAVELENGTH = 0.1
_POINTS_PER_PIXEL = 8
"""Along a streak of motion."""


@dataclass(frozen=True)
class Psf(Option):
    """An array, the sigma of a Gaussian, or a mapping with a `model` and its numbers.

    A microscope's may lack some as yet, since a recipe takes them from each file.
    """

    def check(self, value: Any) -> Any:
        if isinstance(value, str):
            raise ValueError(
                f"psf cannot be a text, but got {value!r}. Give a model as "
                '{"model": "gaussian", "sigma": 1.5}, or an array. In a recipe, the file of a '
                'measured one goes under "inputs".'
            )
        if np.isscalar(value):
            value = {"model": "gaussian", "sigma": value}
        if not isinstance(value, Mapping):
            return value
        if (name := value.get("model")) not in MODELS:
            raise self.refusal(
                value, "an array, or have a model of " + ", ".join(map(repr, MODELS))
            )
        options = {option.name: option for option in MODELS[name]}
        numbers = {k: v for k, v in _DEFAULTS.items() if k in options} | dict(value)
        numbers = {k: v for k, v in numbers.items() if not (k in OPTIONAL and v is None)}
        if set(numbers) - {"model", *options} or (
            missing_from(numbers) and name not in MICROSCOPES
        ):
            raise self.refusal(value, f"a {name} model with {', '.join(options)}")
        checked = {k: option.check(numbers[k]) for k, option in options.items() if k in numbers}
        if "depth" in checked:  # The limit holds for both signs.
            options["depth"].check(abs(numbers["depth"]))
        return {"model": name} | checked

    def parse(self, text: str) -> Any:
        """From the form "gaussian sigma=1,2,2", or from the sigma alone."""
        model, *settings = text.split() or [""]
        if not model[:1].isalpha():
            return self.check({"model": "gaussian", "sigma": MODELS["gaussian"][0].parse(text)})
        options = {option.name: option for option in MODELS.get(model, ())}
        pairs = [setting.partition("=")[::2] for setting in settings]
        return self.check(
            {"model": model} | {k: options[k].parse(v) if k in options else v for k, v in pairs}
        )


def missing_from(model: Keywords) -> list[str]:
    """The numbers that a model needs and lacks."""
    return [o.name for o in MODELS[model["model"]] if o.name not in (*model, *OPTIONAL)]


def differs_by_channel(psf: object) -> bool:
    """Whether it is a model with a wavelength for each channel."""
    return isinstance(psf, Mapping) and np.size(psf.get("wavelength", 0)) > 1


def for_each_channel(model: Keywords, channels: int) -> list[Keywords]:
    """A model for each wavelength, or one for all channels."""
    if "wavelength" not in model:
        return [model]
    wavelengths = np.ravel(model["wavelength"]).tolist()
    if len(wavelengths) not in (1, channels):
        raise ValueError(
            f"The psf's wavelength must be one value, or one for each channel, but got "
            f"{model['wavelength']!r} for {channels}."
        )
    return [{**model, "wavelength": wavelength} for wavelength in wavelengths]


def compute(
    model: Keywords, letters: str, space: Sequence[int] = (), notes: list[str] | None = None
) -> Floats:
    """The PSF of one channel, for an image with these spatial axes.

    What lies well outside an image of the shape `space` may be left out. `notes` is told of doubts.
    """
    notes = [] if notes is None else notes
    numbers = dict(model)
    name = numbers.pop("model")
    if missing := missing_from(model):
        raise ValueError(f"A {name} model needs {', '.join(missing)} too, with lengths in µm.")
    for key in {"sigma", "voxel"} & set(numbers):
        if np.ndim(numbers[key]) and len(numbers[key]) != len(letters):
            raise ValueError(
                f"The psf's {key} must be one value, or one for each spatial axis "
                f"({', '.join(letters)}), but got {numbers[key]!r}."
            )
        numbers[key] = np.broadcast_to(numbers[key], len(letters))
    if name == "gaussian":
        psf = _gaussian(**numbers)
        if 0 < numbers["sigma"].max() < _LEAST_SIGMA:
            notes.append("So narrow a Gaussian hardly blurs. Its width is in pixels, not in µm.")
    elif name == "motion":
        psf = _motion(letters, **numbers)
    else:
        psf = _microscope(letters, space, numbers, notes)
    return psf / psf.sum()


def _offsets(radii: Iterable[float]) -> tuple[Floats, ...]:
    """An open grid of whole offsets from the centre, out to each radius rounded up."""
    return np.ix_(*(np.arange(-np.ceil(r), np.ceil(r) + 1) for r in radii))


def _gaussian(sigma: Floats) -> Floats:
    """exp(−½ Σ (xᵢ / σᵢ)²). Along an axis with σ = 0 it is one pixel long."""
    offsets = _offsets(_SIGMAS * sigma)
    squares = sum((x / (s or 1)) ** 2 for x, s in zip(offsets, sigma, strict=True))
    return np.exp(-0.5 * squares)


def _motion(letters: str, length: float, angle: float) -> Floats:
    """A line, drawn with linear interpolation."""
    heading = {"X": np.cos(np.radians(angle)), "Y": -np.sin(np.radians(angle))}
    ends = np.round([0.5 * length * heading.get(letter, 0) for letter in letters], 9)
    count = _POINTS_PER_PIXEL * int(np.ceil(length))
    psf: Floats = np.zeros(())
    for along in (2 * np.arange(count) + 1) / count - 1:
        point: Floats = np.ones(())
        for offsets, end in zip(_offsets(abs(ends)), ends, strict=True):
            point = point * np.maximum(1 - abs(offsets - along * end), 0)
        psf = psf + point
    return psf


def checked_optics(
    model: Keywords, letters: str, space: Sequence[int], notes: list[str]
) -> tuple[Optics, dict[str, float]]:
    """A microscope's optics and voxel size. What cannot be is refused, and doubts are noted."""
    na, wavelength, index = (model[name] for name in ("na", "wavelength", "index"))
    if na >= index:
        raise ValueError(
            f"The psf's na ({na:g}) must be below the refractive index ({index:g}). The index is "
            "1.0 for air, 1.33 for water and 1.515 for oil."
        )
    if model.get("sample_index", 1) < 1:
        raise ValueError("The psf's sample_index must be 1 or more. That of water is 1.33.")
    mismatch = model.get("sample_index", index), abs(model.get("depth", 0))
    optics = Optics(na, wavelength, index, *mismatch)
    voxel = dict(zip(letters, map(float, model["voxel"]), strict=True))
    check_units(optics, voxel, model.get("pinhole"))
    if wavelength < _LEAST_WAVELENGTH:
        notes.append(f"No light has a wavelength of {wavelength:g} µm. Check that it is in µm.")
    if ("sample_index" in model) != ("depth" in model):
        notes.append("The sample's index and the depth count only together, and one is not given.")
    lengths = dict(zip(letters, space, strict=False))
    notes += coarse_sampling(optics, {a: s for a, s in voxel.items() if lengths.get(a) != 1})
    return optics, voxel


def _microscope(letters: str, space: Sequence[int], model: Keywords, notes: list[str]) -> Floats:
    optics, voxel = checked_optics(model, letters, space, notes)
    # One voxel more than fits, so that it shows when the PSF is larger than the image.
    most = {a: n // 2 + 1 for a, n in zip(letters, space, strict=False)}
    psf = microscope_psf(optics, voxel, model.get("pinhole"), most)
    kernel: Floats = rearrange(psf[::-1] if model.get("depth", 0) < 0 else psf, SPACE, letters)
    return kernel
