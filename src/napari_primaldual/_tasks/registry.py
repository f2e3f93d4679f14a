"""The tasks that commands, recipes and widgets offer, with the arrays that each one takes."""

from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches

from .._convex.arrays import Sliceable
from .._execution.results import DriftResult, ImageResult, StableResult, TaskResult
from .._inputs.alpha import join_alpha, split_alpha
from .._inputs.declaration import Declaration, declaration_of
from .._inputs.options import Keywords
from .correct_drift.api import apply_motion, correct_drift
from .deconvolve.api import deconvolve, zoom
from .denoise.api import denoise, fuse
from .inpaint.api import inpaint
from .optical_flow.api import optical_flow, optical_flow_series, stabilize
from .segment.api import refine_labels, segment

RUNNING = ("backend", "chunks", "memory", "out", "overwrite")
"""The options that say where a task runs, and leave its result alone. No recipe holds them."""


@dataclass(frozen=True)
class Input:
    """An array beside the main one."""

    name: str
    label: str
    help: str
    labels: bool = False
    required: bool = False
    aligned: bool = True
    """It lies over the main array, pixel for pixel."""
    solved: bool = True
    """It is a keyword of the call. If not, it is only for the files beside the result."""


@dataclass(frozen=True)
class Task:
    """A public call, as commands, recipes and widgets see it."""

    function: Callable[..., TaskResult]
    suffix: str
    """What is added to the name of the input, to name the result."""
    inputs: tuple[Input, ...] = ()
    series: bool = False
    outputs: tuple[str, ...] = ("image",)

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def declaration(self) -> Declaration:
        return declaration_of(self.function)

    def outputs_for(self, parameters: Keywords) -> tuple[str, ...]:
        """`outputs`, with those that an option adds."""
        return (*self.outputs, "confidence") if parameters.get("confidence") else self.outputs

    def call(
        self, data: Sliceable, keywords: Keywords, color: bool = False
    ) -> tuple[TaskResult, Sliceable]:
        """The result, and its main array. The alpha of a `color` image is carried over."""
        beside = [one.name for one in self.inputs if not one.solved]
        keywords = {name: value for name, value in keywords.items() if name not in beside}
        axes = keywords.get("axes") or ""
        if not (color and "C" in axes and len(axes) == len(data.shape)):
            result = self.function(data, **keywords)
            return result, getattr(result, self.outputs[0])
        axis = axes.index("C") - len(axes)
        colors, alpha = split_alpha(data, axis)
        cut = {
            name: split_alpha(value, axis)[0]
            if getattr(value, "shape", ()) == data.shape
            else value
            for name, value in keywords.items()
        }
        result, main = self.call(colors, cut)
        if isinstance(result, DriftResult | StableResult) and alpha is not None:
            # Opacity belongs to the specimen, and moves with it.
            moved = apply_motion(alpha, result, axes=axes, labels=True)
            return result, join_alpha(result.image, moved, axis)
        if isinstance(result, ImageResult):
            return result, join_alpha(result.image, alpha, axis)
        return result, main


_MASK = Input("mask", "Mask", "Painted where the image is to be filled in.", labels=True)
_PSF = Input("psf", "Measured PSF", "An image of one small bead.", aligned=False)
_MOVING = Input("moving", "Moving image", "The image after the motion.", required=True)
_SEEDS = Input("seeds", "Strokes", "A few strokes of each label.", labels=True)
_PROBABILITIES = Input(
    "probabilities",
    "Probabilities",
    "Maps from a classifier of your own, with one channel for each class.",
)
_DOTS = Input(
    "dots",
    "Painted dots",
    "Corrects split objects. Dots in one object part it, and a stroke across several joins them.",
    labels=True,
)
MEASURE = "measure"
_MEASURED = Input(
    MEASURE,
    "Measure in",
    "The image whose intensities go into the table, such as the raw one. Unset, it is the one "
    "that is segmented.",
    solved=False,
)
GUIDE = "image"
_GUIDE = Input(GUIDE, "Snap to", "An image whose edges the borders should follow.")
_STEADYING = (
    Input("mask", "Measure within", "Painted over what is known to be still.", labels=True),
    Input(
        "also",
        "Also move",
        "Labels or another channel, to be moved in the same way.",
        solved=False,
    ),
)
_REGIONS = Input(
    "regions", "Regions", "Each label gets its own rows in the table.", labels=True, solved=False
)
_FLOW, _LABELS = ("flow", "illumination"), ("labels", "confidence")

TASKS = {
    task.name: task
    for task in (
        Task(denoise, "denoised"),
        Task(fuse, "fused", series=True),
        Task(inpaint, "inpainted", (_MASK,)),
        Task(deconvolve, "deconvolved", (_PSF,)),
        Task(zoom, "zoomed", (_PSF,)),
        Task(optical_flow, "flow", (_MOVING, _REGIONS), outputs=_FLOW),
        Task(optical_flow_series, "flow", (_REGIONS,), series=True, outputs=_FLOW),
        Task(correct_drift, "aligned", _STEADYING, series=True),
        Task(stabilize, "stabilised", _STEADYING, series=True, outputs=("image", "flow")),
        Task(segment, "segmented", (_SEEDS, _PROBABILITIES, _DOTS, _MEASURED), outputs=_LABELS),
        Task(refine_labels, "refined", (_GUIDE,), outputs=_LABELS),
    )
}


def task_named(name: object) -> Task:
    """The task that a recipe or a person means, or an error that lists them."""
    plain = str(name).strip().lower().replace("-", "_")
    if plain not in TASKS:
        close = get_close_matches(plain, TASKS, 1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ValueError(f"There is no task {name!r}.{hint} The tasks are {', '.join(TASKS)}.")
    return TASKS[plain]
