"""Checks the seeds, learns from them, and states the job."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._execution.job import Job, Output, like
from ..._inputs.aligned_arrays import companion, with_channels
from ..._inputs.stack import Part, Stack, as_array
from ..._solver.workspace import WindowFn, Workspace
from .class_costs import ClassifierCosts, MeanCosts, painted_samples
from .features import REACH, Scaling
from .modes import Labeller
from .object_costs import Objects
from .problem import MOST_LABELS, Potts
from .seeds import Marks, Strokes, label_type

_WEIGHTS = {"classes": 3.0, "objects": 1.5}
_REFINING, _SNAPPING = 1.0, 1.5
_COLOURS = 8
"""About how many components objects need, for the memory estimate."""


@dataclass(frozen=True)
class _Learned:
    scaling: Scaling
    values: list[int]
    model: Any
    notes: tuple[str, ...] = ()


def segmenting_job(
    image: Any,
    seeds: Any,
    probabilities: Any,
    *,
    axes: str | None,
    spacing: Any,
    weight: float | None,
    strength: float,
    edges: float,
    relaxation: str,
    learned: _Learned | None,
    **asked: Any,
) -> Job:
    stack, mode = Stack.of(image, axes, spacing), asked["mode"]
    solved_axes, steps = stack.space, stack.spacing_along(stack.space)
    marks = None if seeds is None else companion(seeds, stack, "seeds", planes=False)
    maps = None if probabilities is None else with_channels(probabilities, stack, "probabilities")
    potts = Potts(strength * (_WEIGHTS[mode] if weight is None else weight), relaxation)
    learned = learned or _learn(stack, marks, maps, potts, **asked)
    model, labeller = learned.model, Labeller(potts, edges, steps, learned.scaling)
    dtype = np.dtype(np.int32) if marks is None else label_type(marks)
    count = _COLOURS if mode == "objects" else len(learned.values)

    def read(place: dict[str, int]) -> list[Any]:
        parts: list[Any] = [Part(stack, place, "C" + solved_axes), None, None]
        if marks and ("T" in marks.axes or place["T"] == 0 or mode == "objects"):
            parts[1] = Marks(marks, place, solved_axes)
        if maps:
            parts[2] = Part(maps, place, "C" + solved_axes)
        return parts

    def solve(
        work: Workspace, place: dict[str, int], pixels: Any, painted: Any, given: Any
    ) -> WindowFn:
        if mode == "objects":
            return labeller.objects(work, model, pixels, painted)
        return labeller.classes(
            work, np.array(learned.values, dtype), model, pixels, painted, given
        )

    if mode == "objects":
        asked |= {"background": model.background, "radius": model.radius}
    parameters = (
        asked | vars(potts) | {"edges": edges, "axes": stack.axes, "spacing": stack.spacing}
    )
    reach = 2 * model.radius if mode == "objects" else REACH / 4
    return Job(
        name="segment",
        parameters=parameters,
        stack=stack,
        solved_axes=solved_axes,
        indices=stack.indices("T"),
        read=read,
        solve=solve,
        outputs=_outputs(stack, dtype),
        floats_per_pixel=max(potts.floats_per_pixel(count, len(solved_axes)), 20 + 2 * count)
        + stack.length("C"),
        reach=tuple(int(np.ceil(reach / step)) for step in steps),
        unchunkable_reason=potts.unchunkable_reason(count),
        notes=learned.notes,
        learned=learned,
        fingerprint=repr(learned),
    )


def _outputs(stack: Stack, dtype: Any) -> list[Output]:
    return [
        like(stack, name, stack.space, "C", kind)
        for name, kind in (("labels", dtype), ("confidence", np.float32))
    ]


def _learn(
    stack: Stack,
    marks: Stack | None,
    maps: Stack | None,
    potts: Potts,
    *,
    mode: str,
    n_classes: int | None,
    data_term: str,
    background: int | None,
    radius: float | None,
) -> _Learned:
    strokes = marks and Strokes.of(marks, stack.space)
    counts = strokes.counts if strokes else Counter()
    values = sorted(counts)
    if values and values[0] < 0:
        raise ValueError(
            f"seeds must not be negative, but hold {values[0]}. Use 0 where nothing is painted."
        )
    if mode == "objects":
        if maps or n_classes:
            raise ValueError(
                "n_classes and probabilities go with mode='classes'. Leave them unset."
            )
        if not strokes or len(values) < 2 or (background and background not in values):
            raise ValueError(
                f"The seeds hold {_described(values)}. Paint some strokes on the background with "
                f"{f'label {background}' if background else 'one label'}, and a dot in each "
                "object, each with a label of its own."
            )
        notes = () if background else (f"Label {_background(counts)} is the background.",)
        background = background or _background(counts)
        scaling = Scaling.of(stack)
        return _Learned(
            scaling, values, Objects.of(stack, scaling, strokes, background, radius), notes
        )
    if maps:
        classes = list(range(1, maps.length("C") + 1))
        if not 2 <= len(classes) <= MOST_LABELS or not set(values) <= set(classes):
            raise ValueError(
                f"probabilities must have 2 to {MOST_LABELS} maps, one for each of the labels "
                f"1, 2, … There are {len(classes)}, and the seeds hold {_described(values)}."
            )
        return _Learned(Scaling.of(stack), classes, None)
    if n_classes and n_classes > 1 and not values:
        scaling = Scaling.of(stack)
        return _Learned(
            scaling,
            list(range(1, n_classes + 1)),
            MeanCosts.clustered(stack, scaling, n_classes, potts),
        )
    if not strokes or len(values) < 2:
        raise ValueError(
            f"The seeds hold {_described(values)}. Paint strokes with two labels or more, such as "
            "1 on the background and 2 on the cells, or paint none and set n_classes to 2 or more."
        )
    if len(values) > MOST_LABELS or n_classes not in (None, len(values)):
        allowed = n_classes or f"at most {MOST_LABELS}"
        raise ValueError(
            f"The seeds hold {len(values)} labels, but there can be {allowed} classes. "
            "Leave n_classes unset, or use mode='objects' if each label is one object."
        )
    scaling = Scaling.of(stack)
    if data_term == "mean":
        return _Learned(
            scaling, values, MeanCosts.of(*painted_samples(stack, scaling, strokes, values, False))
        )
    return _Learned(scaling, values, ClassifierCosts.of(stack, scaling, strokes, values))


def _described(values: list[int]) -> str:
    if len(values) < 2:
        return f"only label {values[0]}" if values else "no label"
    return f"the labels {', '.join(map(str, values[:8]))}" + " and more" * (len(values) > 8)


def _background(counts: Counter[int]) -> int:
    """The label that is painted most, or the lowest if none stands out."""
    (first, most), *others = counts.most_common()
    return first if most >= 2 * np.median([n for _, n in others]) else min(counts)


def refining_job(
    labels: Any,
    image: Any,
    *,
    axes: str | None,
    spacing: Any,
    weight: float | None,
    strength: float,
    edges: float,
    relaxation: str,
    learned: Scaling | None,
) -> Job:
    labels = as_array(labels, "labels")
    own = axes.upper().replace("C", "") if axes and len(axes) > len(labels.shape) else axes
    stack = Stack.of(labels, own, spacing, name="labels")
    if stack.length("C") > 1:
        raise ValueError(
            f"labels must have no channels, but have axes {stack.axes}. Refine each by itself."
        )
    solved_axes, steps = stack.space, stack.spacing_along(stack.space)
    guide = None if image is None else with_channels(image, stack, "image", axes)
    usual = _SNAPPING if guide else _REFINING
    potts = Potts(strength * (usual if weight is None else weight), relaxation)
    scaling = learned or (Scaling.of(guide) if guide else None)
    labeller = Labeller(potts, edges, steps, scaling)
    return Job(
        name="refine_labels",
        parameters=vars(potts)
        | {"edges": edges, "axes": axes.upper() if axes else stack.axes, "spacing": stack.spacing},
        stack=stack,
        solved_axes=solved_axes,
        indices=stack.indices("T"),
        read=lambda place: [
            Marks(stack, place, solved_axes),
            guide and Part(guide, place, "C" + solved_axes),
        ],
        solve=lambda work, _, marks, pixels: labeller.refined(work, marks, pixels),
        outputs=_outputs(stack, label_type(stack)),
        floats_per_pixel=potts.floats_per_pixel(_COLOURS, len(solved_axes)) + 2 * _COLOURS,
        unchunkable_reason=potts.unchunkable_reason(_COLOURS),
        learned=scaling,
    )
