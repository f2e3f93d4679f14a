"""Descriptions of the parts that a picture is cut into for layers, and of those put together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..._inputs.description import Channel, Description


def along(description: Description, axes: str) -> Description:
    """With these axes, each of which keeps its meaning. Some may be new, and some left out."""

    def kept(steps: Mapping[str, float]) -> dict[str, float]:
        return {a: step for a, step in steps.items() if a in axes}

    gains_channels = "C" in axes and "C" not in description.axes
    return replace(
        description,
        axes=axes,
        sizes=kept(description.sizes),
        proportions=kept(description.proportions),
        origin=kept(description.origin),
        frame_times=description.frame_times if "T" in axes else (),
        channels=() if gains_channels else description.channels,
    )


def of_channel(description: Description, channel: int) -> Description:
    """That of one channel, without the axis C."""
    return replace(
        description,
        axes=description.axes.replace("C", ""),
        kind="labels" if description.kind == "labels" else "intensity",
        channels=(description.channel_alone(channel),),
    )


def stacked(first: Description, parts: Sequence[Description]) -> Description:
    """That of `parts` as the channels of one image, along a first axis, calibrated as `first`."""
    channels = tuple(part.channels[0] if part.channels else Channel() for part in parts)
    numbers = [channel.number for channel in channels]
    if len(set(numbers) - {None}) < len(numbers) or numbers == list(range(1, len(numbers) + 1)):
        channels = tuple(replace(channel, number=None) for channel in channels)
    known = any(channel != Channel() for channel in channels)
    return replace(first, axes="C" + first.axes, channels=channels if known else ())


def axes_are_guessed(description: Description) -> bool:
    """A reader's sentence on axes names the flag that settles them."""
    return any("--axes" in guess for guess in description.guesses)
