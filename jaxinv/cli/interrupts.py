"""Ctrl-C ends the process promptly, even while XLA compiles or runs a program.

Python raises KeyboardInterrupt only once the main thread is back from XLA, and at exit waits for
every other thread. So a thread of our own hears the signal too, and neither wait is made.
"""

import contextlib
import os
import queue
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from typing import NoReturn

from jaxinv.cli.messages import clear_status, tell

INTERRUPTED = 130  # the status that a shell gives for SIGINT
_SECONDS_TO_ANSWER = 0.5

_unfinished: set[str] = set()


@contextlib.contextmanager
def removed_if_cut_short(path: str) -> Iterator[None]:
    """For a half-written file, which the main thread may get no chance to remove."""
    _unfinished.add(path)
    try:
        yield
    finally:
        _unfinished.discard(path)


def tell_of_interruption() -> None:
    clear_status()
    tell("\nInterrupted.")


@contextlib.contextmanager
def ending_promptly() -> Iterator[None]:
    """A main thread that answers unwinds as usual, and so a sweep stores the rows that it has."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # a job in the background ignores Ctrl-C
        return
    answers: queue.SimpleQueue[None] = queue.SimpleQueue()  # safe in a signal's handler
    was_interrupted = False

    def answer(*_: object) -> None:
        nonlocal was_interrupted
        was_interrupted = True
        answers.put(None)
        raise KeyboardInterrupt

    # The signal's number is written here at once, whatever the main thread is doing.
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    earlier = signal.set_wakeup_fd(writer.fileno())
    signal.signal(signal.SIGINT, answer)
    threading.Thread(target=_listen, args=(reader, answers), daemon=True).start()
    try:
        yield
    except SystemExit as leaving:
        if was_interrupted and leaving.code == INTERRUPTED:
            _leave()
        raise
    except Exception:
        if was_interrupted:  # compiled modules turn it into other errors
            tell_of_interruption()
            _leave()
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.set_wakeup_fd(earlier)
        writer.close()


def _listen(reader: socket.socket, answers: queue.SimpleQueue[None]) -> None:
    with reader:
        while signals := reader.recv(64):
            try:
                if signal.SIGINT in signals:
                    answers.get(timeout=_SECONDS_TO_ANSWER)
            except queue.Empty:
                tell_of_interruption()
                _leave()


def _leave() -> NoReturn:
    for path in [*_unfinished]:
        with contextlib.suppress(OSError):
            os.unlink(path)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    os._exit(INTERRUPTED)
