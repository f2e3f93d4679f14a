"""How long a run has yet to go, from the pace of its progress."""

_LEAST_SECONDS = 1.5
"""The pace over a shorter time says too little."""


class TimeLeft:
    """The clock starts at the first progress, so reading and compiling do not set the pace."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None

    def told(self, fraction: float, now: float) -> str:
        """A sentence, or none while it cannot be said. `now` is in seconds."""
        if self._first is None and fraction > 0:
            self._first = fraction, now
        start, then = self._first or (fraction, now)
        if now - then < _LEAST_SECONDS or not start < fraction < 1:
            return ""
        return f"About {_rounded((now - then) * (1 - fraction) / (fraction - start))} left."


def _rounded(seconds: float) -> str:
    """No more exactly than it is known."""
    if seconds < 55:
        return f"{max(5 * round(seconds / 5), 5)} s"
    if seconds < 90 * 60:
        return f"{round(seconds / 60)} min"
    return f"{round(seconds / 1800) / 2:g} h"
