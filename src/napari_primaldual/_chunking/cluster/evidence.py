"""What a worker has to find, to prove that it sees the same input as the client."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._convex.arrays import Floats, ceil_div
from ..._inputs.stack import Stack

_MOST_FILES = 16
"""Of an input in many files, so many are looked for, evenly spread."""
_PATCH_SIDE = 16
_AGREEMENT = 1e-3
"""Of a patch's greatest value. A lazy array may round otherwise on another processor."""


@dataclass(frozen=True)
class Evidence:
    """Some files and some pixels. Zarr reads a folder that is not there as zeros, so both count."""

    sizes: dict[Path, int | None]
    """Of each file, or None for a folder."""
    patches: Sequence[tuple[Stack, Floats]] = ()

    @classmethod
    def of(cls, files: Sequence[Path], stacks: Iterable[Stack] = ()) -> "Evidence":
        """As this process sees them."""
        some = files[:: max(1, ceil_div(len(files), _MOST_FILES))]
        sizes = {path.absolute(): _size(path) for path in some if path.exists()}
        return cls(sizes, [(stack, _patch(stack)) for stack in stacks])

    def check(self) -> None:
        """Raise an error unless this process sees the same."""
        for path, size in self.sizes.items():
            if _size(path) != size:
                raise OSError(f"{path} has another size there")
        for stack, wanted in self.patches:
            scale = np.abs(wanted[np.isfinite(wanted)]).max(initial=0)
            if not np.allclose(_patch(stack), wanted, 0, _AGREEMENT * scale, equal_nan=True):
                raise OSError("it reads other pixels")


def _size(path: Path) -> int | None:
    return None if path.is_dir() else path.stat().st_size


def _patch(stack: Stack) -> Floats:
    """A square in the middle of the middle plane."""
    middles = {axis: stack.length(axis) // 2 for axis in stack.axes}
    place = {a: slice(i, i + (_PATCH_SIDE if a in "YX" else 1)) for a, i in middles.items()}
    return np.array(stack.read(place, stack.axes))
