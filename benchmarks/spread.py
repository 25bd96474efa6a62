"""Figures as a median with their range, since one run of a shared machine says little."""

import time
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

ROUNDS = 5


def in_rounds(
    jobs: Mapping[str, Callable[[], object]], rounds: int = ROUNDS
) -> dict[str, np.ndarray]:
    """Each job's seconds in each round. Taking turns gives them all the same changes of load."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - began)
    return {name: np.array(times) for name, times in seconds.items()}


def spread(figures: ArrayLike) -> str:
    """As "median (least–greatest)"."""
    least, median, greatest = map(rounded, np.quantile(figures, [0, 0.5, 1]))
    return f"{median} ({least}–{greatest})"


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"
