"""Moves one frame, window by window, with a single resampling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import product
from types import ModuleType

import numpy as np

from ..._backends.cuda.resident import on_present_side, present_numpy
from ..._backends.dispatch import Backend
from ..._convex.arrays import Array, Field, Floats, Shape
from ..._convex.device import fetched, on_host
from ..._models.pyramid import count_missing, fill_holes
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from .interpolation import interpolated, resampled
from .options import Border
from .transforms import places_read, translation

_CUBIC_REACH = 2


@dataclass(frozen=True)
class FrameMotion:
    """The result at x is the frame at transform · (x + flow[x])."""

    kept: Window
    """The part of the frame's own grid that the result covers. `flow` has its shape."""
    transform: Floats
    flow: Field | None = None

    def places(self, window: Window, xp: ModuleType = np) -> list[Floats]:
        """Where each pixel of a window of the result is read, as an array for each axis."""
        places = places_read(self.transform, window.part_of(self.kept), xp)
        if self.flow is None:
            return places
        # A flow goes only with a translation, which leaves it as it is.
        flow = xp.asarray(window.read(self.flow))
        return [place + part for place, part in zip(places, flow, strict=True)]

    def interpolate(self, backend: Backend, frame: Field, window: Window, blank: bool) -> Floats:
        """On the backend's device. With `blank`, what is read from beyond the frame is NaN."""
        stays = present_numpy() is not np
        with backend.arrays() as xp:
            places = self.places(window, xp)
            source = self._box_around(places)
            image = self._read(backend, xp.asarray(source.read(frame)), source, window, places)
            image = self._blanked(image, places, np.nan) if blank else image
            return image if stays else on_host(image)

    def _read(
        self, backend: Backend, values: Floats, source: Window, window: Window, places: list[Floats]
    ) -> Floats:
        """A window of the result, from the frame's `values` in `source`."""
        if self.flow is not None:
            within = [place - start for place, start in zip(places, source.starts, strict=True)]
            return interpolated(backend, values, within)
        into_source = translation(np.negative(source.starts))
        transform = into_source @ self.transform @ translation(window.part_of(self.kept).starts)
        return resampled(backend, values, transform, window.shape)

    def nearest(self, frame: Field, window: Window) -> Array:
        """The value of the nearest pixel, in the frame's own type."""
        places = self.places(window, present_numpy())
        source = self._box_around(places)
        boxes = zip(places, source.starts, source.shape, strict=True)
        indices = [(np.floor(p + 0.5).astype(int) - start).clip(0, n - 1) for p, start, n in boxes]
        return on_present_side(source.read(frame))[(..., *indices)]

    def blank_outside(self, values: Array, window: Window, blank: float) -> Array:
        """Set what is read from beyond the frame's edge to `blank`, in place."""
        return self._blanked(values, self.places(window, present_numpy()), blank)

    def _blanked(self, values: Array, places: list[Floats], blank: float) -> Array:
        ends = zip(places, self.kept.space, strict=True)
        outside = reduce(np.logical_or, ((place < -0.5) | (place >= n - 0.5) for place, n in ends))
        np.copyto(values, values.dtype.type(blank), where=outside)
        return values

    def _box_around(self, places: list[Floats]) -> Window:
        ends = fetched([end for place in places for end in (place.min(), place.max())])
        starts, stops = np.floor(ends[::2]) - _CUBIC_REACH, np.ceil(ends[1::2]) + _CUBIC_REACH + 1
        return Window.clipped(starts, stops, self.kept.space)


def moved_image(
    work: Workspace, frame: Field, motion: FrameMotion, border: Border, whole_pixels: bool = False
) -> Callable[[Window], Array]:
    """What makes the moved frame. Missing values stay missing only with the border "nan".

    That function is portable.
    """
    backend = work.backend  # `make` may go to another process, and the workspace must not.
    given = work.portable(frame)
    known = work.build_portable(lambda window: _with_nan(window.read(given)), work.space_of(frame))
    work.n_missing = missing = count_missing(work, known)
    filled = fill_holes(work, known, (1.0,) * work.ndim) if missing else known
    if blank := border == "nan":
        work.n_missing = 0

    def make(window: Window) -> Array:
        if not whole_pixels:
            image = motion.interpolate(backend, filled, window, blank)
        elif blank:
            image = motion.blank_outside(motion.nearest(filled, window), window, np.nan)
        else:
            image = motion.nearest(filled, window)
        if blank and missing:
            image[np.isnan(motion.nearest(known, window))] = np.nan
        return image

    return make


def moved_labels(frame: Field, motion: FrameMotion) -> Callable[[Window], Array]:
    """What makes the moved labels, which are 0 where the frame has none."""
    return lambda window: motion.blank_outside(motion.nearest(frame, window), window, 0)


def _with_nan(values: Floats) -> Floats:
    """With NaN for infinities too."""
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values


def kept_part(transforms: Floats, space: Shape, border: Border) -> Window:
    """The whole frame, or for the border "crop" a box of it that every frame covers."""
    if border != "crop":
        return Window.whole(space)
    first, last = np.zeros(len(space), int), np.subtract(space, 1)
    while (first <= last).all():
        corners = np.array([(*corner, 1) for corner in product(*zip(first, last, strict=True))])
        pixels = np.floor(transforms[:, :-1] @ corners.T + 0.5)
        under, over = pixels.min(axis=(0, 2)) < 0, pixels.max(axis=(0, 2)) >= space
        if not (under.any() or over.any()):
            return Window.clipped(first, last + 1, space)
        first, last = first + under, last - over
    raise ValueError(
        "The drift is so large that no part of the field is in every frame, so border='crop' "
        "would leave nothing. Use border='nan', or correct a shorter part of the series."
    )
