"""Lone pixels that are no measurement: hot and dead ones, and the noisiest of an sCMOS sensor.

Light has passed the optics, so even the smallest spot lifts its neighbours above the pixels further
out. A fault of one pixel does not.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._convex.arrays import Floats
from .._inputs.camera import Camera

REACH = 5
"""A pixel is judged by those up to so far away."""

# Chosen on simulated sensors, so that the real cameras of docs/benchmarks.md lose nothing.
HOT, NOISY = 6.0, 2.5
"""The limits, in standard deviations, for a sensor with hot pixels and for one with noisy ones."""
_FEWEST = 3
_BLATANT = 20.0
"""A sensor has hot pixels if the sample shows so many, or one that is beyond this limit."""
_TAIL, _TAIL_SHARE = 4.0, 3e-4
"""It has noisy ones if this share lies so far below its neighbours, which photons never do."""
_MOST_LIFT = 0.04
"""Over all of them, the neighbours are lifted by less than this share of their height."""
_SHARP_LIFT = 0.2
"""That sum takes in all whose share is under this, or it would be of the spots that noise hid."""
_MOST_ROUGHNESS = 2.0
"""Where most pixels are more standard deviations than this from their neighbours, the noise model
does not describe the image, and nothing is judged by it."""
_COARSE_STEP = 0.4
"""Nor are noisy pixels looked for where half a grey level is more than this."""

# These rest on the reasons given.
_AROUND = 2 * REACH - 1
"""The side of the square that shows how much pixels usually differ from their neighbours."""
_SHARPEST = 7.0
"""A spot whose standard deviation is half a pixel stands so many times higher than its flanks."""
_LIFT_NOISE = 1.0
"""So many standard deviations of a lift are put down to noise."""
_PULSE_TAIL = 0.25
"""Few photons have a long upper tail. A limit of k grows by this times k² times the gain, which
is Bernstein's bound, with some room for the uneven pulses of a photomultiplier."""


class _Surroundings:
    """How each pixel differs from those around it, along the last two axes."""

    def __init__(self, image: Floats, camera: Camera) -> None:
        padded = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(REACH, REACH)] * 2, "reflect")
        rows, columns = image.shape[-2:]

        def four(y: int, x: int) -> list[Floats]:
            """The pixels at this offset, turned by right angles."""
            offsets = np.add([(y, x), (-y, -x), (x, -y), (-x, y)], REACH)
            return [padded[..., i : i + rows, j : j + columns] for i, j in offsets]

        def middle_two(y: int, x: int) -> tuple[Floats, Floats]:
            a, b, c, d = four(y, x)
            low = np.maximum(np.minimum(a, b), np.minimum(c, d))
            return low, np.minimum(np.maximum(a, b), np.maximum(c, d))

        pairs = middle_two(0, 1), middle_two(1, 1), middle_two(2, 2)
        self.expected, diagonal, ground = ((one + other) / 2 for one, other in pairs)
        self.excess = image - self.expected
        sign = np.sign(self.excess)
        self.lift = sign * (self.expected - ground)
        """How far the nearest pixels go along with it."""
        # Amid fine texture, or where the model has too little noise, a pixel must stand out more.
        size = np.nan_to_num(abs(self.excess), posinf=0)
        usual = ndimage.uniform_filter(size, _AROUND, axes=(-2, -1)) - size / _AROUND**2
        self._sd = np.maximum(np.sqrt(camera.variance(self.expected)), usual)
        lift = np.maximum(self.lift, sign * (diagonal - ground)) - _LIFT_NOISE * self._sd
        edge = abs(pairs[0][0] - self.expected)  # On an edge, two neighbours are like the pixel.
        self._unexplained = abs(self.excess) - edge - _SHARPEST * np.maximum(lift, 0)
        self._gain, self._nearest = camera.gain, four(0, 1)

    def mean_lift(self, found: NDArray[np.bool_]) -> Floats:
        """The `lift` of these by the mean, which also sees a spot that spills to one side only."""
        mean = np.mean([side[found] for side in self._nearest], axis=0)
        return self.lift[found] + np.sign(self.excess[found]) * (mean - self.expected[found])

    def beyond(self, limit: float) -> NDArray[np.bool_]:
        """The outliers. Missing pixels, and those beside them, are none."""
        pulses = (self.excess > 0) * np.float32(_PULSE_TAIL * limit**2 * self._gain)
        return self._unexplained > limit * self._sd + pulses

    def sharp(self, limit: float) -> NDArray[np.bool_]:
        """The outliers, and the tops of spots that are nearly as sharp."""
        size = abs(self.excess)
        return (size > limit * self._sd) & (self.lift < _SHARP_LIFT * size)


def without_outliers(image: Floats, camera: Camera) -> Floats:
    """The image with each outlier replaced by the median of its four neighbours."""
    with np.errstate(invalid="ignore"):
        around = _Surroundings(image, camera)
        return np.where(around.beyond(camera.outliers), around.expected, image)


def outlier_limit(tiles: Floats, camera: Camera) -> float:
    """The `outliers` of a camera that took these tiles, of shape (tiles, rows, columns)."""
    if min(tiles.shape[1:]) <= 2 * REACH or not camera.sd:
        return 0.0
    around = _Surroundings(tiles, camera)
    sizes = abs(around.excess[abs(around.excess) > 0])
    if not sizes.size or np.median(sizes) > _MOST_ROUGHNESS * camera.sd:
        return 0.0
    is_coarse = sizes.min() > _COARSE_STEP * camera.sd

    def lone(found: NDArray[np.bool_]) -> bool:
        """Whether they leave their neighbours be. The sum shows this better than any one pixel."""
        return bool(around.mean_lift(found).sum() < _MOST_LIFT * abs(around.excess[found]).sum())

    low = around.beyond(_TAIL) & (around.excess < 0)
    hot = around.beyond(HOT)
    # In a tail, most are only just out. Dead pixels are far out.
    has_tail = low.sum() > max(_TAIL_SHARE * low.size, 2 * _FEWEST, 2 * (hot & low).sum())
    if has_tail and not is_coarse and lone(low):
        return NOISY
    blatant = around.beyond(_BLATANT)
    if blatant.any() and lone(around.sharp(_BLATANT)):
        return HOT
    return HOT if hot.sum() >= _FEWEST and lone(around.sharp(HOT)) else 0.0
