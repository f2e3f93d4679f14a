"""Tiles that an image's shape alone decides, so that any chunk or preview gets the same values."""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from threading import Lock

from ..._convex.arrays import Array, Shape, ceil_div
from ..._solver.window import Window

_KEPT_BYTES = 2**26
"""So much of the latest tiles is kept, for the next chunk or the next move of a slider."""


def even_tiles(space: Shape, sides: Sequence[int]) -> Iterator[Window]:
    """Tiles of equal size, with about these sides."""
    lengths = zip(space, sides, strict=True)
    return Window.whole(space).tiles([ceil_div(n, max(round(n / side), 1)) for n, side in lengths])


class Recent:
    """The tiles that were made last. Threads share it, and another process starts with none."""

    def __init__(self) -> None:
        self._tiles: OrderedDict[object, Array] = OrderedDict()
        self._lock = Lock()

    def __reduce__(self) -> tuple[type["Recent"], tuple[()]]:
        return Recent, ()

    def get(self, key: object, make: Callable[[], Array]) -> Array:
        with self._lock:
            tile = self._tiles.pop(key, None)
        tile = make() if tile is None else tile
        with self._lock:
            self._tiles[key] = tile
            while sum(kept.nbytes for kept in self._tiles.values()) > _KEPT_BYTES:
                self._tiles.popitem(last=False)
        return tile
