"""Arrays that go with an image, such as masks and seeds, and may lack some of its axes."""

from typing import Any

from .axes import spatial
from .stack import Stack, as_array


def companion(data: Any, image: Stack, name: str, *, planes: bool = True) -> Stack:
    """`data` with the image's axes that its shape matches. It holds alike along the others.

    It may lack channels, time or both, and with `planes` also depth.
    """
    data = as_array(data, name)
    lacking = ("", "C", "T", "TC", *(("Z", "ZC", "TZ", "TZC") if planes else ()))
    choices = dict.fromkeys("".join(a for a in image.axes if a not in out) for out in lacking)
    for axes in choices:
        if image.shape(axes) == tuple(data.shape) and spatial(axes):
            return Stack(data, axes, ())
    shapes = " or ".join(str(image.shape(axes)) for axes in choices if spatial(axes))
    raise ValueError(
        f"{name} has shape {tuple(data.shape)}, which does not fit the image's "
        f"{image.shape(image.axes)} with axes {image.axes}. It must have shape {shapes}."
    )
