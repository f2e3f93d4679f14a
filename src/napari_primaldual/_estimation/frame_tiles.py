"""A bounded sample of one frame, and where its tiles lie."""

from collections.abc import Mapping

import numpy as np

from .._inputs.stack import Place, Stack
from .._solver.window import Window
from .tiles import tile_places


def frame_places(
    stack: Stack, frame: int, channel: int, sides: Mapping[str, int], pixels: int
) -> list[Place]:
    """As `tile_places`, but all in one frame."""
    one_frame = Stack(np.broadcast_to(0, stack.shape("ZYX")), "ZYX", ())
    return [{**place, "T": frame} for place in tile_places(one_frame, channel, sides, pixels)]


def window_at(place: Place, stack: Stack) -> Window:
    """The part of `stack.space` that a tile covers."""
    ranges = [place.get(axis) for axis in stack.space]
    ends = [(part.start, part.stop) if isinstance(part, slice) else (0, 1) for part in ranges]
    starts, stops = zip(*ends, strict=True)
    return Window.clipped(starts, stops, stack.shape(stack.space))
