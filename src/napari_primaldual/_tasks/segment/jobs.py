"""States the jobs of `segment` and `refine_labels`: what is read, solved and written."""

from math import ceil

import numpy as np

from ..._convex.arrays import DType, Field, ImageLike
from ..._estimation.classifier import training_of
from ..._execution.job import Job, Output, like
from ..._inputs.aligned_arrays import companion, with_channels
from ..._inputs.stack import Part, Stack, as_array
from ..._solver.window import Cropped
from ..._solver.workspace import WindowFn, Workspace
from . import defaults
from .class_costs import ClassifierCosts, MeanCosts
from .class_features import FIELDS_PER_CHANNEL
from .features import Scaling
from .fingerprint import fingerprint
from .graph_coloring import BLUR_REACH
from .learning import Learned, learn
from .modes import Labeler
from .object_costs import Objects
from .options import SegmentOptions, SmoothingOptions
from .problem import Potts
from .seeds import Marks, label_type

_FEATURE_FLOATS = 20
"""About how many floats for each pixel the features hold, besides two for each label's votes."""


def segmenting_job(
    image: ImageLike,
    seeds: ImageLike | None,
    probabilities: ImageLike | None,
    options: SegmentOptions,
    known: Learned | None,
) -> Job:
    """The job of `segment`. A preview passes as `known` what was learned on the whole image."""
    stack = Stack.of(image, options.axes, options.spacing)
    solved_axes = stack.space
    spacing = stack.spacing_along(solved_axes)
    marks = None if seeds is None else companion(seeds, stack, "seeds", planes=False)
    maps = None if probabilities is None else with_channels(probabilities, stack, "probabilities")
    potts = _resolve_potts(options, defaults.WEIGHTS[options.mode])
    learned = known or learn(stack, marks, maps, potts, options)
    model = learned.model
    if isinstance(model, ClassifierCosts):
        potts = _resolve_potts(options, training_of(model.classifier).weight / model.pixel_ratio)
    dtype = _result_type(marks, max(learned.values))

    def read(place: dict[str, int]) -> tuple[Part, Marks | None, Part | None]:
        # Seeds without T lie on the first frame. Objects need their dots in every frame.
        painted = None
        if marks and ("T" in marks.axes or place["T"] == 0 or options.mode == "objects"):
            painted = Marks(marks, place, solved_axes, dtype)
        given = Part(maps, place, "C" + solved_axes) if maps else None
        return Part(stack, place, "C" + solved_axes), painted, given

    def solve(
        work: Workspace,
        place: dict[str, int],
        pixels: Field,
        painted: Field | None,
        given: Field | None,
    ) -> WindowFn:
        scaling = learned.scaling.at(learned.first_frame + place["T"])
        labeler = Labeler(potts, options.edges, spacing, scaling)
        if isinstance(model, Objects):
            assert painted is not None
            return labeler.objects(work, model, pixels, painted)
        values = np.array(learned.values, dtype)
        costs = model
        if isinstance(model, MeanCosts) and isinstance(pixels, Cropped):
            costs = model.seen_from(dict(zip(solved_axes, pixels.window.starts, strict=True)))
        return labeler.classes(work, values, costs, pixels, painted, given)

    parameters: dict[str, object] = {
        "mode": options.mode,
        "n_classes": options.n_classes,
        "data_term": options.data_term,
        "background": options.background,
        "radius": options.radius,
        "weight": potts.weight,
        "relaxation": potts.relaxation,
        "edges": options.edges,
        "axes": stack.axes,
        "spacing": stack.spacing,
    }
    if isinstance(options.classifier, str):
        parameters["classifier"] = str(options.classifier)
    if options.classifier is not None:  # Its scales follow the size, and not just the proportions.
        parameters["spacing"] = options.spacing
    if not options.match_exposure:
        parameters["match_exposure"] = False
    if isinstance(model, Objects):
        parameters |= {"background": model.background, "radius": model.radius}
        components = defaults.TYPICAL_COLORS
        reach = 2 * model.radius
    else:
        components = len(learned.values)
        reach = defaults.CLASS_REACH
    while_solving = potts.floats_per_pixel(components, len(solved_axes))
    while_classifying = _FEATURE_FLOATS + 2 * components
    if isinstance(model, ClassifierCosts):
        while_classifying += FIELDS_PER_CHANNEL * (stack.length("C") - 1)
        reach /= model.pixel_ratio
    return Job(
        name="segment",
        parameters=parameters,
        stack=stack,
        solved_axes=solved_axes,
        indices=stack.indices("T"),
        read=read,
        solve=solve,
        outputs=_outputs(stack, dtype),
        floats_per_pixel=max(while_solving, while_classifying) + stack.length("C"),
        reach=tuple(ceil(reach / side) for side in spacing),
        unchunkable_reason=potts.unchunkable_reason(components),
        notes=learned.notes + learned.doubts,
        learned=learned,
        procedure=learned.method,
        early_note=defaults.EARLY_NOTE,
        solved_in=np.dtype(np.float32),
        fingerprint=fingerprint(learned),
    )


