"""What was learned, as the text that goes into the identity of a checkpoint.

The text is a stored format. Its words are not the names of classes or fields, and must not follow
them: with any other text, a run that an earlier version began would not resume.
"""

from typing import assert_never

from ..._estimation.classifier import Classifier
from .class_costs import ClassifierCosts, MeanCosts
from .learning import Learned
from .object_costs import Objects


def fingerprint(learned: Learned) -> str:
    scaling = learned.scaling
    return (
        f"_Learned(scaling=Scaling(zeros={scaling.zeros!r}, spans={scaling.spans!r}, "
        f"steepness={scaling.steepness!r}), values={learned.values!r}, "
        f"model={_model_text(learned.model)}, notes={learned.notes!r})"
    )


def _model_text(model: ClassifierCosts | MeanCosts | Objects | None) -> str:
    if model is None:
        return "None"
    if isinstance(model, ClassifierCosts):
        return f"Taught(classifier={_classifier_text(model.classifier)})"
    if isinstance(model, MeanCosts):
        return f"Means(means={model.means!r}, spread={model.spread!r})"
    if isinstance(model, Objects):
        return (
            f"Objects(background={model.background!r}, radius={model.radius!r}, "
            f"dots={_classifier_text(model.dots)}, outlines={_classifier_text(model.outlines)}, "
            f"trust={model.trust!r})"
        )
    assert_never(model)


def _classifier_text(classifier: Classifier) -> str:
    return f"Classifier(bias={classifier.bias!r}, features={classifier.features!r})"
