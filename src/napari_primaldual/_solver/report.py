"""What the solver tells of its work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

StopReason: TypeAlias = Literal["prepared", "converged", "early", "max_iter", "stopped"]
"""Why a solve ended. A report gives the last of these that any of its solves has, and so never
"prepared", which marks a solve that only gave the start of another."""


class Cancelled(Exception):  # noqa: N818 (it is a request, not a fault)
    """Raise this in a `callback` to abandon the call, which then raises it too."""


class Stopped(Exception):  # noqa: N818
    """Raise this in a `callback` to end the iterations early, and have the result as it stands."""


NO_CLASSES = "The intensities do not fall into separate classes"
"""The start of a note that a batch's page looks for."""
ABOVE_THE_IMAGE = "is above most of the image"
"""The words by which it knows the note on a background that is too high."""
NOT_CONVERGED = "Not converged"
"""How the text of a report begins if a solve reached its limit."""


@dataclass(frozen=True)
class Check:
    """One look at an iterate."""

    iteration: int
    energy: float
    accuracy: float
    """What is compared with `tol`. It covers the `measure`, and the distance to the minimiser."""
    measure: Literal["gap", "residual"]
    """How the nearness to a saddle point was measured."""


@dataclass(frozen=True)
class Progress:
    """What a `callback` receives."""

    fraction: float
    """An estimate of the share of the work that is done, from 0 to 1. It never falls."""
    check: Check | None
    """The latest check, of whichever frame or channel made it. None between checks."""


class Outcome(NamedTuple):
    """How one solve went."""

    algorithm: str
    backend: str
    stop_reason: StopReason
    history: tuple[Check, ...]

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration


@dataclass(frozen=True)
class Report:
    """How a result was reached."""

    parameters: Mapping[str, Any]
    """The model's keywords as resolved. Passing them again gives the same result."""
    algorithm: str
    """Several are joined by "+" where frames or channels needed different ones."""
    backend: str
    """What did the arithmetic: "cpu", "cupy" or "numpy"."""
    iterations: int
    """The most that any frame or channel took, over all its pyramid levels, warps and holes."""
    stop_reason: str
    """Either "converged", "early" on purpose, "max_iter", or "stopped" by the callback."""
    history: tuple[Check, ...] = field(repr=False)
    """The checks of the longest solve that ended for that reason."""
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
        """Whether the result has settled, which is not so after stopping early on purpose."""
        return self.stop_reason == "converged"

    def __str__(self) -> str:
        sentences = [self._ending()]
        if self.n_missing:
            sentences.append(f"Missing values filled in: {self.n_missing}.")
        return " ".join([*sentences, *self.notes])

    def _ending(self) -> str:
        taken = f"{self.iterations} iteration{'s' * (self.iterations != 1)}"
        if self.converged:
            return f"Converged after {taken}."
        if self.stop_reason == "early":
            return f"Stopped early on purpose, after {taken}."
        if self.stop_reason == "stopped":
            return f"Stopped on request after {taken}, before convergence."
        last, tol = self.history[-1], self.parameters.get("tol")
        if not tol:
            return f"Ran all {self.iterations} iterations, with no test of convergence."
        ending = f"{NOT_CONVERGED}: stopped at the limit of {last.iteration} iterations"
        if self.history[-2:-1] and self.history[-2].accuracy == last.accuracy:
            return f"{ending}, and no longer improving."
        return (
            f"{ending}, with a measure of error of {last.accuracy:.2g} that should be under "
            f"{tol:g}. Raise the limit (max_iter)."
        )


def summarize(
    parts: Sequence[Sequence[Outcome]],
    parameters: Mapping[str, object],
    *,
    n_chunks: int = 1,
    n_missing: int = 0,
    notes: tuple[str, ...] = (),
    backend_reason: str = "",
) -> Report:
    """The report of a call, from the solves of each of its independent problems."""
    outcomes = [outcome for part in parts for outcome in part]
    report = Report(
        parameters, "none", "none", 0, "converged", (), n_chunks, n_missing, notes, backend_reason
    )
    if not outcomes:  # There was nothing to solve.
        return report
    ranks = get_args(StopReason)
    worst = max(outcomes[::-1], key=lambda o: (ranks.index(o.stop_reason), o.iterations))
    return replace(
        report,
        algorithm="+".join(sorted({outcome.algorithm for outcome in outcomes})),
        backend=worst.backend,
        iterations=max(sum(outcome.iterations for outcome in part) for part in parts),
        stop_reason=worst.stop_reason,
        history=worst.history,
    )
