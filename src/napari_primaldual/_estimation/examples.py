"""The pixels that a classifier learns from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._convex.arrays import Floats, Integers

_LARGEST = float(np.finfo(np.float16).max)


@dataclass(frozen=True, eq=False)
class Examples:
    features: NDArray[np.float16]
    """A row for each feature, and a column for each pixel. Half precision keeps files small."""
    labels: NDArray[np.int64]
    sources: NDArray[np.int64]
    """The number of the painted tile that each is from."""

    @classmethod
    def of(cls, features: Floats, labels: Integers, source: int) -> "Examples":
        halves = np.clip(features, -_LARGEST, _LARGEST).astype(np.float16)
        return cls(halves, labels.astype(np.int64), np.full(len(labels), source, np.int64))

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls(
            np.concatenate([part.features for part in parts], 1),
            np.concatenate([part.labels for part in parts]),
            np.concatenate([part.sources for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, chosen: Integers | NDArray[np.bool_]) -> "Examples":
        return Examples(self.features[:, chosen], self.labels[chosen], self.sources[chosen])


def evenly(groups: Integers, most: int) -> NDArray[np.intp]:
    """The indices of at most so many items, from each group as many as from the others.

    So a short stroke on a new image is not lost among the long ones on the first.
    """
    ranks = np.empty(len(groups), int)
    generator = np.random.default_rng(0)
    for group in np.unique(groups):
        members = groups == group
        ranks[members] = generator.permutation(np.count_nonzero(members))
    return np.sort(np.argsort(ranks, kind="stable")[:most])
