"""The keywords that say how drift is measured and how frames are moved."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypeVar

from ..._inputs.options import Choice, Flag, Number, Option

Border: TypeAlias = Literal["nan", "crop", "edge"]
MotionName: TypeAlias = Literal["translation", "rigid"]
_Given = TypeVar("_Given")


@dataclass(frozen=True)
class _Reference(Option):
    """The number of a frame, or "running"."""

    def check(self, value: object) -> object:
        if isinstance(value, str) and value == "running":
            return value
        return self._as_number(Number.check, value)

    def parse(self, text: str) -> object:
        return "running" if text.strip() == "running" else self._as_number(Number.parse, text)

    def _as_number(self, convert: Callable[[Number, _Given], object], given: _Given) -> object:
        try:
            return convert(Number(self.name, self.label, self.help, whole=True), given)
        except ValueError:
            raise self.refusal(given, "the number of a frame, or 'running'") from None


MOTION = Choice(
    "motion",
    "Motion",
    "Whether the specimen only shifts, or also turns.",
    {"translation": "Shift", "rigid": "Shift and rotation"},
    advanced=False,
)
CHANNEL = Number(
    "channel",
    "Measure on channel",
    "The channel that shows the motion, counted from 0. All channels are moved alike. Unset, all "
    "of them count.",
    whole=True,
    advanced=False,
)
BORDER = Choice(
    "border",
    "Border",
    "What becomes of the part of the field that a moved frame does not cover.",
    {"nan": "Leave empty (NaN)", "crop": "Crop to the shared part", "edge": "Continue the edge"},
    advanced=False,
)
WHOLE_PIXELS = Flag(
    "whole_pixels",
    "Move by whole pixels",
    "Round each shift, so that every pixel keeps the count that the camera gave it.",
    advanced=False,
)
FIXED_REFERENCE = Number(
    "reference", "Hold still on", "The number of the frame that stays in its place.", whole=True
)
REFERENCE = _Reference(
    "reference",
    "Hold still on",
    "The number of the frame that all others are moved onto. Steadying also takes 'running' for "
    "the frames just before, which suits a specimen that changes.",
    advanced=False,
)
