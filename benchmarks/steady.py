"""Has jaxinv run as it does once it has compiled all that pays, which is how peers are timed."""

import contextlib


def compile_at_once() -> None:
    """With no price on compiling, each pass takes its fastest way from the first call."""
    with contextlib.suppress(ImportError):  # the first release always compiles
        from jaxinv.solvers.execution import ways

        ways._COMPILE, ways._COMPILE_SCALAR, ways._COMPILE_ARRAY = 1e-9, 0.0, 0.0
