"""Joins the pieces that belong to one object, by their shape and by the image between them."""

from typing import NamedTuple

import numpy as np

from ...._convex.arrays import Array, Floats, Integers, Spacing
from . import defaults
from .basins import followed_to_the_end
from .regions import Contacts, Regions, greatest


class Evidence(NamedTuple):
    """For each contact, what speaks for two objects. None depends on the exposure."""

    neck: Floats
    """How much shallower the contact is than the shallower region, from 0 to 1."""
    misfit: Floats
    """How much less like an ellipsoid the union is than the two regions."""
    valley: Floats
    """How much darker the contact is than the darker region."""
    step: Floats
    """How much the two differ in brightness."""
    small: Floats
    """log(width of the smaller region / that of a small object), where that is negative."""
    large: Floats
    """log(width of the union / diameter), within limits."""

    @classmethod
    def of(
        cls, regions: Regions, contacts: Contacts, diameter: float, spacing: Spacing
    ) -> "Evidence":
        count = len(contacts.pairs)
        a, b = (regions.taken(rows) for rows in contacts.pairs.T)
        union = regions.taken(contacts.pairs.ravel()).merged(np.arange(2 * count) // 2, count)
        mean_a, mean_b, mean = (one.brightness / one.size for one in (a, b, union))
        narrower = np.minimum(a.width(spacing), b.width(spacing))
        return cls(
            neck=np.maximum(1 - contacts.depth / np.minimum(a.depth, b.depth), 0),
            misfit=union.misfit() - (a.size * a.misfit() + b.size * b.misfit()) / union.size,
            valley=(np.minimum(mean_a, mean_b) - contacts.brightness / contacts.faces) / mean,
            step=np.abs(mean_a - mean_b) / (mean_a + mean_b),
            small=np.minimum(np.log(narrower / (defaults.SMALL_WIDTH * diameter)), 0),
            large=np.log(np.clip(union.width(spacing) / diameter, 1, defaults.LARGE_WIDTH)),
        )

    def odds_of_two(self, edges: float) -> Floats:
        """The log-odds that the regions are different objects. `edges` weighs the image."""
        by_shape = defaults.NECK * self.neck + defaults.MISFIT * self.misfit
        by_image = defaults.VALLEY * self.valley + defaults.STEP * self.step
        by_size = defaults.SMALL * self.small + defaults.LARGE * self.large
        return defaults.BIAS + by_shape + edges * by_image + by_size


def objects_of(
    regions: Regions,
    contacts: Contacts,
    dots: Integers,
    diameter: float,
    edges: float,
    spacing: Spacing,
) -> Integers:
    """The number of each region's object. `dots` has the number of the dot on each, or 0.

    In each round, a region joins the neighbour that it most likely belongs to, if that one is the
    larger. So a crumb between two objects joins one of them, and does not tie them together.
    """
    result = np.arange(len(dots))
    # Regions under one dot are one object from the start.
    groups = np.unique(np.where(dots > 0, -dots, result), return_inverse=True)[1]
    limits = list(defaults.JOINING_LIMITS)
    while limits and len(result):
        count = int(groups.max()) + 1
        result, dots = groups[result], greatest(groups, dots, count)
        regions = regions.merged(groups, count)
        contacts = contacts._replace(pairs=groups[contacts.pairs]).gathered()
        odds = Evidence.of(regions, contacts, diameter, spacing).odds_of_two(edges)
        allowed = (odds < limits[0]) & (dots[contacts.pairs] == 0).any(1)
        joined = _joined(regions.size, dots > 0, contacts.pairs[allowed], odds[allowed])
        if not allowed.any():
            del limits[0]
        groups = np.unique(joined, return_inverse=True)[1]
    return result


def _joined(size: Floats, dotted: Array, pairs: Integers, odds: Floats) -> Integers:
    """The region that each one ends in. One with a dot joins none, so no two dots are joined."""
    ordered = pairs[np.argsort(odds, kind="stable")]
    choosers, first = np.unique(ordered.ravel(), return_index=True)
    chosen = ordered[:, ::-1].ravel()[first]
    rank = np.argsort(np.lexsort((size, dotted)))
    moves = rank[chosen] > rank[choosers]
    following = np.arange(len(size))
    following[choosers[moves]] = chosen[moves]
    return followed_to_the_end(following)
