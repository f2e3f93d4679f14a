"""`train_classifier`: the strokes of several images, as one classifier for many more."""

from collections.abc import Sequence
from typing import NamedTuple, cast

from ..._convex.arrays import ImageLike
from ..._estimation.classifier import Classifier, training_of
from ..._inputs.aligned_arrays import companion
from ..._inputs.declaration import declare
from ..._inputs.shared_options import AXES, SPACING
from ..._inputs.stack import Stack
from .frame_scalings import Meter
from .learning import check_classes, painted_labels
from .options import MATCH_EXPOSURE
from .seeds import Strokes
from .training import PaintedImage, corrected, trained
from .transfer import (
    Optics,
    check_alike,
    check_channel_names,
    dimensions,
    pixel_ratio,
    spacing_in_training_pixels,
    suited,
)


class Example(NamedTuple):
    """An image to learn from."""

    name: str
    """What a message calls it."""
    image: Stack
    seeds: ImageLike
    optics: Optics


@declare(AXES, SPACING, MATCH_EXPOSURE)
def train_classifier(
    images: Sequence[ImageLike],
    seeds: Sequence[ImageLike],
    *,
    axes: str | None = None,
    spacing: float | Sequence[float] | None = None,
    match_exposure: bool = True,
) -> Classifier:
    """Learn what each class looks like from strokes on some images, to segment many others.

    Parameters
    ----------
    images, seeds
        Two lists of one length. The images may differ in size and exposure, but have the same axes
        and channels. Each array of seeds is as `segment` takes it, and need not hold every label.
    spacing
        In micrometres. Given here and to `segment`, the classifier follows another pixel size.
    match_exposure
        As in `segment`.

    Returns
    -------
    Classifier
        `segment` takes it as `classifier`, and its `save` writes it to a file.

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> classifier = npd.train_classifier([npd.sample("nuclei")], [npd.sample("strokes")])
    >>> brighter = npd.sample("movie")[0]
    >>> int(npd.segment(brighter, classifier=classifier, mode="instances").labels.max())
    28
    """
    images, seeds = _as_list(images), _as_list(seeds)
    if len(images) != len(seeds) or not images:
        raise ValueError(
            "images and seeds must be lists with an array of seeds for each image, but hold "
            f"{len(images)} and {len(seeds)}."
        )
    examples = [
        Example(name, Stack.of(image, axes, spacing, name=name), marks, Optics.of(spacing))
        for i, (image, marks) in enumerate(zip(images, seeds, strict=True))
        for name in [f"images[{i}]"]
    ]
    return from_examples(examples, match_exposure)


def _as_list(arrays: Sequence[ImageLike]) -> list[ImageLike]:
    """A single array is one image, and not a list of its rows."""
    return [cast("ImageLike", arrays)] if hasattr(arrays, "shape") else list(arrays)


def from_examples(
    examples: Sequence[Example], match_exposure: bool, earlier: Classifier | None = None
) -> Classifier:
    """A new classifier, or `earlier` with these strokes added."""
    first = examples[0]
    sizes = [example.optics.pixel_size for example in examples]
    optics = first.optics._replace(pixel_size=next(filter(None, sizes), None))
    images, labels = [], set(earlier.labels if earlier else ())
    for name, image, seeds, own in examples:
        other = f"{first.name} has"
        check_alike(image, dimensions(first.image), first.image.length("C"), name, other)
        check_channel_names(own.channel_names, optics.channel_names)
        if earlier:
            ratio, _ = suited(training_of(earlier), image, own)
        else:
            ratio = pixel_ratio(own.pixel_size, optics.pixel_size)
        marks = companion(seeds, image, f"The array of seeds for {name}", planes=False)
        strokes = Strokes.of(marks, image.space)
        labels.update(painted_labels(strokes))
        if strokes.tiles:
            meter = Meter(image, spacing_in_training_pixels(image, ratio))
            images.append(PaintedImage(meter, strokes))
    if len(labels) < 2:
        raise ValueError(
            "The strokes need two labels or more. Paint 1 on the background and 2 on the cells."
        )
    check_classes(sorted(labels))
    if earlier:
        return corrected(earlier, images, match_exposure) if images else earlier
    return trained(images, match_exposure, optics)
