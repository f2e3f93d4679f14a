"""The samples as arrays, for trying the Python interface."""

from collections.abc import Callable
from functools import cache

from .._convex.arrays import Array
from . import scenes

_SCENES: dict[str, Callable[[], Array]] = {
    "cell": scenes.noisy_cell,
    "nuclei": lambda: scenes.painted_nuclei()[0],
    "strokes": lambda: scenes.painted_nuclei()[1],
    "movie": scenes.moving_cells,
    "fibres": lambda: scenes.blurred_fibres()[0],
    "beads": scenes.blurred_beads,
}


def sample(name: str) -> Array:
    """Give one of the plugin's sample images, whose noise, blur and motion are simulated.

    Parameters
    ----------
    name
        "cell" is a noisy picture of one cell. "nuclei" is a field of nuclei, and "strokes" holds
        labels for it: 1 on the background and 2 in three nuclei. "movie" has 12 frames of those
        nuclei, which drift and swirl, at 30 s a frame and 0.4 µm a pixel. "fibres" and "beads" are
        stacks from one confocal microscope, with voxels of 0.25 × 0.1 × 0.1 µm.

    Returns
    -------
    array
        A NumPy array of your own, with the axes YX, TYX or ZYX. Nothing is downloaded.

    Examples
    --------
    >>> import napari_primaldual as npd
    >>> npd.sample("movie").shape
    (12, 256, 256)
    """
    if not isinstance(name, str) or name not in _SCENES:
        raise ValueError(f"There is no sample {name!r}. Choose one of {', '.join(_SCENES)}.")
    return _drawn(name).copy()


@cache
def _drawn(name: str) -> Array:
    return _SCENES[name]()
