"""The smoothing model with nothing left open, and the rules that fill in what was not given."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._estimation.noise import noise_level
from .._inputs.stack import Stack


@dataclass(frozen=True)
class Model:
    """The model of one channel."""

    noise: str
    regularizer: str
    weight: float
    huber: float | None


def resolve_models(
    stack: Stack,
    frames: int,
    *,
    noise: str,
    regularizer: str,
    weight: float | Sequence[float] | None,
    strength: float,
    huber: float | Sequence[float] | None,
) -> list[Model]:
    channels = stack.length("C")
    noise = "gaussian" if noise == "auto" else noise
    if regularizer == "auto":
        regularizer = "tv" if huber is None else "huber"
    if huber is not None and regularizer != "huber":
        raise ValueError(f"huber goes with regularizer='huber', but that is {regularizer!r}.")
    models = []
    given = zip(per_channel("weight", weight, channels), per_channel("huber", huber, channels))
    for channel, (w, alpha) in enumerate(given):
        if w is None or (alpha is None and regularizer == "huber"):
            sd, mean = noise_level(stack, channel)
            unit = {"gaussian": sd, "impulse": 0.7, "poisson": sd / (abs(mean) or 1)}[noise]
            w = frames**0.5 * unit if w is None else w
            alpha = alpha or (0.2 * sd or 1.0 if regularizer == "huber" else None)
        models.append(Model(noise, regularizer, strength * w, alpha))
    return models


def per_channel(name: str, value: Any, channels: int) -> tuple[Any, ...]:
    values = value if isinstance(value, tuple) else (value,)
    if len(values) not in (1, channels):
        raise ValueError(
            f"{name} must be one value, or one for each of the {channels} channels, "
            f"but got {value!r}."
        )
    return values * (channels // len(values))


def as_keywords(models: Sequence[Model]) -> dict[str, Any]:
    """The keywords that give these models: one value where the channels agree, else a tuple."""
    columns = {name: tuple(vars(model)[name] for model in models) for name in vars(models[0])}
    return {name: values[0] if len(set(values)) == 1 else values for name, values in columns.items()}
