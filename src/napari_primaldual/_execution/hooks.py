"""What viewers and commands need of the tasks: a look at the job, and warm starts.

These travel as the `callback`, so that the public calls need no keyword for them.
"""

from collections.abc import Callable

from .._solver.parallel import Callback
from .._solver.report import Progress
from .._solver.workspace import WarmStarts
from .job import Job


class JobObserver:
    """A callback that is also shown the job before it starts, and may refuse it."""

    job: Job

    def __init__(
        self, callback: Callback | None = None, check: Callable[[Job], None] | None = None
    ) -> None:
        self.callback, self._check = callback, check

    def __call__(self, progress: Progress) -> None:
        if self.callback:
            self.callback(progress)

    def see(self, job: Job) -> None:
        """Called once, before the job is solved."""
        self.job = job
        if self._check:
            self._check(job)


class Preview(JobObserver):
    """An observer that keeps the last state, from which the next call with it starts."""

    def __init__(self) -> None:
        super().__init__()
        self.states: dict[int, WarmStarts] = {}
        """Those of each independent problem."""
        self.learned: object = None
        """That of the whole image's job."""
        self.corner: dict[str, int] = {}
        """Where in the whole image the part that is solved starts, by axis."""


class _SurveyedError(Exception):
    pass


def survey(call: Callable[[JobObserver], object]) -> Job:
    """The job that a call with this callback would carry out. Finding it reads a bounded sample."""

    def refuse(job: Job) -> None:
        raise _SurveyedError

    observer = JobObserver(check=refuse)
    try:
        call(observer)
    except _SurveyedError:
        return observer.job
    raise AssertionError("The call did not go through `execute`.")
