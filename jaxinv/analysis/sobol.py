"""Sobol indices: the shares of a result's variance that each input explains, alone and in all."""

from typing import NamedTuple

import numpy as np

_RESAMPLES = 200
_CONFIDENCE = 0.95


class Design:
    """Saltelli's points in the unit cube: for each sample A, B, and A with each column of B."""

    def __init__(self, inputs: int, samples: int, seed: int) -> None:
        from scipy.stats import qmc  # slow to import

        self.samples = 1 << (samples - 1).bit_length()  # Sobol points balance in powers of 2
        both = qmc.Sobol(2 * inputs, rng=seed).random(self.samples)
        self._first, self._second = np.hsplit(both, 2)
        self._takes_second = np.vstack([np.zeros(inputs), np.ones(inputs), np.eye(inputs)]) > 0

    def __len__(self) -> int:
        return self.samples * len(self._takes_second)

    def points(self, start: int, stop: int) -> np.ndarray:
        sample, kind = np.divmod(np.arange(start, min(stop, len(self))), len(self._takes_second))
        return np.where(self._takes_second[kind], self._second[sample], self._first[sample])


class Indices(NamedTuple):
    """For each input: the estimate, and the two ends of its confidence interval."""

    first: np.ndarray  # (3, inputs)
    total: np.ndarray
    samples: np.ndarray  # (inputs,) those with no failed point


def indices(results: np.ndarray, design: Design, seed: int) -> Indices:
    """From the results at the design's points, NaN where one failed.

    The estimators are Saltelli's (2010) and Jansen's (1999), and the intervals bootstrapped.
    """
    results = results.reshape(design.samples, -1)
    counts = np.isfinite(results[:, 2:] + results[:, :1] + results[:, 1:2])
    known = results[np.isfinite(results)]
    centre = known.mean() if known.size else 0.0
    first, second, mixed = np.hsplit(np.nan_to_num(results - centre), [1, 2])
    terms = np.hstack(
        [
            counts * term
            for term in (
                1,
                (first + second) / 2,
                (first**2 + second**2) / 2,
                second * (mixed - first),
                (mixed - first) ** 2 / 2,
            )
        ]
    )
    random = np.random.default_rng(seed)
    draws = (random.integers(design.samples, size=design.samples) for _ in range(_RESAMPLES))
    sums = [terms.sum(0), *(np.bincount(draw, minlength=design.samples) @ terms for draw in draws)]
    with np.errstate(all="ignore"):
        count, *others = np.hsplit(np.array(sums), 5)
        mean, square, alone, in_all = (other / count for other in others)
        variance = np.where(square > mean**2, square - mean**2, np.nan)
        ends = [(1 - _CONFIDENCE) / 2, (1 + _CONFIDENCE) / 2]
        shares = (
            np.vstack([share[:1], np.quantile(share[1:], ends, axis=0)])
            for share in (alone / variance, in_all / variance)
        )
        return Indices(*shares, counts.sum(0))  # type: ignore[call-arg]
