"""What a denoising problem reads: the input without its faults, or a mean of its frames."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ..._convex.arrays import Array, Field, Shape, Values
from ..._inputs.derived import Excerpt
from ..._inputs.stack import Part, Stack
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from .movie import Movie


@dataclass(frozen=True)
class Source:
    """That of a whole image. A preview reads a part of it, and so sees what a run will."""

    stack: Stack
    movie: Movie | None = None
    notes: tuple[str, ...] = ()
    corner: Mapping[str, int] = field(default_factory=dict)
    """Where in the whole image the part starts."""

    def part(self, corner: Mapping[str, int], shape: Shape) -> "Source":
        stack = Excerpt(self.stack, corner, shape).as_stack()
        return replace(self, stack=stack, corner=dict(corner))

    def frames(self, work: Workspace, place: Mapping[str, int], order: str) -> tuple[Field, Values]:
        """One problem's frames, and how many of the camera's frames each pixel is worth."""
        part = Part(self.stack, place, order)
        space = work.space_of(part)
        if self.movie is None:
            return work.build(lambda window: window.read(part), space), 1.0
        movie, backend, tick = self.movie, work.backend, work.ticker()
        frame, channel = (place.get(a, 0) + self.corner.get(a, 0) for a in "TC")
        corner = tuple(self.corner.get(a, 0) for a in movie.stack.space)
        whole = movie.stack.shape(movie.stack.space)

        def make(window: Window) -> tuple[Array, Array]:
            there = window.part_of(Window(corner, whole, whole))
            both = movie.averaged(frame, channel, there, backend, tick)
            return both[:1], both[1]

        return work.build(make, space)
