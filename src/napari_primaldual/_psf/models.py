"""Point spread functions from a few numbers. Each has odd sides and sums to one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._convex.arrays import Floats
from .._inputs.options import Keywords, Number, Option

_OPTICS = (
    Number("na", "Numerical aperture", "Of the objective.", positive=True, most=1.7),
    Number(
        "wavelength", "Emission (µm)", "The wavelength of the light, in µm.", positive=True, most=3
    ),
    Number("index", "Refractive index", "Of the immersion medium.", positive=True, most=2),
    Number("voxel", "Voxel size (µm)", "Along each spatial axis, in µm.", positive=True, many=True),
)
MODELS: dict[str, tuple[Number, ...]] = {
    "gaussian": (
        Number(
            "sigma",
            "Width (pixels)",
            "The standard deviation: one value, or one for each spatial axis.",
            many=True,
            most=200,
        ),
    ),
    "motion": (
        Number("length", "Length (pixels)", "How far the scene moved.", positive=True, most=1000),
        Number("angle", "Angle (degrees)", "Anticlockwise from the X axis.", signed=True),
    ),
    "widefield": _OPTICS,
    "confocal": (*_OPTICS, Number("pinhole", "Pinhole (Airy units)", "Its diameter.", most=10)),
}
_DEFAULTS = {"angle": 0.0, "pinhole": 1.0}
_STOKES = 0.93
"""The exciting wavelength is about this share of the emitted one."""
_RINGS = 4
"""A computed PSF reaches so many Airy radii to the side, and as many focal depths up and down."""
_SIGMAS = 4
"""A Gaussian is cut off at so many standard deviations, where it is 0.03% of its peak."""
_POINTS_PER_PIXEL = 8
"""Along a streak of motion."""
_MOST_VOXELS = 2**23
"""In one octant of a PSF. More suggests a voxel size in the wrong unit."""
_SAMPLES_PER_AIRY = 4
_MOST_SAMPLES = 15
"""Each pixel is the mean of finer samples: so many to an Airy radius, and at most to a side."""
_QUADRATURE_NODES = 160
_RADII_PER_WAVELENGTH = 100
"""The Debye integral is taken at radii so close together, and interpolated between them."""


@dataclass(frozen=True)
class Psf(Option):
    """An array, the sigma of a Gaussian, or a mapping with a `model` and its numbers."""

    def check(self, value: Any) -> Any:
        if np.isscalar(value):
            value = {"model": "gaussian", "sigma": value}
        if not isinstance(value, Mapping):
            return value
        if value.get("model") not in MODELS:
            raise self.refusal(
                value, "an array, or have a model of " + ", ".join(map(repr, MODELS))
            )
        options = {option.name: option for option in MODELS[value["model"]]}
        numbers = {k: v for k, v in _DEFAULTS.items() if k in options} | dict(value)
        if set(numbers) != {"model", *options}:
            raise self.refusal(value, f"a {value['model']} model with {', '.join(options)}")
        return {"model": value["model"]} | {k: o.check(numbers[k]) for k, o in options.items()}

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


def compute(model: Keywords, letters: str) -> Floats:
    """The PSF for an image with these spatial axes."""
    numbers = dict(model)
    name = numbers.pop("model")
    for key in {"sigma", "voxel"} & set(numbers):
        if np.ndim(numbers[key]) and len(numbers[key]) != len(letters):
            raise ValueError(
                f"The psf's {key} must be one value, or one for each spatial axis "
                f"({', '.join(letters)}), but got {numbers[key]!r}."
            )
        numbers[key] = np.broadcast_to(numbers[key], len(letters))
    if name == "gaussian":
        psf = _gaussian(**numbers)
    elif name == "motion":
        psf = _motion(letters, **numbers)
    else:
        psf = _microscope(letters, **numbers)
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


def _microscope(
    letters: str,
    na: float,
    wavelength: float,
    index: float,
    voxel: Floats,
    pinhole: float | None = None,
) -> Floats:
    """The wide-field PSF h(λ), or with a pinhole the confocal h(λ exciting) · (h(λ) ∗ pinhole)."""
    if na >= index:
        raise ValueError(
            f"The psf's na ({na:g}) must be below the refractive index ({index:g}). The index is "
            "1.0 for air, 1.33 for water and 1.515 for oil."
        )
    airy = 0.61 * wavelength / na
    depth = wavelength / (index - np.sqrt(index**2 - na**2))
    sizes = dict(zip(letters, voxel, strict=True))
    pixel = [sizes.get(a, sizes.get("X", sizes.get("Y", airy / 3))) for a in "YX"]
    half_depth = _RINGS * depth if "Z" in letters else 0.0
    side = _RINGS * airy
    if pinhole is None:  # Out of focus, wide-field light spreads as a cone.
        side = max(side, half_depth * na / index)
    else:  # The pinhole rejects that light.
        half_depth /= 2
    radii = [half_depth / sizes.get("Z", 1), side / pixel[0], side / pixel[1]]
    if np.prod(np.add(radii, 1)) > _MOST_VOXELS:
        raise ValueError(
            f"A voxel of {voxel.tolist()} µm makes the psf huge. Check that it is in µm."
        )
    # Each pixel is the mean of finer samples, which matters where the image is undersampled.
    fine = int(np.clip(np.ceil(_SAMPLES_PER_AIRY * max(pixel) / airy), 1, _MOST_SAMPLES))
    if fine % 2 == 0:  # One of them lies at the pixel's centre.
        fine += 1
    z, y, x = _offsets([radii[0], *(fine * np.ceil(r) + fine // 2 for r in radii[1:])])
    radius = np.hypot(y * pixel[0], x * pixel[1])[0] / fine
    heights = z.ravel() * sizes.get("Z", 1)
    psf = _intensity(radius, heights, na, wavelength, index)
    if pinhole is not None:
        opening = (radius <= pinhole * airy)[None].astype(float)
        psf = scipy.signal.fftconvolve(psf, opening, "same", axes=(1, 2)).clip(0)
        psf *= _intensity(radius, heights, na, _STOKES * wavelength, index)
    psf = psf.reshape(len(psf), -1, fine, psf.shape[2] // fine, fine).mean(axis=(2, 4))
    return _central_section(psf, letters)


def _central_section(psf: Floats, letters: str) -> Floats:
    """A ZYX array with only the axes `letters`, in that order, cut through its centre."""
    lengths = zip("ZYX", psf.shape, strict=True)
    section = psf[tuple(slice(None) if a in letters else n // 2 for a, n in lengths)]
    kept = [a for a in "ZYX" if a in letters]
    return section.transpose([kept.index(a) for a in letters])


def _intensity(
    radius: Floats, heights: Floats, na: float, wavelength: float, index: float
) -> Floats:
    """The scalar Debye integral for an objective without aberration, at each height z and radius r.

    h = |∫ √cos θ · sin θ · J₀(k r sin θ) · exp(i k z cos θ) dθ|², over 0 ≤ θ ≤ asin(na / index),
    with k = 2π · index / wavelength.
    """
    wavenumber = 2 * np.pi * index / wavelength
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    angles = (nodes + 1) / 2 * np.arcsin(na / index)
    grid = np.arange(0, radius.max() + wavelength, wavelength / _RADII_PER_WAVELENGTH)
    rings = scipy.special.j0(wavenumber * np.outer(np.sin(angles), grid))
    waves = np.exp(1j * wavenumber * np.outer(heights, np.cos(angles)))
    field = (waves * weights * np.sqrt(np.cos(angles)) * np.sin(angles)) @ rings
    return np.array([np.interp(radius, grid, abs(line) ** 2) for line in field])
