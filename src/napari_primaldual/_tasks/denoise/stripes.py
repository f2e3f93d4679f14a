"""`stripes`: an unknown s beside the image, which changes slowly along one direction. It minimises

    Σ |∂across (g − s)|  +  λ Σ |∂along s|  +  μ · size(s)

on each plane g, binned along the stripes. Offsets are added to the image, and their size is
½ Σ s² in units of the noise. Shadows multiply it, so there g is the logarithm; they are rare and
only darken, so s ≤ 0 and its size is Σ |s|. The absolute differences spare the specimen's edges.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import radians, sqrt, tan
from typing import Literal, TypeAlias

import numpy as np
from scipy import ndimage

from ..._backends.dispatch import Backend, BackendName
from ..._convex.arrays import Floats
from ..._convex.operators.gradient import Gradient
from ..._convex.problem import Block, Saddle
from ..._convex.terms.base import Bounded
from ..._convex.terms.distances import AbsoluteDistance, SquaredDistance
from ..._estimation.camera import estimate_camera, sample_places
from ..._estimation.tiles import read_tiles, tile_places, tile_sides
from ..._inputs.camera import Camera
from ..._inputs.derived import PlaneWise, Rectangle
from ..._inputs.stack import Stack
from ..._solver.iterate import Settings
from ..._solver.stopping import Stopping
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults
from .fixed_tiles import Recent, even_tiles

Stripes: TypeAlias = Literal["rows", "columns"] | float | None
_ANGLES = {"rows": 0.0, "columns": 90.0}
_SAMPLE_PIXELS = 2**18
_DEEPEST = 2.5
"""The logarithm of the most that a shadow is brightened by. Deeper ones hold only noise."""


@dataclass(frozen=True)
class _Lines:
    """The stripes of a plane, as the rows of a binned and sheared copy of it."""

    shape: tuple[int, ...]
    angle: float
    """In degrees from the rows, anticlockwise as the image is shown."""

    def places(self, part: Window) -> tuple[Floats, Floats]:
        """Where the pixels of a part lie in that copy: across the stripes, and along them."""
        (across, along), length = np.ogrid[part.slices], self.shape[1]
        angle = (self.angle + 45) % 180 - 45
        if angle > 45:
            across, along, length, angle = along, across, self.shape[0], 90 - angle
        slope = tan(radians(angle))
        across = across + slope * along - min(slope * (length - 1), 0)
        bins = max(length // defaults.STRIPE_BIN, 1)
        across, along = np.broadcast_arrays(across, (along + 0.5) * (bins / length) - 0.5)
        return across, along

    def binned(self, plane: Floats) -> Floats:
        """The copy, with NaN where the plane has too few pixels."""
        across, along = self.places(Window.whole(self.shape))
        rows, columns = int(across.max()) + 2, round(along.max()) + 1
        first = across.astype(int)
        index = (first * columns + along.round().astype(int)).ravel()
        known = np.isfinite(plane).ravel()
        values, later = np.where(known, plane.ravel(), 0), (across - first).ravel()
        sums, counts = (
            np.bincount(index, (1 - later) * what, rows * columns)
            + np.bincount(index + columns, later * what, rows * columns)
            for what in (values, known)
        )
        enough = counts >= max(counts.max() / 3, 0.5)
        return (sums / np.where(enough, counts, np.nan)).reshape(rows, columns)

    def spread(self, binned: Floats, part: Window) -> Floats:
        """A field on the copy's grid, at the pixels of a part."""
        return ndimage.map_coordinates(binned, self.places(part), order=1, mode="nearest")


