"""An unfinished sweep on disk: the table so far, and a journal of its finished blocks.

A block counts once its line is in the journal, which is written after the block is on the disk.
"""

import contextlib
import errno
import json
import os
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from jaxinv.errors import InputError
from jaxinv.files.atomic import keep_permissions
from jaxinv.files.sweeps.record import Record, difference

_BYTES_A_READ = 2**22
_LONGEST_NAME = 240
# From a stored record and its whole blocks, how its formulas differ from this sweep's, or None.
Judge = Callable[[Record, list[Record]], str | None]


def beside(table: Path, suffix: str) -> Path:
    name = os.fsencode(table.name)
    if len(name) > _LONGEST_NAME:  # file systems take 255 bytes
        return table.with_name(f"{table.name[:50]}.{zlib.crc32(name):08x}{suffix}")
    return table.with_name(table.name + suffix)


def checksum(file: BinaryIO, size: int, before: int = 0) -> int | None:
    """The CRC-32 with the next `size` bytes; None if there are fewer."""
    while size > 0:
        if not (data := file.read(min(size, _BYTES_A_READ))):
            return None
        before, size = zlib.crc32(data, before), size - len(data)
    return before


class Journal:
    """`blocks` has each finished block's line; `end` and `crc32` are of the table so far."""

    def __init__(self, table: Path, log: BinaryIO, data: BinaryIO) -> None:
        self.blocks: list[Record] = []
        self.end = self.crc32 = 0
        self._table, self._log, self._data = table, log, data

    def resume(self, record: Record, judge: Judge, overwrite: bool) -> None:
        """Keep the blocks that are whole and of this sweep, and cut off what follows them."""
        with open(os.dup(self._log.fileno()), "rb") as log:
            log.seek(0)
            first, kept = log.readline(), 0
            # A first line that was cut short has nothing behind it.
            if not first.endswith(b"\n"):
                is_empty = not os.fstat(self._data.fileno()).st_size
                other = None if is_empty else "something unknown, as it has no journal"
            elif (stored := _parsed(first)) is None:
                other = "something unknown, as its journal cannot be read"
            elif not (other := difference(stored, record)):
                self._data.seek(0)
                while (block := _parsed(log.readline())) and self._is_whole(block):
                    self._count(block)
                    kept = log.tell()
                other = judge(stored, self.blocks)
        if other and not overwrite:
            raise InputError(
                f"{beside(self._table, '.partial')} is unfinished work of {other}. Choose "
                "another file, or discard that work with --overwrite"
            )
        if other:
            self.blocks, self.end, self.crc32, kept = [], 0, 0, 0
        for file, length in ((self._data, self.end), (self._log, kept)):
            file.truncate(length)
            file.seek(length)
        if not kept:
            self._note(record)

    def append(self, buffers: Iterable[bytes | memoryview], facts: Record) -> None:
        end, crc32 = self.end, self.crc32
        for buffer in buffers:
            end, crc32 = end + len(buffer), zlib.crc32(buffer, crc32)
            _write(self._data, buffer)
        os.fsync(self._data.fileno())
        block = {**facts, "end": end, "crc32": crc32}
        self._note(block)
        self._count(block)

    def finish(self, ending: bytes) -> None:
        """Put the table in its place."""
        _write(self._data, ending)
        os.fsync(self._data.fileno())
        self._data.close()
        beside(self._table, ".partial").replace(self._table)
        self.blocks = []

    def _is_whole(self, block: Record) -> bool:
        end = block.get("end")
        found = checksum(self._data, end - self.end, self.crc32) if isinstance(end, int) else None
        # The line has a checksum of its own, as a wrong count of rows would shift all that follow.
        rest = {key: value for key, value in block.items() if key != "check"}
        return block.get("check") == _line_check(rest) and found == block["crc32"]

    def _count(self, block: Record) -> None:
        self.blocks.append(block)
        self.end, self.crc32 = block["end"], block["crc32"]

    def _note(self, line: Record) -> None:
        _write(self._log, json.dumps({**line, "check": _line_check(line)}).encode() + b"\n")
        os.fsync(self._log.fileno())


@contextlib.contextmanager
def journal_for(table: Path, record: Record, judge: Judge, overwrite: bool) -> Iterator[Journal]:
    """The unfinished work on `table`, held by this process alone. It stays if it has a block."""
    paths = beside(table, ".partial"), beside(table, ".journal")
    is_spent = False
    try:
        with _locked(paths[1], table) as log:
            try:
                with _opened(paths[0]) as data:
                    keep_permissions(table, paths[0])
                    journal = Journal(table, log, data)
                    journal.resume(record, judge, overwrite)
                    try:
                        yield journal
                    finally:
                        is_spent = not journal.blocks
            finally:
                # While the lock holds, so that these are not another process's files.
                for path in paths:
                    with contextlib.suppress(OSError):
                        if is_spent or not path.stat().st_size:
                            path.unlink()
    finally:
        if is_spent and sys.platform == "win32":  # which removes only files that no one has open
            with contextlib.suppress(OSError):
                paths[1].unlink()


def remove_stale_journal(table: Path) -> None:
    """A process killed just after the table took its place leaves a journal with no work."""
    log, partial = beside(table, ".journal"), beside(table, ".partial")
    if log.exists() and not partial.exists():
        with contextlib.suppress(OSError, InputError), _locked(log, table):
            if not partial.exists():
                log.unlink()


def _opened(path: Path) -> BinaryIO:
    # Unbuffered, so that a full disk leaves nothing to be written at closing.
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0) | getattr(os, "O_NOFOLLOW", 0)
    return open(os.open(path, flags, 0o666), "r+b", buffering=0)


@contextlib.contextmanager
def _locked(path: Path, table: Path) -> Iterator[BinaryIO]:
    """The system drops the lock when its process dies, so none is ever stale."""
    with _opened(path) as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The holder before may have removed the file since it was opened here.
            is_held = os.path.samestat(os.fstat(file.fileno()), path.stat())
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT):
                raise
            is_held = False
        if not is_held:
            raise InputError(f"another process is writing {table}; wait, or choose another file")
        yield file


def _write(file: BinaryIO, data: bytes | memoryview) -> None:
    rest = memoryview(data)
    while len(rest):
        rest = rest[file.write(rest) :]


def _parsed(line: bytes) -> Record | None:
    try:
        found = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) and line.endswith(b"\n") else None


def _line_check(line: Record) -> int:
    return zlib.crc32(json.dumps(line, sort_keys=True).encode())
