"""The classifier that a request's strokes teach, for saving and for other images."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._estimation.classifier import Classifier, training_of
from .._inputs.aligned_arrays import companion
from .._inputs.options import Keywords
from .._inputs.stack import Stack
from .._io.training_files import example_of
from .._tasks.segment.seeds import Strokes
from .._tasks.segment.train import from_examples
from .._tasks.segment.transfer import DescribedPath, Optics
from .request import Request


def teaches_classifier(request: Request) -> bool:
    """Whether it has strokes from which a classifier is learned."""
    keywords = request.keywords
    return (
        request.task.name == "segment"
        and "seeds" in request.arrays
        and "probabilities" not in request.arrays
        and keywords.get("mode") != "objects"
        and keywords.get("data_term") != "mean"
        and ("n_classes" not in keywords or _is_painted(request))
    )


def _is_painted(request: Request) -> bool:
    image = Stack.of(request.source.data(), request.source.axes, None)
    seeds = companion(request.arrays["seeds"], image, "seeds")
    return bool(Strokes.of(seeds, image.space).tiles)


def classifier_of(request: Request) -> Classifier:
    """What its strokes teach, together with the classifier that it names. It reads pixels."""
    keywords, source = request.keywords, request.source
    earlier = Classifier.load(keywords["classifier"]) if "classifier" in keywords else None
    if not teaches_classifier(request):
        if earlier is None:
            raise ValueError(
                "There is no classifier yet. Paint strokes on each class, with 'Recognise by' set "
                "to 'Intensity and texture'."
            )
        return earlier
    description = replace(request.description, axes=source.axes)
    name, seeds = f"'{source.names[0]}'", request.arrays["seeds"]
    example = example_of(name, source.data(), description, keywords["spacing"], seeds)
    return from_examples([example], keywords.get("match_exposure", True), earlier)


def script_keywords(request: Request) -> Keywords:
    """Beside a classifier a script's `spacing` is a size, where a layer's may be proportions."""
    keywords = request.keywords
    if "classifier" not in keywords:
        return keywords
    size = Optics.of(keywords["spacing"], request.description).pixel_size
    size = size or training_of(Classifier.load(keywords["classifier"])).pixel_size
    if size is None:
        return keywords
    sides = np.divide(keywords["spacing"], np.min(keywords["spacing"]) / size)
    return {
        **keywords,
        "spacing": tuple(np.broadcast_to(sides, len(request.source.spacing)).tolist()),
    }


def with_described_classifier(request: Request) -> Request:
    """The request with a classifier that is told the layer's pixel size and channels."""
    if "classifier" not in request.keywords:
        return request
    path = DescribedPath.of(request.keywords["classifier"], request.description)
    file = Path(path).expanduser()
    saved_at = file.stat().st_mtime_ns if file.is_file() else None
    keywords = {**request.keywords, "classifier": path}
    return replace(request, keywords=keywords, revision=(request.revision, saved_at))
