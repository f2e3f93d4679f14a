"""Other images, labels and points, which follow the motion that a result has."""

import zlib
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..._convex.arrays import Array, DType, Field, Floats, ImageLike, Index, Shape
from ..._execution.job import Job
from ..._execution.results import DriftResult, Framing, StableResult
from ..._inputs.aligned_arrays import with_channels
from ..._inputs.axes import resolve_axes, spatial
from ..._inputs.stack import Part, Stack, as_array, in_memory
from ..._solver.window import Window
from . import defaults
from .job import digest, moving_job
from .moving import FrameMotion
from .options import Border

_SAMPLED_FRAMES = 3
_SAMPLED_SIDE = 512
"""Whether integers are labels is judged from the middle of so many frames."""
_INVERSE_STEPS = 30
"""Each step towards x + flow[x] = point leaves as much of the error as the flow stretches."""


@dataclass(frozen=True)
class FlowOfFrame:
    """One frame of a stored flow, with a component for each of the solved `axes`."""

    flow: Stack
    t: int
    axes: str

    @property
    def shape(self) -> Shape:
        return (len(self.axes), *self.flow.shape(self.axes))

    @property
    def dtype(self) -> DType:
        return self.flow.dtype

    def __getitem__(self, index: Index) -> Array:
        stored = Part(self.flow, {"T": self.t}, "C" + self.axes)[index]
        parts = dict(zip(spatial(self.flow.axes), stored, strict=True))
        return np.stack([parts.get(a, np.zeros_like(stored[0])) for a in self.axes])


