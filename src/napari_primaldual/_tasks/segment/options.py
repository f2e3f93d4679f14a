"""The keywords of `segment` and `refine_labels`, as the caller gave them. None means unset."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..._estimation.classifier import Classifier
from ..._inputs.options import Flag

Mode: TypeAlias = Literal["classes", "objects", "instances"]
DataTerm: TypeAlias = Literal["classifier", "mean"]
Relaxation: TypeAlias = Literal["simple", "tight"]

MATCH_EXPOSURE = Flag(
    "match_exposure",
    "Even out the exposure",
    "Make up for frames and images that are brighter or dimmer than the painted ones. Turn it off "
    "if all were taken alike, and a change in brightness is what you look for.",
    only_with=("mode", ("classes", "instances")),
)


@dataclass(frozen=True, kw_only=True)
class SmoothingOptions:
    """All that `refine_labels` takes."""

    weight: float | None
    strength: float
    edges: float
    relaxation: Relaxation
    axes: str | None
    spacing: float | Sequence[float] | None


@dataclass(frozen=True, kw_only=True)
class SegmentOptions(SmoothingOptions):
    mode: Mode
    n_classes: int | None
    data_term: DataTerm
    background: int | None
    radius: float | None
    classifier: Classifier | str | None
    match_exposure: bool
