"""Segmentation: the labels of least Σ cost of each pixel's label + weight · length of borders."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike, fspath
from typing import TypeVar, Unpack, cast

from ..._convex.arrays import ImageLike
from ..._estimation.classifier import Classifier
from ..._execution.execute import execute
from ..._execution.hooks import Preview
from ..._execution.job import Shared, task
from ..._execution.results import LabelsResult
from ..._inputs.options import Choice, Number
from ..._inputs.shared_options import AXES, SPACING, STRENGTH
from .defaults import TOL
from .features import Scaling
from .instances.job import instances_job
from .instances.options import INSTANCE_OPTIONS, Border, InstanceOptions
from .jobs import refining_job, segmenting_job
from .learning import Learned
from .options import MATCH_EXPOSURE, DataTerm, Mode, Relaxation, SegmentOptions, SmoothingOptions
from .problem import MOST_LABELS
from .transfer import ClassifierOption
from .zero_background import ZERO_BACKGROUND, with_zero_background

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
_CLASSES = ("mode", ("classes", "instances"))
_OBJECTS = ("mode", ("objects",))
_OPTIONS = (
    Choice(
        "mode",
        "Find",
        "Classes: strokes show what each kind of thing looks like. Objects: a dot in each object, "
        "and some strokes on the background. Split objects: classes, of which each object is then "
        "labelled and counted, with no dots.",
        {"classes": "Classes", "objects": "Objects", "instances": "Split objects"},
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
        "The label of the background strokes. Unset, it is the one that is painted most, or for "
        "split objects the lowest.",
        positive=True,
        whole=True,
        only_with=("mode", ("objects", "instances")),
    ),
    Number(
        "radius",
        "Largest reach",
        "How far from its dot an object may reach, in pixels. Unset, it is estimated.",
        positive=True,
        only_with=_OBJECTS,
    ),
    ClassifierOption(
        "classifier",
        "Classifier",
        "The file of a classifier that was trained on other images. It needs no strokes, and any "
        "that are given add to it.",
        advanced=False,
        only_with=_CLASSES,
    ),
    MATCH_EXPOSURE,
)


@task(*_OPTIONS, *INSTANCE_OPTIONS, ZERO_BACKGROUND, *_SMOOTHING, tol=TOL, max_iter=2000)
def segment(
    image: ImageLike,
    seeds: ImageLike | None = None,
    *,
    mode: Mode = "classes",
    classifier: Classifier | str | PathLike[str] | None = None,
    match_exposure: bool = True,
    n_classes: int | None = None,
    probabilities: ImageLike | None = None,
    data_term: DataTerm = "classifier",
    background: int | None = None,
    radius: float | None = None,
    zero_background: bool = False,
    dots: ImageLike | None = None,
    diameter: float | None = None,
    min_size: int | None = None,
    border: Border = "keep",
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
        but `background`, to at most `radius` pixels from where it is painted. With
        `zero_background`, the rest is 0. "instances" finds classes, and gives each object of those
        other than `background` a label of its own, from 1 in each frame. The rest is 0.
    dots, diameter, min_size, border
        For "instances". Each dot or connected stroke in `dots` lies in an object of its own.
        Objects are about `diameter` pixels wide. Those of fewer than `min_size` pixels are left
        out, and with "drop" or "drop_xy" those on the image's border.
    classifier
        From `train_classifier` or an earlier result, or the path of its file. It needs no seeds;
        any that are given are learned as well. If both it and `spacing` give a pixel size, in
        micrometres, its scales follow that.
    match_exposure
        Even out each frame's gain and offset, so that it looks like those that were painted.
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
        `labels` and `confidence` have the image's axes without C. `measure` gives the table of the
        objects. `classifier` is the one that was learned or used, if any.

    References
    ----------
    Chambolle and Pock, J. Math. Imaging Vis. 40, 120-145 (2011), section 6.3.4.

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> result = npd.segment(npd.sample("nuclei"), npd.sample("strokes"), mode="instances")
    >>> int(result.labels.max())
    28
    """
    options = SegmentOptions(
        mode="classes" if mode == "instances" else mode,
        classifier=fspath(classifier) if isinstance(classifier, PathLike) else classifier,
        match_exposure=match_exposure,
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
    splitting = InstanceOptions(dots=dots, diameter=diameter, min_size=min_size, border=border)
    if mode != "instances":
        splitting.refuse_if_set(mode)
    known = _known_to_preview(shared, Learned)
    if known and isinstance(shared["callback"], Preview):
        known = known.seen_from(shared["callback"].corner)
    job = segmenting_job(image, seeds, probabilities, options, known)
    learned = cast("Learned", job.learned)
    if mode == "instances":
        job = instances_job(job, splitting)
    elif mode == "objects" and zero_background:
        job = with_zero_background(job)
    return execute(job, shared, partial(LabelsResult, classifier=learned.classifier))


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

    Returns
    -------
    LabelsResult
        `labels` and `confidence` have the shape of the labels that were given.

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> from scipy.ndimage import label
    >>> ragged = (npd.sample("nuclei")[88:140, 50:125] > 140).astype(int)
    >>> tidy = npd.refine_labels(ragged).labels
    >>> label(ragged)[1], label(tidy)[1]  # A threshold leaves specks beside the two nuclei.
    (30, 2)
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
