"""The mean of aligned frames, and the steps that bring each frame nearer to it."""

from math import prod, sqrt
from typing import NamedTuple

import numpy as np

from ..._backends.dispatch import Backend
from ..._convex.arrays import Array, Floats, Index
from ..._convex.device import ndimage_of, numpy_of, on_host
from ..._convex.stencil import along
from ..._solver.window import Window
from . import defaults
from .frames import Frames, overlap
from .interpolation import resampled
from .products import dots
from .transforms import center_of, pixels_of, planes, rotation, shifts_of, translation

_TINY = np.float32(1e-6)
"""Keeps a division finite where no frame lies."""


class Fit(NamedTuple):
    """How one frame compared with the mean of the others."""

    gain: float
    """How strongly it shows their detail."""
    step: float
    """How far it was then moved, at most."""


class Template:
    """Frames on a canvas that holds them all. Each has a box there, of its own shape."""

    def __init__(self, backend: Backend, frames: Frames, transforms: Floats, used: Array) -> None:
        """Only the frames that are `used` count towards the mean."""
        self._backend, self._frames, self._used = backend, frames, used.copy()
        self.transforms = transforms.copy()
        self._space = frames.images.shape[1:]
        self._center = center_of(self._space)
        self._corners = np.round(shifts_of(np.linalg.inv(transforms), self._center)).astype(int)
        self._origin = self._corners.min(axis=0)
        canvas = self._corners.max(axis=0) - self._origin + self._space
        self._xp = numpy_of(frames.images)
        self._sum, self._cover = self._xp.zeros((2, *canvas.tolist()), np.float32)
        self._precision = np.ones_like(self._sum)
        self._placed = [self._place(t) for t in range(len(transforms))]

    def mean_seen_by(self, t: int) -> Floats:
        """The mean, in the pixels of a frame."""
        back = translation(-self._origin) @ np.linalg.inv(self.transforms[t])
        mean = self._sum / (self._cover + _TINY)
        return resampled(self._backend, mean[None], back, self._space)[0]

    def use(self, used: Array) -> None:
        """Make the mean that of these frames."""
        for t in np.flatnonzero(used != self._used).tolist():
            self._add(t, self._placed[t], 1 if used[t] else -1)
        self._used = used

    def likeness(self, t: int, other: int) -> float:
        """The correlation of two frames where they overlap, or 0 if they do not."""
        apart = self._corners[other] - self._corners[t]
        if (abs(apart) >= self._space).any():
            return 0.0
        first, weight = overlap(self._placed[t], apart)
        second, other_weight = overlap(self._placed[other], -apart)
        weight = weight * other_weight
        weighted = weight * first
        shared, *powers = dots((weighted, second), (weighted, first), (weight * second, second))
        norms = sqrt(prod(powers))
        return shared / norms if norms else 0.0

    def weigh_by_steadiness(self) -> None:
        """Let a pixel count less the more it varies, as where cells flash or crawl."""
        mean = self._sum / (self._cover + _TINY)
        scatter = np.zeros_like(mean)
        for t in np.flatnonzero(self._used).tolist():
            image, weight = self._placed[t]
            scatter[self._box(t)] += weight * (image - mean[self._box(t)]) ** 2
        freedom = np.maximum(self._cover - 1, 0)
        sigmas = np.divide(defaults.SCATTER_BLUR, self._frames.spacing).tolist()
        scatter, freedom = (ndimage_of(f).gaussian_filter(f, sigmas) for f in (scatter, freedom))
        variance = scatter / (freedom + _TINY)
        if usual := float(scatter.sum() / (freedom.sum() + _TINY)):
            self._precision = usual / (variance + usual)

    def refine(self, t: int, rigid: bool) -> Fit:
        """Take a Newton step towards frame(x + step(x)) = gain · mean of the others(x).

        The misfit is projected on the slopes of that mean, whose noise is independent of the
        frame's. So noise neither shortens the step nor draws it towards whole pixels.
        """
        image, weight = self._placed[t]
        box, own = self._box(t), weight * np.float32(self._used[t])
        cover = np.maximum(self._cover[box] - own, 0)
        others = (self._sum[box] - own * image) / (cover + np.float32(0.01))
        probes = self._with_slopes(others, rigid)
        probes *= (weight * self._precision[box] * np.minimum(cover, 1)).ravel()
        effects = self._with_slopes(image, rigid)
        products = on_host(np.einsum("in,jn->ij", probes, effects)).astype(float)
        misfit = products[:, 0].copy()
        products[:, 0] = np.negative(dots(*((probe, others.ravel()) for probe in probes)))
        if products[0, 0] == 0 or misfit[0] <= 0:
            return Fit(0.0, 0.0)
        # Along a direction that the image does not show, such as along stripes, nothing moves.
        gain, *step = np.linalg.lstsq(products, -misfit, rcond=1e-4)[0]
        length = float(np.abs(step).max())
        if np.dot(step, misfit[1:]) > 0:  # The correlation has no peak here.
            return Fit(gain, 0.0)
        self._move(t, np.multiply(step, defaults.LONGEST_STEP / max(length, defaults.LONGEST_STEP)))
        return Fit(gain, length)

    @property
    def _radius(self) -> float:
        """A step's angles are given as the distance by which they move a point this far out."""
        return float(max(np.multiply(self._space, self._frames.spacing))) / 2

    def _with_slopes(self, image: Floats, rigid: bool) -> Floats:
        """Rows of the image, and of its derivative by each shift and then each angle."""
        ndim, spacing = image.ndim, self._frames.spacing
        turns = planes(ndim) if rigid else []
        rows = self._xp.zeros((1 + ndim + len(turns), *image.shape), np.float32)
        rows[0] = image
        slopes = rows[1 : 1 + ndim]
        for axis, slope in enumerate(slopes, -ndim):
            ahead, behind = (image[along(axis, part)] for part in (slice(2, None), slice(-2)))
            np.subtract(ahead, behind, out=slope[along(axis, slice(1, -1))])
        slopes *= 0.5
        places = pixels_of(Window.whole(image.shape), self._xp) if rigid else []
        for row, (i, j) in zip(rows[1 + ndim :], turns, strict=True):
            for one, other, sign in ((i, j, 1), (j, i, -1)):
                lever = (places[other] - self._center[other]) * spacing[other] / self._radius
                row += slopes[one] * (sign * lever / spacing[one]).astype(np.float32)
        return rows.reshape(len(rows), -1)

    def _move(self, t: int, step: Floats) -> None:
        ndim = len(self._space)
        change = translation(step[:ndim])
        if len(step) > ndim:
            center = self._center + self._corners[t]
            change = change @ rotation(step[ndim:] / self._radius, center, self._frames.spacing)
        self.transforms[t] = self.transforms[t] @ change
        if self._used[t]:
            self._add(t, self._placed[t], -1)
        self._placed[t] = self._place(t)

    def _box(self, t: int) -> Index:
        starts = self._corners[t] - self._origin
        return tuple(map(slice, starts, starts + self._space))

    def _place(self, t: int) -> Floats:
        """The frame and its weights in its box. They are added to the mean."""
        both = np.stack([self._frames.images[t], self._frames.weights[t]])
        transform = self.transforms[t] @ translation(self._corners[t])
        placed = resampled(self._backend, both, transform, self._space)
        np.maximum(placed[1], 0, out=placed[1])
        if self._used[t]:
            self._add(t, placed, 1)
        return placed

    def _add(self, t: int, placed: Floats, sign: int) -> None:
        add = np.add if sign > 0 else np.subtract
        total, cover = self._sum[self._box(t)], self._cover[self._box(t)]
        add(total, placed[0] * placed[1], out=total)
        add(cover, placed[1], out=cover)