@dataclass(frozen=True)
class Followed:
    """The motion of a result."""

    series: Stack
    """It has the axes and the shape of the series that was moved, and no values."""
    framing: Framing
    flow: Stack | None
    border: Border
    whole_pixels: bool

    @classmethod
    def of(cls, result: object) -> "Followed":
        if not isinstance(result, DriftResult | StableResult):
            raise TypeError(
                "result must be what correct_drift or stabilize returned, but is of the type "
                f"{type(result).__name__}. The array that is to be moved comes first."
            )
        parameters = result.report.parameters
        moved = Stack(result.image, parameters["axes"], ())
        framing = result._framing or Framing(moved.space, Window.whole(moved.shape(moved.space)))
        lengths = dict(zip(framing.axes, framing.kept.space, strict=True))
        shape = [lengths.get(a, moved.length(a)) for a in moved.axes]
        flow = None
        if isinstance(result, StableResult):
            flow = Stack(result.flow, "TC" + spatial(moved.axes), ())
        return cls(
            replace(moved, data=np.broadcast_to(0, shape), spacing=parameters["spacing"]),
            framing,
            flow,
            parameters.get("border", "edge"),
            parameters.get("whole_pixels", False),
        )

    def motion_at(self, t: int) -> FrameMotion:
        axes, kept, transforms = self.framing
        transform = np.eye(len(axes) + 1) if transforms is None else transforms[t]
        return FrameMotion(kept, transform, FlowOfFrame(self.flow, t, axes) if self.flow else None)

    def job(self, array: ImageLike, axes: str | None, labels: bool | None) -> Job:
        stack = self._stack_of(array, axes)
        labels = _are_labels(stack) if labels is None else labels
        job = moving_job(
            "apply_motion",
            {"axes": stack.axes, "labels": labels},
            stack,
            self.framing.axes,
            self.motion_at,
            border=self.border,
            whole_pixels=self.whole_pixels,
            labels=labels,
        )
        return replace(job, fingerprint=self._fingerprint())

    def _fingerprint(self) -> str:
        """Of a flow, the last frame stands for all, since each builds on those before."""
        last = self.motion_at(self.series.length("T") - 1)
        if last.flow is None:
            assert self.framing.transforms is not None
            own = digest(self.framing.transforms)
        else:
            own = str(zlib.crc32(_middle(last.kept.shape).read(last.flow).tobytes()))
        return repr((own, last.kept, self.border, self.whole_pixels))

    def _stack_of(self, array: ImageLike, axes: str | None) -> Stack:
        if axes is None:
            return with_channels(array, self.series, "array")
        data = as_array(array, "array")
        stack = Stack(data, resolve_axes(axes, tuple(data.shape), series=True), ())
        if stack.shape("TZYX") != self.series.shape("TZYX"):
            raise ValueError(
                f"array has shape {tuple(data.shape)} with axes {stack.axes}, but must have the "
                f"frames and the field of the series: {self.series.data.shape} with axes "
                f"{self.series.axes}."
            )
        return replace(stack, spacing=self.series.spacing_along(spatial(stack.axes)))

    def as_points(self, array: ImageLike) -> Floats | None:
        """The array as a table of points, or None if it is an image."""
        shape, plain = np.shape(array), self.series.axes.replace("C", "")
        if len(shape) != 2 or shape == self.series.shape(plain):
            return None
        if shape[1] not in (len(plain), len(self.series.axes)):
            raise ValueError(
                f"array has shape {shape}. Points need a column for each of {', '.join(plain)}, "
                f"and an image needs the frames of the series, {self.series.shape(plain)}."
            )
        return np.array(in_memory(array), float)

    def moved_points(self, points: Floats) -> Floats:
        """Where what lay at each point lies in the result. A point may leave the field."""
        letters = self.series.axes
        if points.shape[1] < len(letters):
            letters = letters.replace("C", "")
        times, count = np.round(points[:, letters.index("T")]), self.series.length("T")
        if not (np.isfinite(points).all() and ((times >= 0) & (times < count)).all()):
            raise ValueError(
                f"Each point must be finite, and have a frame from 0 to {count - 1} in column "
                f"{letters.index('T')}. The columns are {', '.join(letters)}."
            )
        columns = dict(zip(letters, points.T, strict=True))
        places = np.array([columns.get(a, 0 * times) for a in self.framing.axes])
        for t in np.unique(times):
            places[:, times == t] = self._origins(int(t), places[:, times == t])
        columns |= zip(self.framing.axes, places, strict=True)
        return np.transpose([columns[a] for a in letters])

    def _origins(self, t: int, places: Floats) -> Floats:
        """The pixels of the result that read a frame at these places, which are in columns."""
        motion = self.motion_at(t)
        matrix, shift = motion.transform[:-1, :-1], motion.transform[:-1, -1:]
        if self.whole_pixels:
            shift = np.floor(shift + 0.5)
        rigid = np.linalg.solve(matrix, places - shift) - np.array(motion.kept.starts)[:, None]
        return rigid if motion.flow is None else _before_flow(motion.flow, rigid)


def _before_flow(flow: Field, places: Floats) -> Floats:
    """The x at which x + flow[x] is each of the places."""
    parts, found = Window.whole(flow.shape[1:]).read(flow), places
    for _ in range(_INVERSE_STEPS):
        found = places - [ndimage.map_coordinates(p, found, order=1, mode="nearest") for p in parts]
    return found


def _middle(space: Shape) -> Window:
    center = np.floor_divide(space, 2)
    return Window.clipped(center - _SAMPLED_SIDE // 2, center + _SAMPLED_SIDE // 2, space)


def _are_labels(stack: Stack) -> bool:
    """A wrong yes costs half a pixel at most, whereas a wrong no would blend labels."""
    if stack.data.dtype.kind == "f":
        return False
    plane = stack.space[-2:]
    box = dict(zip(plane, _middle(stack.shape(plane)).slices, strict=True))
    times = np.linspace(0, stack.length("T") - 1, _SAMPLED_FRAMES).astype(int).tolist()
    places = [{"Z": stack.length("Z") // 2, "T": t, **box} for t in times]
    sample = np.array([stack.view(place, "C" + plane) for place in places])
    if len(np.unique(sample)) <= defaults.FEW_VALUES:
        return True
    return bool(np.mean(sample[..., 1:] == sample[..., :-1]) > defaults.FLAT_SHARE)
