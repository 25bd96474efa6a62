"""The best policy that a wider search finds, for a claim to be held against."""

import warnings
from collections.abc import Mapping

import numpy as np

from jaxinv.analysis.check.region import Region, Samples, region_around
from jaxinv.arrays import Named, Numeric
from jaxinv.model import Model
from jaxinv.solvers import Solution, is_usable, solve, tolerances

_SAMPLES = 1_000
_SPREAD_STARTS = 8
_MAX_ROUNDS = 4  # a sample moves one item, so each round mends one
_MAX_EVOLVED_VARIABLES = 20


def best_known(
    model: Model, values: Named, policy: Mapping[str, Numeric], best: Solution, seed: int
) -> Solution:
    """`best`, unless a solve from the claimed `policy` or from a sample does better."""
    random = np.random.default_rng(seed)
    with warnings.catch_warnings():  # of runs that are thrown away
        warnings.simplefilter("ignore")
        best = _better(model, best, solve(model, values, start=policy))
        for _ in range(_MAX_ROUNDS):
            region, before = region_around(model, values, best), best
            for start in map(
                region.policy, *_starts_among(region, region.sample(_SAMPLES, random))
            ):
                best = _better(model, best, solve(model, values, start=start))
            if best is before:
                break
        # Where a gradient method ends on a jump or a kink, there may be many more like it.
        if best.status == "best found" and region.anchor.size <= _MAX_EVOLVED_VARIABLES:
            best = _better(model, best, solve(model, values, method="de"))
    return best


def _starts_among(region: Region, samples: Samples) -> Samples:
    """The best sample, then in turn the farthest from the anchor and from those taken."""
    if not len(samples.item):
        return samples
    moves = (samples.x - region.anchor[samples.item]) / region.typical[samples.item]
    taken = [int(np.nan_to_num(region.gains(samples), nan=-np.inf).argmax())]
    distance = abs(moves).max(1)
    for _ in range(min(_SPREAD_STARTS, len(moves) - 1)):
        distance = np.minimum(distance, abs(moves - moves[taken[-1]]).max(1))
        taken.append(int(distance.argmax()))
    return samples.take(taken)


def _better(model: Model, one: Solution, other: Solution) -> Solution:
    """The better of two solutions. Between equals, it is the one with a certificate."""
    if not (is_usable(one) and is_usable(other)):
        return other if is_usable(other) else one
    gain = (one.objective - other.objective) * (-1 if model.maximizes else 1)
    margin = tolerances().optimal * np.abs(one.objective)
    return other if gain > (-margin if other.optimal and not one.optimal else margin) else one