def refining_job(
    labels: ImageLike, image: ImageLike | None, options: SmoothingOptions, known: Scaling | None
) -> Job:
    """The job of `refine_labels`. A preview passes as `known` the whole image's scaling."""
    stack = _label_stack(labels, options)
    solved_axes = stack.space
    guide = None if image is None else with_channels(image, stack, "image", options.axes)
    potts = _resolve_potts(options, defaults.SNAPPING_WEIGHT if guide else defaults.REFINING_WEIGHT)
    scaling = known
    if guide and not scaling:
        scaling = Scaling.of(guide)
    labeler = Labeler(potts, options.edges, stack.spacing_along(solved_axes), scaling)

    def read(place: dict[str, int]) -> tuple[Marks, Part | None]:
        pixels = Part(guide, place, "C" + solved_axes) if guide else None
        return Marks(stack, place, solved_axes), pixels

    def solve(
        work: Workspace, place: dict[str, int], marks: Field, pixels: Field | None
    ) -> WindowFn:
        return labeler.refined(work, marks, pixels)

    colors, widest = defaults.TYPICAL_COLORS, defaults.REFINING_BLURS[1]
    notes: tuple[str, ...] = ()
    if potts.weight > widest:
        notes = (
            f"Among more than {defaults.FEWEST_COLORS} labels, a border moves at most "
            f"{BLUR_REACH * widest:g} pixels, whatever the weight. Run again to move it further.",
        )
    return Job(
        name="refine_labels",
        parameters={
            "weight": potts.weight,
            "relaxation": potts.relaxation,
            "edges": options.edges,
            "axes": options.axes.upper() if options.axes else stack.axes,
            "spacing": stack.spacing,
        },
        stack=stack,
        solved_axes=solved_axes,
        indices=stack.indices("T"),
        read=read,
        solve=solve,
        outputs=_outputs(stack, label_type(stack)),
        floats_per_pixel=potts.floats_per_pixel(colors, len(solved_axes)) + 2 * colors,
        unchunkable_reason=potts.unchunkable_reason(colors),
        notes=notes,
        learned=scaling,
        early_note=defaults.EARLY_NOTE,
        solved_in=np.dtype(np.float32),
    )


def _result_type(marks: Stack | None, largest: int) -> DType:
    """That of the seeds, or else int32, unless a classifier has a label that it cannot hold."""
    usual = [label_type(marks)] if marks else []
    dtypes = [*usual, np.dtype(np.int32), np.dtype(np.int64)]
    return next(dtype for dtype in dtypes if largest <= np.iinfo(dtype).max)


def _label_stack(labels: ImageLike, options: SmoothingOptions) -> Stack:
    """The labels with their axes. `options.axes` may also name the channels of the image."""
    data = as_array(labels, "labels")
    axes = options.axes
    if axes and len(axes) > len(data.shape):
        axes = axes.upper().replace("C", "")
    stack = Stack.of(data, axes, options.spacing, name="labels")
    if stack.length("C") > 1:
        raise ValueError(
            f"labels must have no channels, but have axes {stack.axes}. Refine each by itself."
        )
    return stack


def _resolve_potts(options: SmoothingOptions, usual_weight: float) -> Potts:
    weight = usual_weight if options.weight is None else options.weight
    return Potts(options.strength * weight, options.relaxation)


def _outputs(stack: Stack, label_dtype: DType) -> list[Output]:
    return [
        like(stack, "labels", stack.space, without="C", dtype=label_dtype),
        like(stack, "confidence", stack.space, without="C", dtype=np.float32),
    ]
