"""The keywords of the optical flow calls, as the caller gave them. None means unset."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..._models.options import PerChannel

Quality: TypeAlias = Literal["accurate", "fast"]
Model: TypeAlias = Literal["robust", "plain"]
Reference: TypeAlias = int | Literal["running"]


@dataclass(frozen=True, kw_only=True)
class FlowOptions:
    quality: Quality
    model: Model
    weight: float | None
    strength: float
    beta: float | None
    warps: int | None
    finest: int | None
    noise_sd: PerChannel
