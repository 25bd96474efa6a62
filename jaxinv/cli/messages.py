"""Standard error: messages, and on a terminal one line of status that is redrawn in place."""

import contextlib
import os
import sys
import threading
from typing import TextIO

import click

_writing = threading.RLock()
_status: dict[str, str] = {}  # by who shows it


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def tell(message: str) -> None:
    """Write a line, above the status."""
    with _writing:
        _write(f"{_erasure()}{message}\n{_status_line()}")


def show_status(owner: str, text: str) -> None:
    """Put `text` in place of the owner's part of the status; "" takes that part away."""
    with _writing:
        if on_terminal() and text != _status.get(owner, ""):
            erasure, _status[owner] = _erasure(), text
            _write(erasure + _status_line())


def clear_status() -> None:
    with _writing:
        for owner in _status:
            show_status(owner, "")


def silence(stream: TextIO) -> None:
    """Python flushes its streams at exit, and would complain a second time about a broken one."""
    with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _status_line() -> str:
    """Cut to the terminal's width, since a line that wraps cannot be erased."""
    line = "  ".join(text for _, text in sorted(_status.items()) if text)
    with contextlib.suppress(OSError):
        if line and (columns := os.get_terminal_size(sys.stderr.fileno()).columns):
            return line[: columns - 1]
    return line


def _erasure() -> str:
    return f"\r{' ' * width}\r" if (width := len(_status_line())) else ""


def _write(text: str) -> None:
    """A message that nobody can read is no reason to stop the work."""
    try:
        click.echo(text, err=True, nl=False)
    except OSError:
        silence(sys.stderr)
