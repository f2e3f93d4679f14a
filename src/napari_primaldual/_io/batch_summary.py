"""What became of the files of a batch."""

from dataclasses import dataclass, field
from pathlib import Path


def explain(error: BaseException) -> str:
    """One line for a user. Our own errors are sentences; another's needs its kind to make sense."""
    text = " ".join(str(error).split())
    if isinstance(error, MemoryError) and "Raise memory" not in text:
        return f"There is not enough memory. Set a lower memory limit, to work in chunks. {text}"
    plain = isinstance(error, ValueError | TypeError | OSError | MemoryError | RuntimeError)
    return text if plain and text else f"{type(error).__name__}: {text}"


@dataclass
class Summary:
    """What became of each file of a batch. One that failed has its cause."""

    done: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    failed: dict[Path, str] = field(default_factory=dict)
    notes: dict[Path, list[str]] = field(default_factory=dict)
    """What had to be assumed about a file."""
    reports: dict[Path, list[str]] = field(default_factory=dict)
    """How each of its solves went."""
    remarks: list[str] = field(default_factory=list)
    """What must be known of the batch as a whole."""

    @property
    def counts(self) -> str:
        done, skipped, failed = map(len, (self.done, self.skipped, self.failed))
        return f"{done} done, {skipped} skipped as finished, {failed} failed."

    def __str__(self) -> str:
        return "\n".join(
            [self.counts, *(f"{path.name}: {cause}" for path, cause in self.failed.items())]
        )

    def listing(self) -> list[str]:
        """A line for each file with what became of it and its notes. Failures come first."""
        fates = {path: f"failed. {cause}" for path, cause in self.failed.items()}
        fates |= dict.fromkeys(self.done, "done.") | dict.fromkeys(self.skipped, "skipped.")
        lines = (
            [f"{path.name}: {fate}", *self.notes.get(path, ())] for path, fate in fates.items()
        )
        return [*self.remarks, *map(" ".join, lines)]
