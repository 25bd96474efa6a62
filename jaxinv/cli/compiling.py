"""Says so when tracing and compiling take long. JAX's monitoring events tell when they run."""

import contextlib
import threading
import time
from collections.abc import Iterator

from jaxinv.cli.messages import on_terminal, show_status, tell

SECONDS_UNTOLD = 2.0
SECONDS_BETWEEN_LOG_LINES = 30.0
_SECONDS_BETWEEN_LOOKS = 0.2
# Work in Python comes between one program's tracing and its compiling, and before the next program.
_LONGEST_GAP = 1.0
# JAX records a scalar as it begins to trace, lower or compile, and a duration as it ends.
_EVENTS = "/jax/core/compile/"


class Notice:
    """Follows stretches of compiling, in any thread, and tells of those that grow long."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running = 0
        self._began = self._ended = self._logged = -float("inf")

    def begin(self, event: str, *_: object, **__: object) -> None:
        if event.startswith(_EVENTS):
            with self._lock:
                if self._is_over(now := time.monotonic()):
                    self._began = now
                self._running += 1

    def end(self, event: str, *_: object, **__: object) -> None:
        if event.startswith(_EVENTS):
            with self._lock:
                self._running, self._ended = max(self._running - 1, 0), time.monotonic()

    def update(self) -> None:
        now = time.monotonic()
        seconds = now - self._began
        if self._is_over(now):
            show_status("compiling", "")
        elif self._running and seconds >= SECONDS_UNTOLD:
            text = f"Compiling, {seconds:.0f} s so far"
            if on_terminal():
                show_status("compiling", text)
            elif now - self._logged >= SECONDS_BETWEEN_LOG_LINES:
                self._logged = now
                tell(text)

    def _is_over(self, now: float) -> bool:
        return not self._running and now - self._ended > _LONGEST_GAP


@contextlib.contextmanager
def told_when_long() -> Iterator[None]:
    from jax import monitoring

    notice, is_done = Notice(), threading.Event()

    def watch() -> None:
        while not is_done.wait(_SECONDS_BETWEEN_LOOKS):
            notice.update()

    monitoring.register_scalar_listener(notice.begin)
    monitoring.register_event_duration_secs_listener(notice.end)
    (watcher := threading.Thread(target=watch, daemon=True)).start()
    try:
        yield
    finally:
        is_done.set()
        watcher.join()
        show_status("compiling", "")
        monitoring.unregister_scalar_listener(notice.begin)
        monitoring.unregister_event_duration_listener(notice.end)
