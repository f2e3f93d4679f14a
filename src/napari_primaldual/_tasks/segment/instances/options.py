"""The keywords of `segment` that concern objects: how they are declared, and as they were given."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ...._convex.arrays import ImageLike
from ...._inputs.options import Choice, Number
from . import defaults

Border: TypeAlias = Literal["keep", "drop", "drop_xy"]

_INSTANCES = ("mode", ("instances",))
INSTANCE_OPTIONS = (
    Number(
        "diameter",
        "Object width",
        "How wide a typical object is, in pixels. A larger value splits less, and a smaller one "
        "more. Unset, it is estimated.",
        positive=True,
        most=defaults.LARGEST_DIAMETER,
        advanced=False,
        only_with=_INSTANCES,
    ),
    Number(
        "min_size",
        "Least size",
        "Objects of fewer pixels or voxels are left out, and 0 keeps all. Unset, specks under a "
        "third of the typical width are left out.",
        whole=True,
        only_with=_INSTANCES,
    ),
    Choice(
        "border",
        "On the border",
        "What becomes of objects that the edge of the image cuts. In a thin stack, most objects "
        "reach the first or last plane, so drop only those at the sides.",
        {"keep": "Keep", "drop": "Drop", "drop_xy": "Drop at the sides only"},
        only_with=_INSTANCES,
    ),
)


@dataclass(frozen=True, kw_only=True)
class InstanceOptions:
    """None means unset."""

    dots: ImageLike | None
    diameter: float | None
    min_size: int | None
    border: Border

    def refuse_if_set(self, mode: str) -> None:
        """Another mode would pass over them in silence."""
        given = [n for n in ("dots", "diameter", "min_size") if getattr(self, n) is not None]
        if self.border != "keep":
            given.append("border")
        if given:
            raise ValueError(
                f"{given[0]} goes with mode='instances', but mode is {mode!r}. Leave it unset."
            )
