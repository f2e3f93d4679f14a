"""A task's model with nothing left open, and how that is read from and written as keywords."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._inputs.camera import Camera, Noise
from .._inputs.options import Choice, Number
from .regularizers import Prior

REGULARIZERS = {
    "auto": "Automatic",
    "bandlimited": "Blurred by the optics (band-limited)",
    "tv": "Flat, with sharp edges (TV)",
    "huber": "Gently shaded (Huber)",
    "tgv": "Shaded, with sharp edges (TGV)",
    "hessian": "Smooth (Hessian)",
    "wavelet": "Textured (wavelets)",
    "curvelet": "Fibrous (curvelets)",
}
REGULARIZER = Choice(
    "regularizer", "Specimen", "What the clean image is expected to look like.", REGULARIZERS
)
HUBER = Number(
    "huber",
    "Smallest edge",
    "Differences between neighbours below this, in intensity units, count as shading, not edges.",
    positive=True,
    many=True,
    only_with=("regularizer", ("huber", "bandlimited", "hessian")),
)
BLUR = Number(
    "blur",
    "Blur of the optics",
    "How far the microscope spreads a point, as a standard deviation in pixels.",
    many=True,
    only_with=("regularizer", ("bandlimited",)),
)
CURVATURE = Number(
    "curvature",
    "Stiffness",
    "How much bending counts beside edges. More avoids flat patches, and softens edges.",
    many=True,
    only_with=("regularizer", ("bandlimited", "tgv")),
)
PRIOR_OPTIONS = (REGULARIZER, HUBER, BLUR, CURVATURE)


class Model(NamedTuple):
    """The model of one channel."""

    noise: str | Camera
    prior: Prior


def by_channel(channels: int, **keywords: Any) -> list[dict[str, Any]]:
    """The keywords of each channel. "auto" gives way to a regulariser whose option is set."""
    if keywords["regularizer"] == "auto":
        shaped = keywords["blur"] is not None or keywords["curvature"] is not None
        named = "bandlimited" if shaped else "huber" if keywords["huber"] else "auto"
        keywords["regularizer"] = named
    for option in (HUBER, BLUR, CURVATURE):
        assert option.only_with
        fitting = option.only_with[1]
        if keywords[option.name] is not None and keywords["regularizer"] not in fitting:
            raise ValueError(
                f"{option.name} goes with regularizer={' or '.join(map(repr, fitting))}, but that "
                f"is {keywords['regularizer']!r}. Leave it unset."
            )
    columns = [per_channel(name, value, channels) for name, value in keywords.items()]
    return [dict(zip(keywords, row, strict=True)) for row in zip(*columns, strict=True)]


def usual_shape(prior: Prior) -> Prior:
    """The prior with the usual blur and curvature, where it has them and they are not set."""
    usual = {"bandlimited": {"blur": 1.2, "curvature": 1.0}, "tgv": {"curvature": 2.0}}
    shape = usual.get(prior.regularizer, {})
    return replace(prior, **{k: v for k, v in shape.items() if getattr(prior, k) is None})  # type: ignore[arg-type]


def usual_huber(camera: Camera) -> float:
    return 0.2 * camera.sd or 1.0


def per_channel(name: str, value: Any, channels: int) -> tuple[Any, ...]:
    values = value if isinstance(value, tuple) else (value,)
    if len(values) not in (1, channels):
        raise ValueError(
            f"{name} must be one value, or one for each of the {channels} channels, "
            f"but got {value!r}."
        )
    return values * (channels // len(values))


def merged(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The keywords of all channels: one value where they agree, else a tuple."""
    columns = {name: tuple(row[name] for row in rows) for name in rows[0]}
    return {
        name: values[0] if len(set(values)) == 1 else values for name, values in columns.items()
    }


def as_keywords(models: Sequence[Model]) -> dict[str, Any]:
    return merged([{"noise": model.noise, **vars(model.prior)} for model in models])


NOISE = Noise(
    "noise",
    "Noise",
    "What kind of noise the image has. Automatic measures the camera from the image.",
    {
        "auto": "Automatic",
        "gaussian": "Even (Gaussian)",
        "poisson": "Photon counts (Poisson)",
        "impulse": "Hot or dead pixels",
    },
)
