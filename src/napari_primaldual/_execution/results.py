"""What the tasks return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import DTypeLike

from .._convex.arrays import Array, Floats, ImageLike, Integers
from .._convex.device import on_host
from .._estimation.classifier import Classifier
from .._inputs.aligned_arrays import with_channels
from .._inputs.axes import resolve_spacing, spatial
from .._inputs.description import Description
from .._inputs.options import Number
from .._inputs.regions import PaintedFrames
from .._inputs.shared_options import SPACING
from .._inputs.stack import Stack
from .._solver.report import Report
from .._solver.window import Window
from .kinematics import Units
from .motion_tables import flow_table, shift_table
from .object_table import Columns, ObjectTable, label_axes, table_of

_INTERVAL = Number("interval", "Frame interval", "In seconds.", positive=True)


@dataclass(frozen=True, eq=False)
class Result:
    """Converts to an array as its first field."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(on_host(self._main), dtype, copy=copy)

    @property
    def _main(self) -> Array:
        return cast("Array", getattr(self, fields(self)[0].name))


@dataclass(frozen=True, eq=False)
class ImageResult(Result):
    """A restored image, in the units of the input. `np.asarray` of it is `image`."""

    image: Floats
    report: Report


@dataclass(frozen=True, eq=False)
class FlowResult(Result):
    """Motion in pixels, with a component for each spatial axis. `np.asarray` of it is `flow`."""

    flow: Floats
    """Of shape (ndim, *space), or for a series (T − 1, ndim, *space)."""
    illumination: Floats
    """The smooth change in brightness that motion does not explain, in the units of the input."""
    report: Report
    confidence: Floats | None = None
    """From 0 to 1 for each pixel, if it was asked for. Below one half, distrust the flow."""

    _of_series: bool = field(default=False, repr=False, kw_only=True)
    """Whether it leads from each frame to the next, and so lacks the last."""

    def measure(
        self,
        regions: ImageLike | None = None,
        *,
        spacing: float | Sequence[float] | None = None,
        interval: float | None = None,
    ) -> Columns:
        """The mean speed, direction, divergence and curl of each frame, as columns by name.

        Parameters
        ----------
        regions
            Labels on the frames, or on one for all. Each gets rows of its own.
        spacing, interval
            The sides of a voxel in micrometres, and the seconds from one frame to the next. Without
            them, the table is in pixels and frames.
        """
        axes = self.report.parameters["axes"]
        sizes = _sizes(spacing, axes)
        if interval is not None:
            sizes["T"] = np.float64(cast("float", _INTERVAL.check(interval)))
        proportions = dict(zip(spatial(axes), self.report.parameters["spacing"], strict=True))
        return self._table(Description(axes=axes, sizes=sizes, proportions=proportions), regions)

    def _table(
        self,
        series: Description,
        regions: ImageLike | None,
        report: Callable[[float], object] = lambda share: None,
    ) -> Columns:
        axes = self.report.parameters["axes"]
        plain = axes.replace("C", "")
        flow = Stack(self.flow, ("TC" if "T" in axes else "C") + spatial(axes), ())
        confidence = None if self.confidence is None else Stack(self.confidence, plain, ())
        frames = flow.length("T") + 1 if self._of_series else 0
        painted = None
        if regions is not None:
            shape = [frames if a == "T" and frames else flow.length(a) for a in plain]
            painted = PaintedFrames.of(
                regions, Stack(np.broadcast_to(0, shape), plain, ()), "regions"
            )
        return flow_table(flow, confidence, painted, Units.of(series, frames), report)


class Framing(NamedTuple):
    """How a steadied series lies on its input, which `apply_motion` needs to know."""

    axes: str
    """The spatial axes that were moved along."""
    kept: Window
    """The part of a frame that the result covers."""
    transforms: Floats | None = None
    """The rigid motion of each frame, where there is no flow."""


@dataclass(frozen=True, eq=False)
class DriftResult(Result):
    """A series without its drift, and that drift. `np.asarray` of it is `image`."""

    image: Floats
    shifts: Floats
    """Of shape (T, ndim): how many pixels the specimen at the centre has moved in each frame."""
    angles: Floats
    """In degrees: from X to Y, or for volumes from Y to Z, from X to Z and from X to Y."""
    flagged: Array
    """For each frame, whether it is blank, faint or blurred, so that its shift is less certain."""
    report: Report
    _framing: Framing = field(repr=False, kw_only=True)

    def _table(self, series: Description) -> Columns:
        angles = self.angles if self.report.parameters["motion"] == "rigid" else None
        return shift_table(self.shifts, angles, self.flagged, series, self._framing.axes)


@dataclass(frozen=True, eq=False)
class StableResult(Result):
    """A steadied series, and the flow that each frame was read by. It converts to `image`."""

    image: Floats
    flow: Floats
    report: Report
    _framing: Framing | None = field(default=None, repr=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class LabelsResult(Result):
    """A segmentation. `np.asarray` of it is `labels`."""

    labels: Integers
    confidence: Floats
    """From 0 to 1. It is low where the image speaks against the label, or for another as well."""
    report: Report
    classes: Integers | None = None
    """With `mode="instances"`, the classes that were split into objects."""
    classifier: Classifier | None = None
    """The one that was learned from the strokes, or used. Other ways to segment have none."""

    def measure(
        self,
        image: ImageLike,
        *,
        spacing: float | Sequence[float] | None = None,
        file: str = "",
    ) -> ObjectTable:
        """The size, centroid and intensities of each object, and the count in each frame.

        Parameters
        ----------
        image
            What the intensities are read from: the image that was segmented, or another of its
            shape, with any channels. It may be lazy.
        spacing
            The sides of a pixel or voxel in micrometres. Without it, the table is in pixels.
        file
            The text of the table's first column.
        """
        parameters = self.report.parameters
        if parameters.get("mode") == "classes":
            raise ValueError(
                "Classes have no objects to measure. Segment with mode='instances' or 'objects'."
            )
        axes = str(parameters["axes"])
        labels = Stack(self.labels, label_axes(self.labels, axes), ())
        pixels = with_channels(image, labels, "image", axes)
        description = Description(axes=pixels.axes, sizes=_sizes(spacing, axes))
        names = {"file": str(file)}
        return table_of(self.labels, self.classes, parameters, pixels, description, names)


def _sizes(spacing: float | Sequence[float] | None, axes: str) -> dict[str, float]:
    """A caller's voxel size, checked, by the letters of the spatial axes."""
    if spacing is None:
        return {}
    sides, space = SPACING.check(spacing), spatial(axes)
    resolve_spacing(sides, axes)
    return dict(zip(space, np.broadcast_to(sides, len(space)).tolist(), strict=True))


TaskResult: TypeAlias = ImageResult | FlowResult | DriftResult | StableResult | LabelsResult
