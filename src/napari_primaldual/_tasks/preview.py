"""What a live preview needs of the tasks: their parameters without a solve, and warm starts.

Both travel as the `callback`, so that the public calls need no keyword for them.
"""

from collections.abc import Callable
from typing import Any

from .._solver.batch import Callback
from .._solver.report import Progress
from .job import Job


class Preview:
    """A callback that also keeps the last state, from which the next call with it starts."""

    def __init__(self) -> None:
        self.callback: Callback | None = None
        self.states: dict[int, dict[Any, Any]] = {}
        self.learned: Any = None
        """That of the whole image's job."""

    def __call__(self, progress: Progress) -> None:
        if self.callback:
            self.callback(progress)


class Survey(Preview):
    """A callback that ends the call once its parameters are resolved."""


class Surveyed(Exception):  # noqa: N818 (it is an answer, not a fault)
    def __init__(self, job: Job) -> None:
        self.job = job


def survey(function: Callable[..., Any], *inputs: Any, **keywords: Any) -> Job:
    """The job that a call would carry out. Finding it reads no more than a bounded sample."""
    try:
        function(*inputs, **keywords, callback=Survey())
    except Surveyed as answer:
        return answer.job
    raise AssertionError(f"{function.__name__} did not go through the driver.")