@dataclass(frozen=True)
class _Kind:
    """Offsets, or shadows that darken the light above the level `dark`."""

    camera: Camera
    is_shadow: bool

    @property
    def dark(self) -> float:
        """That of no light, at which the camera's line of variances reaches zero."""
        camera = self.camera
        dark = camera.offset - max(camera.read_noise**2 / (camera.gain or np.inf), camera.sd)
        return max(dark, 0.0) if camera.offset > camera.sd else camera.offset - camera.sd

    def scaled(self, plane: Floats) -> Floats:
        """The g of the energy, whose noise is about one before the binning."""
        camera = self.camera
        if not self.is_shadow:
            return (plane - camera.offset) / camera.sd
        light = np.maximum(plane - self.dark, camera.sd / 2) / (camera.level - self.dark)
        return np.log(light) * self._unit

    @property
    def _unit(self) -> float:
        return (self.camera.level - self.dark) / self.camera.sd

    def without(self, plane: Floats, stripes: Floats) -> Floats:
        if not self.is_shadow:
            return plane - stripes * self.camera.sd
        return self.dark + (plane - self.dark) * np.exp(-stripes / self._unit)

    def solve(self, plane: Floats, lines: _Lines, backend: Backend) -> Floats:
        """s, on the grid of the binned copy."""
        g = lines.binned(self.scaled(plane))
        steps = np.diff(g, axis=0, append=np.nan)
        target = np.stack([np.nan_to_num(steps), np.zeros(g.shape)]).astype(np.float32)
        weight = np.stack([np.isfinite(steps), np.full(g.shape, defaults.STRIPE_STIFFNESS)])
        gradient = Gradient((1.0, 1.0))
        problem = Saddle(
            g=Bounded(AbsoluteDistance(0.0, defaults.SHADOW_COST), -_DEEPEST * self._unit, 0.0)
            if self.is_shadow
            else SquaredDistance(0.0, defaults.OFFSET_COST),
            blocks=(Block(AbsoluteDistance(target, weight.astype(np.float32)), gradient),),
            start=np.zeros(g.shape, np.float32),
            dual_shapes=(target.shape,),
            ndim=2,
            norm=gradient.norm,
            scale=1.0,
            dual_scale=1.0,
        )
        settings = Settings(Stopping(0.0, defaults.STRIPE_ITERATIONS), "basic", backend)
        return Workspace(2, settings).minimize(problem).x


@dataclass(frozen=True)
class _Destriped(PlaneWise):
    angle: float
    kinds: Sequence[_Kind]
    """That of each channel."""
    backend: Backend
    _recent: Recent = field(default_factory=Recent, repr=False, compare=False)

    def plane(self, at: Mapping[str, int], part: Rectangle) -> Floats:
        kind, space = self.kinds[at.get("C", 0)], self.stack.shape(self.stack.space[-2:])
        given = self.source(at, part)[0]
        if not kind.camera.sd:
            return given
        window = Window((part[0].start, part[1].start), (part[0].stop, part[1].stop), space)
        total, weights = np.zeros((2, *window.shape), np.float32)
        fade = defaults.STRIPE_MARGIN // 4
        for tile in even_tiles(space, [defaults.STRIPE_TILE] * 2):
            if (shared := tile.grown(fade).overlap(window)) is None:
                continue
            outer = tile.grown(defaults.STRIPE_MARGIN)
            lines = _Lines(outer.shape, self.angle)
            stripes = self._recent.get((*at.values(), tile), partial(self._solve, at, outer))
            rows, columns = (
                np.minimum(np.minimum(i - start, stop - 1 - i) + fade + 0.5, 2 * fade)
                for i, start, stop in zip(
                    np.ogrid[shared.slices], tile.starts, tile.stops, strict=True
                )
            )
            starts, stops = np.subtract([shared.starts, shared.stops], outer.starts)
            within = Window.clipped(starts, stops, outer.shape)
            total[shared.within(window)] += rows * columns * lines.spread(stripes, within)
            weights[shared.within(window)] += rows * columns
        return kind.without(given, total / weights)

    def _solve(self, at: Mapping[str, int], outer: Window) -> Floats:
        rows, columns = outer.slices
        plane = self.source(at, (rows, columns))[0]
        return self.kinds[at.get("C", 0)].solve(
            plane, _Lines(outer.shape, self.angle), self.backend
        )


