"""Has jaxinv run as it does once it has compiled all that pays, which is how peers are timed."""

import contextlib


def compile_at_once() -> None:
    """Each pass keeps only its last way, which is the one for much work."""
    with contextlib.suppress(ImportError):  # the first release always compiles
        from jaxinv.solvers.execution import ways

        every = ways.ways_of
        ways.ways_of = lambda *arguments: every(*arguments)[-1:]
