"""What a picture from a paint program marks, whatever its strokes and its canvas look like."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._convex.arrays import Array

_CANVAS = 0.75
"""A tone that is not black must cover this share of a picture to be taken for its canvas."""
_FAINT = 0.25
"""A difference below this share of the greatest is a JPEG's ringing, or no real colour."""
_GREYS = 0.2
"""With this share of its uncoloured pixels grey, a picture is an image that was painted over."""
_BROAD = 0.4
"""This share of what a brush paints has painted neighbours below and beside it."""


class Painted(NamedTuple):
    marks: NDArray[np.bool_]
    how: str
    """How the picture was read, or "" if it marks just what is not black."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What to tell the user."""
        if not self.how:
            return ()
        return (f"The mask was taken to mark {self.how}: {self.marks.mean():.1%} of its pixels.",)


def read_painted(picture: Array, lossy: bool = False) -> Painted:
    """The last axis of `picture` has grey or RGB, and perhaps alpha. Y and X come before it.

    The soft edge of a stroke is marked too, unless the file is `lossy`, which blurs every edge.
    """
    has_alpha = picture.shape[-1] in (2, 4)
    colors = picture[..., :-1] if has_alpha else picture
    if has_alpha and np.ptp(alpha := picture[..., -1].astype(np.float32)):
        return _by_alpha(colors.astype(np.float32), alpha)
    return _by_color(colors.astype(np.float32), _FAINT if lossy else 0.0)


def _by_alpha(colors: Array, alpha: Array) -> Painted:
    visible, opaque = alpha > 0, alpha == alpha.max()
    bright = visible & colors.any(-1)
    if bright.any() and 2 * np.count_nonzero(bright) < np.count_nonzero(opaque):
        return Painted(bright, "")  # Strokes on black, of which a part is transparent.
    if _is_canvas(opaque):
        return Painted(~opaque, "what is erased, or transparent")
    return Painted(visible, "what is not transparent")


def _by_color(colors: Array, faint: float) -> Painted:
    def beyond(differences: Array, share: float) -> NDArray[np.bool_]:
        return differences > share * differences.max()

    canvas = np.median(colors.reshape(-1, colors.shape[-1]), 0)
    strokes = beyond(abs(colors - canvas).max(-1), faint)
    if canvas.max() > faint * colors.max() and strokes.any() and _is_canvas(~strokes):
        return Painted(strokes, "what differs from its background, which is not black")
    lit = beyond(colors.max(-1), faint)
    tint = np.ptp(colors, axis=-1)
    if tint.max() > _FAINT * colors.max():
        tinted = beyond(tint, faint)
        if _is_photograph(colors[..., 0][~tinted], faint * colors.max(), colors.max()):
            return Painted(tinted, "what is coloured, over a grey image")
    return Painted(lit, "")


def _is_canvas(plain: NDArray[np.bool_]) -> bool:
    """Whether these pixels are most of a picture, and the others are as broad as a brush.

    A mask of lost lines or pixels may mark as much, but leaves only thin lines and single pixels.
    """
    broad = ndimage.minimum_filter(~plain, 2, axes=(-2, -1))
    return bool(plain.mean() >= _CANVAS and broad.sum() >= _BROAD * np.count_nonzero(~plain))


def _is_photograph(greys: Array, black: float, white: float) -> bool:
    """Whether many of these are neither black nor white, as the edges of strokes alone are not."""
    return bool(np.count_nonzero((greys > black) & (greys < white)) > _GREYS * greys.size)
