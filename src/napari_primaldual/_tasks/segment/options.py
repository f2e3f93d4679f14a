"""The keywords of `segment` and `refine_labels`, as the caller gave them. None means unset."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

Mode: TypeAlias = Literal["classes", "objects", "instances"]
DataTerm: TypeAlias = Literal["classifier", "mean"]
Relaxation: TypeAlias = Literal["simple", "tight"]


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
