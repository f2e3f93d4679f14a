"""The options that name a model, what a caller asked of them, and the model that results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar, cast

from .._inputs.camera import Camera, Noise
from .._inputs.options import Choice, Keywords, Number
from .data_terms import DATA_TERMS, DataTerm, NoiseKeyword, data_term_for
from .regularizers import REGULARIZERS, Bandlimited, Huber, Regularizer

_Value = TypeVar("_Value")
PerChannel: TypeAlias = float | Sequence[float] | None
"""One value for all channels, or one for each. None leaves it open."""

_HUBER_SHARE = 0.2
"""The corner is rounded up to this share of the noise, so that what is left of that is shading. No
benchmark measures it."""


def labels_of(table: Mapping[str, type[Regularizer] | type[DataTerm]]) -> dict[str, str]:
    """What a widget calls each choice of a table."""
    return {"auto": "Automatic"} | {name: kind.label for name, kind in table.items()}


def _taken_by(option: str) -> tuple[str, tuple[str, ...]]:
    """The `only_with` of an option that some regularisers have."""
    names = (name for name, kind in REGULARIZERS.items() if option in kind.option_names())
    return "regularizer", tuple(names)


NOISE = Noise(
    "noise",
    "Noise",
    "What kind of noise the image has. Automatic measures the camera from the image.",
    labels_of(DATA_TERMS),
)
REGULARIZER = Choice(
    "regularizer",
    "Specimen",
    "What the clean image is expected to look like.",
    labels_of(REGULARIZERS),
)
HUBER = Number(
    "huber",
    "Smallest edge",
    "Differences between neighbours below this, in intensity units, count as shading, not edges.",
    positive=True,
    many=True,
    only_with=_taken_by("huber"),
)
BLUR = Number(
    "blur",
    "Blur of the optics",
    "How far the microscope spreads a point, as a standard deviation in pixels.",
    many=True,
    only_with=_taken_by("blur"),
)
CURVATURE = Number(
    "curvature",
    "Stiffness",
    "How much bending counts beside edges. More avoids flat patches, and softens edges.",
    many=True,
    only_with=_taken_by("curvature"),
)
SHAPE_OPTIONS = (HUBER, BLUR, CURVATURE)
"""The options that are fields of a regulariser."""
REGULARIZER_OPTIONS = (REGULARIZER, *SHAPE_OPTIONS)


@dataclass(frozen=True)
class Model:
    """data(u) + weight · R(u) for one channel, with nothing left open."""

    data_term: DataTerm
    regularizer: Regularizer
    weight: float

    @property
    def keywords(self) -> Keywords:
        """Those of a public call that ask for this model."""
        return {
            "noise": self.data_term.keyword,
            **regularizer_keywords(self.regularizer, self.weight),
        }


def regularizer_keywords(regularizer: Regularizer, weight: float | None) -> Keywords:
    """Those of a public call that ask for it, with None for the options that it lacks."""
    shape = {option.name: getattr(regularizer, option.name, None) for option in SHAPE_OPTIONS}
    return {"regularizer": regularizer.name, "weight": weight, **shape}


@dataclass(frozen=True)
class ChannelOptions:
    """What the caller asked for one channel. None leaves a choice to the task."""

    data_term: DataTerm | None
    kind: type[Regularizer] | None
    shape: Mapping[str, float]
    """Those of the regulariser's fields that were given."""
    weight: float | None

    @property
    def needs_huber(self) -> bool:
        """Whether the corner of Huber's penalty is left to be measured."""
        return self.kind is Huber and "huber" not in self.shape

    def regularizer(self, otherwise: Regularizer, camera: Camera | None = None) -> Regularizer:
        """The one that was asked for, if any was. `needs_huber` calls for a camera."""
        if self.kind is None:
            return otherwise
        if self.needs_huber:
            assert camera
            return Huber(_HUBER_SHARE * camera.sd or 1.0)
        return self.kind(**self.shape)


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """The keywords of a public call that name its model."""

    noise: NoiseKeyword = "auto"
    regularizer: str = "auto"
    huber: PerChannel = None
    blur: PerChannel = None
    curvature: PerChannel = None
    weight: PerChannel = None
    strength: float = 1.0

    def by_channel(
        self, channels: int, table: Mapping[str, type[Regularizer]] = REGULARIZERS
    ) -> list[ChannelOptions]:
        """The options of each channel, or an error if the regulariser lacks one that is set."""
        name = self.regularizer_name()
        given: dict[str, tuple[float, ...]] = {}
        for option in SHAPE_OPTIONS:
            if (value := getattr(self, option.name)) is None:
                continue
            fitting = _taken_by(option.name)[1]
            if name not in fitting:
                raise ValueError(
                    f"{option.name} goes with regularizer={' or '.join(map(repr, fitting))}, but "
                    f"that is {name!r}. Leave it unset."
                )
            given[option.name] = per_channel(option.name, value, channels)
        noises = cast(
            "tuple[str | Camera, ...]", per_channel("noise", cast(object, self.noise), channels)
        )
        weights: tuple[float | None, ...] = per_channel("weight", self.weight, channels)
        return [
            ChannelOptions(
                data_term_for(noises[c]),
                table.get(name),
                {option: values[c] for option, values in given.items()},
                weights[c],
            )
            for c in range(channels)
        ]

    def regularizer_name(self) -> str:
        """An automatic choice gives way to a regulariser whose option is set."""
        if self.regularizer != "auto":
            return self.regularizer
        if self.blur is not None or self.curvature is not None:
            return Bandlimited.name
        return "auto" if self.huber is None else Huber.name


def per_channel(name: str, value: _Value | Sequence[_Value], channels: int) -> tuple[_Value, ...]:
    """A value for each channel, from one for all or a tuple with one for each."""
    values = value if isinstance(value, tuple) else (value,)
    if len(values) not in (1, channels):
        raise ValueError(
            f"{name} must be one value, or one for each of the {channels} channels, "
            f"but got {value!r}."
        )
    return cast(tuple[_Value, ...], values * (channels // len(values)))


def merged(rows: Sequence[Keywords]) -> Keywords:
    """The keywords of all channels: one value where they agree, else a tuple."""
    columns = {name: tuple(row[name] for row in rows) for name in rows[0]}
    return {
        name: values[0] if len(set(values)) == 1 else values for name, values in columns.items()
    }
