"""What can go wrong with a disk, in words that name the cause and the remedy."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SHORT_WRITE = re.compile(r"\d+ requested and \d+ written")
"""All that NumPy says, with no error number, when a file takes no more."""


class DiskFullError(OSError):
    """A disk, a quota or a limit on the size of files was used up."""


class MissingChunkError(OSError):
    """Pixels that were written to disk are gone or damaged."""

    def __init__(self, file: str | Path) -> None:
        super().__init__(str(file))

    def __str__(self) -> str:
        return (
            f"{self.args[0]} is missing or damaged. Another program may have cleaned up that "
            "folder, or the workers of a cluster may not share it. Put that right, and run again."
        )


@contextmanager
def explaining_full_disk(path: Path, remedy: str = "") -> Iterator[None]:
    """Turn a full disk or quota into an error that says where, and what to do."""
    try:
        yield
    except DiskFullError:
        raise
    except OSError as error:
        if error.errno == errno.EFBIG:
            text = f"{path} is larger than a file may be on its disk. Choose another disk."
        elif error.errno in (errno.ENOSPC, errno.EDQUOT) or _SHORT_WRITE.search(str(error)):
            quota = ", or your quota on it is" if error.errno == errno.EDQUOT else ""
            text = f"The disk that holds {path} is full{quota}. Free some space and run again"
            text += f"{remedy}."
        else:
            raise
        explained = DiskFullError(text)
        explained.errno = error.errno or errno.ENOSPC
        raise explained from error
