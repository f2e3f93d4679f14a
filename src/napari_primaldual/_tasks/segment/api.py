"""Segmentation: the labels of least Σ cost of each pixel's label + weight · length of borders."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar, Unpack

from ..._convex.arrays import ImageLike
from ..._execution.execute import execute
from ..._execution.hooks import Preview
from ..._execution.job import Shared, task
from ..._execution.results import LabelsResult
from ..._inputs.options import Choice, Number
from ..._inputs.shared_options import AXES, SPACING, STRENGTH
from .defaults import TOL
from .features import Scaling
from .jobs import refining_job, segmenting_job
from .learning import Learned
from .options import DataTerm, Mode, Relaxation, SegmentOptions, SmoothingOptions
from .problem import MOST_LABELS

_Kind = TypeVar("_Kind")

_SMOOTHING = (
    AXES,
    replace(
        STRENGTH,
        help="Below 1 keeps small details; above 1 gives smoother outlines and fewer specks.",
    ),
    Number("weight", "Weight", "What a border costs for each pixel of its length."),
    Number(
        "edges",
        "Follow edges",
        "How strongly borders are drawn to the edges of the image. 0 ignores the edges.",
    ),
    Choice(
        "relaxation",
        "Junctions",
        "How borders are counted where three labels meet. Tight is more exact there, and slower.",
        {"simple": "Simple", "tight": "Tight"},
    ),
    SPACING,
)
_CLASSES = ("mode", ("classes",))
_OBJECTS = ("mode", ("objects",))
_OPTIONS = (
    Choice(
        "mode",
        "Find",
        "Classes: strokes show what each kind of thing looks like. Objects: a dot in each object, "
        "and some strokes on the background.",
        {"classes": "Classes", "objects": "Objects"},
        advanced=False,
    ),
    Number(
        "n_classes",
        "Classes without strokes",
        "With no strokes, split the image into this many classes by intensity or colour.",
        positive=True,
        whole=True,
        most=MOST_LABELS,
        only_with=_CLASSES,
    ),
    Choice(
        "data_term",
        "Recognise by",
        "What tells the classes apart.",
        {"classifier": "Intensity and texture", "mean": "Mean intensity or colour"},
        only_with=_CLASSES,
    ),
    Number(
        "background",
        "Background label",
        "The label of the background strokes. Unset, it is the one that is painted most.",
        positive=True,
        whole=True,
        only_with=_OBJECTS,
    ),
    Number(
        "radius",
        "Largest reach",
        "How far from its dot an object may reach, in pixels. Unset, it is estimated.",
        positive=True,
        only_with=_OBJECTS,
    ),
)


@task(*_OPTIONS, *_SMOOTHING, tol=TOL, max_iter=2000)
def segment(
    image: ImageLike,
    seeds: ImageLike | None = None,
    *,
    mode: Mode = "classes",
    n_classes: int | None = None,
    probabilities: ImageLike | None = None,
    data_term: DataTerm = "classifier",
    background: int | None = None,
    radius: float | None = None,
    weight: float | None = None,
    strength: float = 1.0,
    edges: float = 1.0,
    relaxation: Relaxation = "simple",
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    **shared: Unpack[Shared],
) -> LabelsResult:
    """Label a whole image from a few brush strokes.

    The labels' shares u minimise Σ cost · u + weight/2 · Σ e |∇u| on the simplex, where e falls
    from 1 at the image's edges. Each pixel gets the label with the largest share.

    Parameters
    ----------
    seeds
        Whole numbers, with 0 where nothing is painted. They keep their labels. They have the
        image's shape without C; if they also lack T, they lie on the first frame.
    mode
        "classes" learns what each label looks like. "objects" grows one object from each label
        but `background`, to at most `radius` pixels from where it is painted.
    n_classes, probabilities
        In place of seeds: so many classes from k-means, the darkest being 1; or maps for the
        classes 1, 2, …, along a first or last axis or along C, which seeds may correct.
    data_term
        "classifier" is −log of a probability that is learned from features on five scales.
        "mean" is the squared distance to the class mean, over twice the classes' variance.
    relaxation
        "tight" counts borders by paired calibrations, with Dykstra's projection.

    Returns
    -------
    LabelsResult
        `labels` and `confidence` have the image's axes without C.

    References
    ----------
    Chambolle and Pock, J. Math. Imaging Vis. 40, 120-145 (2011), section 6.3.4.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.random.default_rng(0).normal(0, 1, (40, 60)) + 3 * (np.arange(60) >= 30)
    >>> seeds = np.zeros(image.shape, int)
    >>> seeds[20, 5:25], seeds[20, 35:55] = 3, 7
    >>> segment(image, seeds).labels[0, [0, -1]].tolist()
    [3, 7]
    """
    options = SegmentOptions(
        mode=mode,
        n_classes=n_classes,
        data_term=data_term,
        background=background,
        radius=radius,
        weight=weight,
        strength=strength,
        edges=edges,
        relaxation=relaxation,
        axes=axes,
        spacing=spacing,
    )
    job = segmenting_job(image, seeds, probabilities, options, _known_to_preview(shared, Learned))
    return execute(job, shared, LabelsResult)


@task(*_SMOOTHING, tol=TOL, max_iter=2000)
def refine_labels(
    labels: ImageLike,
    image: ImageLike | None = None,
    *,
    weight: float | None = None,
    strength: float = 1.0,
    edges: float = 1.0,
    relaxation: Relaxation = "simple",
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    **shared: Unpack[Shared],
) -> LabelsResult:
    """Smooth the ragged borders and remove the specks of a label image.

    The result minimises the number of changed pixels + weight · the length of all borders, so a
    speck whose radius is below about twice the weight goes. No new label values arise.

    Parameters
    ----------
    image
        Borders are shorter along its edges, and freer to move there. It has the shape of `labels`,
        or one more axis of channels, first or last or where `axes` has C.

    Examples
    --------
    >>> import numpy as np
    >>> labels = np.zeros((30, 30), np.uint8)
    >>> labels[:, 15:], labels[5, 5] = 9, 9
    >>> refine_labels(labels).labels[5, [5, 20]].tolist()
    [0, 9]
    """
    options = SmoothingOptions(
        weight=weight,
        strength=strength,
        edges=edges,
        relaxation=relaxation,
        axes=axes,
        spacing=spacing,
    )
    job = refining_job(labels, image, options, _known_to_preview(shared, Scaling))
    return execute(job, shared, LabelsResult)


def _known_to_preview(shared: Shared, kind: type[_Kind]) -> _Kind | None:
    """What was learned on the whole image, if this call is a preview of a part of it."""
    callback = shared["callback"]
    if isinstance(callback, Preview) and isinstance(callback.learned, kind):
        return callback.learned
    return None
