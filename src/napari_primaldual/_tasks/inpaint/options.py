"""The keywords that shape the splines."""

from ..._inputs.options import Keywords, Number
from ..._models.options import SHAPE_OPTIONS, ModelOptions, PerChannel, per_channel
from ..._models.regularizers import Regularizer
from .splines import SPLINES

_BOTH = ("regularizer", ("auto", "steered", "spline"))
_STEERED = ("regularizer", ("auto", "steered"))

SPLINE_OPTIONS = (
    Number(
        "tension",
        "Tension",
        "More levels the fill off sooner. Less carries slopes further into a hole.",
        many=True,
        most=100,
        only_with=_BOTH,
    ),
    Number(
        "steering",
        "Follow edges",
        "How strongly the fill follows edges and fibres, from 0 to 0.99.",
        many=True,
        most=0.99,
        only_with=_STEERED,
    ),
    Number(
        "steering_scale",
        "Edge length",
        "The distance in pixels over which the direction of edges and fibres is measured.",
        many=True,
        positive=True,
        most=16,
        only_with=_STEERED,
    ),
    Number(
        "rim_smoothing",
        "Rim smoothing",
        "Averages the noise around a hole over about so many pixels, so that it does not streak "
        "into the fill. The known pixels still stay as they are.",
        many=True,
        most=8,
        only_with=_BOTH,
    ),
    Number(
        "patches",
        "Similar patches",
        "How far similar patches nearby correct the fill, from 0 to 1. At 0 it is quicker.",
        many=True,
        most=1,
        only_with=_BOTH,
    ),
)


def spline_constants(
    options: ModelOptions, jointly: bool, channels: int, **keywords: PerChannel
) -> list[dict[str, float]]:
    """Those that are set, for each channel, or an error if the model has no use for one."""
    given = {name: value for name, value in keywords.items() if value is not None}
    name = options.regularizer_name()
    for keyword in given:
        if jointly:
            raise ValueError(
                f"{keyword} shapes a fill that keeps the known pixels. Leave it unset, or leave "
                "weight and denoise unset."
            )
        fitting = [own for own, kind in SPLINES.items() if keyword in kind.option_names()]
        if name not in ("auto", *fitting):
            others = (one.name for one in SHAPE_OPTIONS if getattr(options, one.name) is not None)
            cause = f"{next(others)} makes that" if options.regularizer == "auto" else "that is"
            raise ValueError(
                f"{keyword} goes with regularizer={' or '.join(map(repr, fitting))}, but {cause} "
                f"{name!r}. Leave it unset."
            )
    columns = {keyword: per_channel(keyword, value, channels) for keyword, value in given.items()}
    return [{keyword: values[c] for keyword, values in columns.items()} for c in range(channels)]


def spline_keywords(regularizer: Regularizer) -> Keywords:
    """Those of its constants that are keywords."""
    names = (option.name for option in SPLINE_OPTIONS)
    return {name: getattr(regularizer, name) for name in names if hasattr(regularizer, name)}
