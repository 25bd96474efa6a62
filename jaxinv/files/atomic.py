"""Write a file so that it holds either its old content or all of the new."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from jaxinv.errors import InputError


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` if the block ends without an error.

    A path that cannot be written is refused on entry, so enter before the work starts.
    """
    destination = Path(os.path.realpath(path))  # write through a link rather than replace it
    # The same folder keeps the rename atomic; the cut keeps a long name within the system's limit.
    partial = destination.parent / f".{destination.name[:40]}.{secrets.token_hex(4)}.partial"
    try:
        if problem := _obstacle(destination):
            raise InputError(f"cannot write {path}: {problem}")
        with partial.open("xb") as file:
            if destination.exists():
                with contextlib.suppress(OSError):  # not every file system has permissions
                    shutil.copymode(destination, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(destination)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _obstacle(destination: Path) -> str | None:
    if not destination.parent.is_dir():
        return f"there is no folder {destination.parent}"
    if not destination.exists():
        return None
    if not destination.is_file():
        return "it is a folder" if destination.is_dir() else "it is not a regular file"
    return None if os.access(destination, os.W_OK) else "it is read-only"
