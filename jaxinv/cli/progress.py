"""Progress of a long job, on standard error."""

import sys
import time

from jaxinv.cli.program import tell

SECONDS_BETWEEN_REDRAWS = 0.1
SECONDS_BETWEEN_LOG_LINES = 5.0
_BAR_WIDTH = 20


class Progress:
    """One line redrawn in place on a terminal; elsewhere, as in a log, a new line now and then."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._done = 0
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._drawn_width = 0
        self._shown_at = time.monotonic()
        self._first_step: tuple[float, int] | None = None

    def __enter__(self) -> "Progress":
        if self._on_terminal:
            self._show(f"Compiling, to solve {self._total:,} points")
        return self

    def __exit__(self, *_: object) -> None:
        if self._on_terminal:
            tell(f"\r{'':{self._drawn_width}}\r", newline=False)

    def resume(self, points: int) -> None:
        """Start from the `points` that an earlier run did."""
        self._done = points
        if points:
            self.__exit__()
            tell(f"Resuming after {points:,} of {self._total:,} points")

    def advance(self, points: int) -> None:
        """Count `points` more as done."""
        now = time.monotonic()
        self._done += points
        # The first step includes compilation, so the rate is measured from its end.
        began, done_before = self._first_step = self._first_step or (now, self._done)
        pause = SECONDS_BETWEEN_REDRAWS if self._on_terminal else SECONDS_BETWEEN_LOG_LINES
        if now - self._shown_at < pause:
            return
        self._shown_at = now
        line = f"{100 * self._done // self._total:3d}%  {self._done:,} of {self._total:,} points"
        if self._done > done_before:
            left = (self._total - self._done) * (now - began) / (self._done - done_before)
            line += f", {left:,.0f} s left"
        if self._on_terminal:
            line = f"[{'#' * (_BAR_WIDTH * self._done // self._total):{_BAR_WIDTH}}] {line}"
        self._show(line)

    def _show(self, line: str) -> None:
        if self._on_terminal:
            tell(f"\r{line:{self._drawn_width}}", newline=False)
            self._drawn_width = len(line)
        else:
            tell(line)
