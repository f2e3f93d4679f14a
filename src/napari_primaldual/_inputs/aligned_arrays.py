"""Arrays that go with an image, such as masks and seeds, and may lack some of its axes."""

from .._convex.arrays import ImageLike
from .axes import spatial
from .stack import Stack, as_array


def companion(data: ImageLike, image: Stack, name: str, *, planes: bool = True) -> Stack:
    """`data` with the image's axes that its shape matches. It holds alike along the others.

    It may lack channels, time or both, and with `planes` also depth.
    """
    data = as_array(data, name)
    lacking = ["", "C", "T", "TC"]
    if planes:
        lacking += ["Z", "ZC", "TZ", "TZC"]
    choices = dict.fromkeys("".join(a for a in image.axes if a not in out) for out in lacking)
    for axes in choices:
        if image.shape(axes) == tuple(data.shape) and spatial(axes):
            return Stack(data, axes, ())
    shapes = " or ".join(str(image.shape(axes)) for axes in choices if spatial(axes))
    raise ValueError(
        f"{name} has shape {tuple(data.shape)}, which does not fit the image's "
        f"{image.shape(image.axes)} with axes {image.axes}. It must have shape {shapes}."
    )


def with_channels(data: ImageLike, image: Stack, name: str, axes: str | None = None) -> Stack:
    """`data` with the image's time and space, and any number of channels.

    They are where `axes` or the image has them, or first, or last, or there are none.
    """
    data = as_array(data, name)
    plain = image.axes.replace("C", "")
    for own in ((axes or image.axes).upper(), plain, "C" + plain, plain + "C"):
        lengths = [n for a, n in zip(own, data.shape, strict=False) if a != "C"]
        if len(own) == len(data.shape) and tuple(lengths) == image.shape(plain):
            return Stack(data, own, image.spacing)
    raise ValueError(
        f"{name} has shape {tuple(data.shape)}, but must have shape {image.shape(plain)}, with or "
        "without a first or last axis of channels."
    )
