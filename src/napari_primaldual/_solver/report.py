"""What the solver tells of its work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple


class Cancelled(Exception):  # noqa: N818 (it is a request, not a fault)
    """Raise this in a `callback` to abandon the call, which then raises it too."""


class Stopped(Exception):  # noqa: N818
    """Raise this in a `callback` to end the iterations early, and have the result as it stands."""


@dataclass(frozen=True)
class Check:
    """One look at an iterate."""

    iteration: int
    energy: float
    accuracy: float
    """What is compared with `tol`: the gap or the residual, relative to the intensity range."""
    measure: Literal["gap", "residual"]


@dataclass(frozen=True)
class Progress:
    """What a `callback` receives."""

    fraction: float
    """An estimate of the share of the work that is done, from 0 to 1. It never falls."""
    check: Check | None
    """The latest check, of whichever frame or channel made it. None between checks."""


class Outcome(NamedTuple):
    """How one independent problem was solved."""

    algorithm: str
    backend: str
    stop_reason: str
    history: tuple[Check, ...]


@dataclass(frozen=True)
class Report:
    """How a result was reached."""

    parameters: Mapping[str, Any]
    """The model's keywords as resolved. Passing them again gives the same result."""
    algorithm: str
    """Several are joined by "+" where frames or channels needed different ones."""
    backend: str
    iterations: int
    """The most that any frame or channel took."""
    stop_reason: str
    """Either "converged", "max_iter", or "stopped" by the callback."""
    history: tuple[Check, ...] = field(repr=False)
    """The checks of the frame or channel that took longest."""
    n_chunks: int = 1
    """Into how many chunks each frame or channel was cut."""
    n_missing: int = 0
    """How many values were NaN, infinite or masked, and were filled in."""
    notes: tuple[str, ...] = ()
    """What was measured, assumed or changed on the way, in plain words."""
    backend_reason: str = ""
    """Why `backend="auto"` chose what it did."""

    @property
    def converged(self) -> bool:
        return self.stop_reason == "converged"

    def __str__(self) -> str:
        text = f"Converged after {self.iterations} iterations."
        if self.stop_reason == "stopped":
            text = f"Stopped on request after {self.iterations} iterations, before convergence."
        elif not self.converged:
            text = (
                f"Not converged: stopped at the limit of {self.iterations} iterations, with an "
                f"accuracy of {self.history[-1].accuracy:.2g}. Raise the limit (max_iter)."
            )
        if self.n_missing:
            text += f" Missing values filled in: {self.n_missing}."
        return " ".join([text, *self.notes])


def summarize(outcomes: Sequence[Outcome], parameters: Mapping[str, Any], **more: Any) -> Report:
    if not outcomes:  # There was nothing to solve.
        return Report(parameters, "none", "none", 0, "converged", (), **more)
    order = ("converged", "max_iter", "stopped")
    worst = max(outcomes[::-1], key=lambda o: (order.index(o.stop_reason), o.history[-1].iteration))
    return Report(
        parameters=parameters,
        algorithm="+".join(sorted({outcome.algorithm for outcome in outcomes})),
        backend=worst.backend,
        iterations=worst.history[-1].iteration,
        stop_reason=worst.stop_reason,
        history=worst.history,
        **more,
    )
