"""What was learned, as the text that goes into the identity of a checkpoint.

The text is a stored format. Its words are not the names of classes or fields, and must not follow
them: with any other text, a run that an earlier version began would not resume.
"""

from dataclasses import astuple
from typing import assert_never

from ..._estimation.classifier import checksum_of
from ..._estimation.logistic import Logistic
from .class_costs import ClassifierCosts, MeanCosts
from .frame_scalings import FrameScalings, Scalings
from .learning import Learned
from .object_costs import Objects


def fingerprint(learned: Learned) -> str:
    return (
        f"_Learned(scaling={_scaling_text(learned.scaling)}, values={learned.values!r}, "
        f"model={_model_text(learned.model)}, notes={learned.notes!r})"
    )


def _scaling_text(scaling: Scalings) -> str:
    if isinstance(scaling, FrameScalings):
        reference = [astuple(exposure) for exposure in scaling.reference]
        return f"Frames(reference={reference!r}, matched={scaling.matched!r})"
    return (
        f"Scaling(zeros={scaling.zeros!r}, spans={scaling.spans!r}, "
        f"steepness={scaling.steepness!r})"
    )


def _model_text(model: ClassifierCosts | MeanCosts | Objects | None) -> str:
    if model is None:
        return "None"
    if isinstance(model, ClassifierCosts):
        return f"Trained({checksum_of(model.classifier)}, pixel_ratio={model.pixel_ratio!r})"
    if isinstance(model, MeanCosts):
        shading = f", shading={model.shading.coefficients!r}" if model.shading else ""
        return f"Means(means={model.means!r}, spread={model.spread!r}{shading})"
    if isinstance(model, Objects):
        return (
            f"Objects(background={model.background!r}, radius={model.radius!r}, "
            f"dots={_classifier_text(model.dots)}, outlines={_classifier_text(model.outlines)}, "
            f"trust={model.trust!r})"
        )
    assert_never(model)


def _classifier_text(classifier: Logistic) -> str:
    return f"Classifier(bias={classifier.bias!r}, features={classifier.features!r})"