def without_stripes(stack: Stack, stripes: Stripes, asked: BackendName) -> tuple[Stack, list[str]]:
    """The stack less its stripes, which is worked out where it is read, and what to say of that."""
    if stripes is None:
        return stack, []
    if min(stack.shape(stack.space[-2:])) < 2:
        raise ValueError("stripes needs an image with rows and columns, but this is one line.")
    angle = _ANGLES[stripes] if isinstance(stripes, str) else stripes
    backend = Backend.choose(asked, pixels=0)  # The binned planes are small.
    kinds = [_kind_of(stack, c, angle) for c in range(stack.length("C"))]
    what = " and ".join(sorted({"shadows" if kind.is_shadow else "offsets" for kind in kinds}))
    way = f"along the {stripes}" if isinstance(stripes, str) else f"at {stripes:g} degrees"
    note = f"Stripes {way} were removed as {what}, and with them any long line that runs so."
    return _Destriped(stack, angle, kinds, backend).as_stack(), [note]


def _kind_of(stack: Stack, channel: int, angle: float) -> _Kind:
    """Shadows have passed the optics and are soft, whereas offsets jump from line to line.

    The specimen is soft too, and taking it for shadows would brighten its dark parts. So in doubt
    they are offsets, whose removal keeps the mean.
    """
    plane = stack.space[-2:]
    sides = tile_sides(stack, plane, _SAMPLE_PIXELS // 4)
    tiles = read_tiles(stack, tile_places(stack, channel, sides, _SAMPLE_PIXELS), plane)
    binned = np.array([_Lines(tile.shape, angle).binned(tile) for tile in tiles])
    # What the two halves of a line have in common is its stripe.
    steps = np.nan_to_num(np.diff(binned, axis=1))
    first, second = (half.sum(axis=2) for half in np.array_split(steps, 2, axis=2))
    goes_on = first[:, 1:] * second[:, :-1] + first[:, :-1] * second[:, 1:]
    is_soft = goes_on.sum() > defaults.CLEARLY_SOFT * sqrt((goes_on**2).sum())
    return _Kind(estimate_camera(stack, channel), bool(is_soft) and _run_straight(steps))


def _run_straight(steps: Floats) -> bool:
    """Whether the halves of a line step alike, clearly more than those of different lines do."""
    signs = np.sign(steps)
    signs -= signs.mean(axis=1, keepdims=True)
    first, second = (half.sum(axis=2) for half in np.array_split(signs, 2, axis=2))
    apart = range(defaults.OTHER_LINE, first.shape[1] - defaults.OTHER_LINE + 1)
    by_chance = [np.mean(first * np.roll(second, lines, axis=1)) for lines in apart]
    if len(by_chance) < 2:
        return False
    return bool(np.mean(first * second) > defaults.CLEARLY_STRAIGHT * np.std(by_chance))


def stripe_hints(stack: Stack) -> list[str]:
    """A remark, if the lines of a sample have offsets that are not noise and not the specimen."""
    plane = stack.space[-2:]
    if min(stack.shape(plane)) < defaults.SHORTEST_STRIPE:
        return []
    found = set()
    for channel in range(stack.length("C")):
        tiles = read_tiles(stack, sample_places(stack, channel)[::3], plane)
        for way, lines in (("rows", tiles), ("columns", tiles.swapaxes(1, 2))):
            # No optics pass a fourth difference, and its sign does not mind a bright specimen.
            signs = np.sign(np.nan_to_num(np.diff(lines, 4, axis=1)))
            first, second = (half.mean(axis=2) for half in np.array_split(signs, 2, axis=2))
            if np.mean(first * second) > defaults.STRIPED_SHARE:
                found.add(way)
    return [
        f"There seem to be stripes along the {way}, which stripes={way!r} would remove."
        for way in sorted(found)
        if len(found) == 1
    ]
