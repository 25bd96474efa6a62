"""Chunks follow the time that their points take, on a clock that the test turns."""

import threading
from concurrent.futures import CancelledError
from types import SimpleNamespace

import numpy as np
import pytest

from jaxinv.analysis import pace

CALL = 16  # points, which cannot be interrupted


@pytest.mark.parametrize("slow", [range(0), range(3000), range(40_000, 43_000)])
def test_rows_keep_coming_in_order_wherever_the_points_are_slow(slow, monkeypatch):
    clock, seconds = [0.0], np.full(200_000, 1e-7)
    seconds[slow.start : slow.stop] = 0.05
    monkeypatch.setattr(pace, "time", SimpleNamespace(monotonic=lambda: clock[0]))

    def solve(start, stop, watch):
        began = clock[0]
        for first in range(start, stop, CALL):
            watch((first - start) / (stop - start), clock[0] - began)
            clock[0] += seconds[first : min(first + CALL, stop)].sum()
        return range(start, stop)

    def submit(start, stop):
        return SimpleNamespace(result=lambda: pace.timed(solve, start, stop), cancel=lambda: None)

    chunks, times = [], [0.0]
    for chunk in pace.in_order(submit, range(5, len(seconds)), 65_536, lambda: 8):
        chunks.append(chunk)
        times.append(clock[0])
    assert [point for chunk in chunks for point in chunk] == list(range(5, len(seconds)))
    assert np.diff(times).max() < 5
    assert clock[0] <= 1.2 * seconds.sum()  # little is thrown away
    assert max(map(len, chunks[-3:])) > 500 * CALL  # and the chunks grow again


def test_closing_the_stream_stops_the_work_under_way():
    has_begun, has_stopped = threading.Event(), threading.Event()

    def solve(start, stop, watch):
        try:
            while start:
                has_begun.set()
                watch(0, 0)
        except CancelledError:
            has_stopped.set()
            raise

    stream = pace.on_threads(solve, range(2), 1)
    assert next(stream) is None and has_begun.wait(60)
    stream.close()
    assert has_stopped.wait(60)
