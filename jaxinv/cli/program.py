"""What every command shares: examples in its help, plain warnings, and no tracebacks."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

import click

from jaxinv.errors import InputError

NOT_CERTIFIED = 1
BAD_INPUT = 2
# The statuses that a shell gives for SIGINT and SIGPIPE.
INTERRUPTED = 130
PIPE_CLOSED = 141


class Command(click.Command):
    """A command whose help ends with examples."""

    def __init__(self, *args: Any, examples: Sequence[str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.examples = examples

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for example in self.examples:
                formatter.write(f"  {example}\n")  # unwrapped, so that it can be pasted


class Program(Command, click.Group):
    """The group of commands. It turns every expected failure into a message and an exit status."""

    def make_context(self, *args: Any, **kwargs: Any) -> click.Context:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")  # not every terminal has Greek
        with _plain_failures():  # --help and --version print here
            return super().make_context(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> object:
        with _plain_failures(), warnings.catch_warnings():
            warnings.showwarning = _tell_warning
            return super().invoke(ctx)


@contextlib.contextmanager
def working() -> Iterator[None]:
    """The part of a command that runs a model. What the model prints goes to standard error."""
    click.get_current_context().obj()
    with contextlib.redirect_stdout(sys.stderr):
        yield


def tell(message: str, *, newline: bool = True) -> None:
    """Write to standard error. A message that nobody can read is no reason to stop the work."""
    try:
        click.echo(message, err=True, nl=newline)
    except OSError:
        _silence(sys.stderr)


def _tell_warning(message: Warning | str, *_: object, **__: object) -> None:
    tell(f"Warning: {' '.join(str(message).split())}")


@contextlib.contextmanager
def _plain_failures() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        tell(f"Error: {error}")
        sys.exit(BAD_INPUT)
    except MemoryError:
        tell("Error: out of memory; try fewer items or points")
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        tell("\nInterrupted.")
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        _silence(sys.stdout)
        sys.exit(PIPE_CLOSED)
    except OSError as error:
        _silence(sys.stdout)
        tell(f"Error: {error.filename or 'cannot print the result'}: {error.strerror or error}")
        sys.exit(BAD_INPUT)


def _silence(stream: TextIO) -> None:
    """Python flushes its streams at exit, and would complain a second time about a broken one."""
    with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
