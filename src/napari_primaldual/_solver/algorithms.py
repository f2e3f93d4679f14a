"""What each algorithm needs of a problem, and the refusal of one that does not fit."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import Literal, TypeAlias

from .._convex.operators.gradient import Gradient
from .._convex.problem import Saddle

Algorithm: TypeAlias = Literal[
    "auto", "basic", "accelerated", "linear", "restarted", "arrow-hurwicz", "fista", "admm"
]


class Trait(Enum):
    """Something that a problem min F(Kx) + G(x) may have."""

    STRONGLY_CONVEX_G = auto()
    SMOOTH_F = auto()
    K_IS_GRADIENT = auto()


Obstacles: TypeAlias = Mapping[Trait, str]
"""The traits that a problem lacks, each with the keyword that is the cause."""

_GAUSSIAN = "a Gaussian data term with no missing pixels and no blur"
_STRONG_CONVEXITY = {Trait.STRONGLY_CONVEX_G: f"a strongly convex G, such as {_GAUSSIAN}"}
_NEEDS: dict[Algorithm, dict[Trait, str]] = {
    "accelerated": _STRONG_CONVEXITY,
    "restarted": _STRONG_CONVEXITY,
    "linear": _STRONG_CONVEXITY | {Trait.SMOOTH_F: "a smooth F, such as Huber's penalty"},
    "fista": {Trait.STRONGLY_CONVEX_G: f"a smooth dual, and so {_GAUSSIAN}"},
    "admm": {Trait.K_IS_GRADIENT: "a gradient as the only operator, for its cosine transform"},
}


def check_algorithm(algorithm: Algorithm, obstacles: Obstacles) -> None:
    """Refuse an algorithm that needs a trait which the problem lacks."""
    for trait, need in _NEEDS.get(algorithm, {}).items():
        if trait in obstacles:
            raise ValueError(
                f"algorithm={algorithm!r} needs {need}, and so does not go with "
                f"{obstacles[trait]}. Use algorithm='auto' or 'basic'."
            )


def obstacles_in(problem: Saddle) -> Obstacles:
    """For what a task cannot know before it has read the pixels, and for a caller's own problem."""
    has = {
        Trait.STRONGLY_CONVEX_G: problem.g.convexity > 0,
        Trait.SMOOTH_F: all(f.conjugate_convexity > 0 for f, _ in problem.blocks),
        Trait.K_IS_GRADIENT: [type(k) for _, k in problem.blocks] == [Gradient],
    }
    return {trait: "this problem" for trait, present in has.items() if not present}
