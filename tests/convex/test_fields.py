import gc
import weakref

import numpy as np

from napari_primaldual._convex.fields import map_fields


def test_what_a_change_holds_is_freed_without_the_cycle_collector():
    """On a GPU that is the memory of a chunk's uploads."""
    held = np.ones(3)
    alive = weakref.ref(held)
    gc.disable()
    try:
        (changed,) = map_fields(held.__add__, [np.ones(3)])
        del held
        assert alive() is None
    finally:
        gc.enable()
    assert changed.tolist() == [2, 2, 2]
