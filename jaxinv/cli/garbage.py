"""Collects garbage by the clock, since Python's own rule costs a short command a tenth of its time.

Importing and tracing make millions of lasting objects, which that rule walks over again and again.
A higher threshold would not do: in a long sweep, a few objects can hold a lot of memory.
"""

import contextlib
import gc
import itertools
import threading
from collections.abc import Iterator

_SECONDS_BETWEEN_COLLECTIONS = 3.0
_COLLECTIONS_TO_A_FULL_ONE = 20


@contextlib.contextmanager
def seldom_collected() -> Iterator[None]:
    is_done, was_enabled = threading.Event(), gc.isenabled()

    def collect() -> None:
        for count in itertools.count(1):
            if is_done.wait(_SECONDS_BETWEEN_COLLECTIONS):
                return
            gc.collect(0 if count % _COLLECTIONS_TO_A_FULL_ONE else 2)

    gc.disable()
    threading.Thread(target=collect, daemon=True).start()
    try:
        yield
    finally:
        is_done.set()
        gc.freeze()  # or Python would walk over everything several times at exit
        if was_enabled:
            gc.enable()
