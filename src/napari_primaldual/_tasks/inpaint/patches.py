"""A non-local prior: each patch is like the patches around it that resemble it.

Those patches give a mean and a covariance. The missing pixels of the patch are then their expected
values under that Gaussian, given its known pixels. The likeness is a weight, not a choice of the
nearest few, so a rounding error in the first fill stays a rounding error in the result.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._convex.arrays import Floats
from .defaults import ALIKE, NUGGET, PATCH, PATCH_STEP, SEARCH

REACH = SEARCH + PATCH
"""No pixel further away than this has an effect."""
_AT_ONCE = 32
"""So many patches, with those around them, fit the processor's cache."""
_FLAT = 1e-10
"""A variance below this is rounding, in the unit range."""
_TAPER = np.outer(*[np.hanning(PATCH + 2)[1:-1]] * 2).ravel()
_FIRST_FILL = 0.01
"""The weight of the first fill. It takes over in a wide hole, where patches have no known pixel."""


def fits_patches(space: Sequence[int]) -> bool:
    """Whether the planes of an image are large enough."""
    return min(space[-2:]) > REACH


def patch_correction(
    filled: Floats,
    missing: NDArray[np.bool_],
    wanted: NDArray[np.bool_],
    corner: Sequence[int] = (0, 0),
    wait: Callable[[], None] | None = None,
) -> Floats:
    """What similar patches add to the `wanted` pixels of a first fill, plane by plane.

    Patches lie on a grid in the whole image, in which the planes start at `corner`. `wait` is
    called often, and may raise to cancel.
    """
    correction = np.zeros_like(filled)
    for plane in np.ndindex(filled.shape[:-2]):
        if wanted[plane].any():
            correction[plane] = _of_plane(
                filled[plane], missing[plane], wanted[plane], corner, wait
            )
    return correction


def _of_plane(
    filled: Floats,
    missing: NDArray[np.bool_],
    wanted: NDArray[np.bool_],
    corner: Sequence[int],
    wait: Callable[[], None] | None,
) -> Floats:
    shape = (PATCH, PATCH)
    padded = np.pad(filled.astype(np.float32), REACH, "reflect")
    patches = sliding_window_view(padded, shape)
    known = sliding_window_view(np.pad(~missing, REACH, "reflect"), shape)
    first = [(REACH - start) % PATCH_STEP for start in corner]
    grid = tuple(slice(i, None, PATCH_STEP) for i in first)
    needed = sliding_window_view(np.pad(wanted, REACH), shape)[grid].any((2, 3))
    places = np.argwhere(needed & known[grid].any((2, 3))) * PATCH_STEP + first
    around, within = np.arange(-SEARCH, SEARCH + 1), np.indices(shape).reshape(2, -1)
    total, weights = np.zeros_like(padded), np.full_like(padded, _FIRST_FILL)
    for start in range(0, len(places), _AT_ONCE):
        if wait:
            wait()
        y, x = places[start : start + _AT_ONCE].T
        near = patches[y[:, None, None] + around[:, None], x[:, None, None] + around]
        seen = known[y, x].reshape(len(y), -1)
        change = _change(near.reshape(len(y), -1, PATCH**2), seen)
        weight = (_TAPER * seen.mean(1, keepdims=True)).astype(np.float32)
        pixels = (y[:, None] + within[0], x[:, None] + within[1])
        np.add.at(total, pixels, weight * change)
        np.add.at(weights, pixels, weight)
    return (total / weights)[REACH:-REACH, REACH:-REACH] * wanted


def _change(near: Floats, seen: NDArray[np.bool_]) -> Floats:
    """The expected patch less the given one, which is the middle one of those `near` it."""
    middle, size = near.shape[1] // 2, near.shape[2]
    near = near - near[:, middle, None]
    near -= near @ np.full((size, 1), 1 / size, near.dtype)  # Brightness does not count.
    distance = np.einsum("bnp,bnp->bn", near, near)
    distance[:, middle] = np.inf
    width = np.partition(distance, ALIKE, 1)[:, ALIKE, None] + _FLAT
    # The bound keeps the weights from becoming denormal numbers, which are slow.
    likeness = np.exp(-2 * np.minimum(distance / width, 15))
    likeness /= likeness.sum(1, keepdims=True)
    mean = likeness[:, None] @ near
    near -= mean
    # Two arrays: for one times its own transpose, OpenBLAS gave NaN in float32 on emulated arm64.
    covariance = (near * likeness[..., None]).transpose(0, 2, 1) @ near
    variance = np.einsum("bpp->b", covariance)[:, None, None] / size + _FLAT
    covariance += variance  # The brightness is as uncertain as a pixel is.
    of_seen = covariance * (seen[:, None] & seen[..., None])
    of_seen += NUGGET * variance * np.eye(size, dtype=near.dtype)
    mean = mean.transpose(0, 2, 1)
    return (mean - covariance @ np.linalg.solve(of_seen, mean * seen[..., None]))[..., 0]
