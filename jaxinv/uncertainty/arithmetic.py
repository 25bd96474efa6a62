"""Arithmetic between fuzzy numbers: interval arithmetic on their supports and on their cores.

Straight sides stay straight (the function principle). Curved ones follow the cuts at every level.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from jax.tree_util import Partial

from jaxinv.arrays import Real
from jaxinv.uncertainty.number import DOWN, UP
from jaxinv.uncertainty.values import library, ratio, require, where

Ends = tuple[Real, Real]
# From the ends of intervals to those of the result. It is a Partial, so that a pytree can hold it.
Operation = Callable[..., Ends]


class Operand(Protocol):
    def _end(self, direction: int, share: Real) -> Real:
        """One end of the cut at a share of the height."""


def _sum(one: Ends, other: Ends) -> Ends:
    return one[0] + other[0], one[1] + other[1]


def _product(one: Ends, other: Ends) -> Ends:
    products = [end * other_end for end in one for other_end in other]
    xp = library(*products)
    return functools.reduce(xp.minimum, products), functools.reduce(xp.maximum, products)


def _inverse(cut: Ends, support: Ends) -> Ends:
    one = where((support[0] > 0) | (support[1] < 0), 1.0, np.nan)
    return 1 / (one * cut[1]), 1 / (one * cut[0])


OPERATIONS = {"+": Partial(_sum), "*": Partial(_product)}


def reciprocal_within(support: Ends) -> Operation:
    """1/x, for the cuts of a number with this support."""
    rule = "a divisor must not hold 0 between its ends"
    require(lambda low, high: (low > 0) | (high < 0), rule, *support)
    return Partial(_inverse, support=support)


def _cut(operation: Operation, numbers: Sequence[Operand], level: Real) -> Ends:
    return operation(*((number._end(DOWN, level), number._end(UP, level)) for number in numbers))


def left_side(
    operation: Operation, numbers: Sequence[Operand], start: Real, end: Real, level: Real
) -> Real:
    reached = _cut(operation, numbers, level)[0]
    return where(start == end, level, ratio(reached - start, end - start))


def right_side(
    operation: Operation, numbers: Sequence[Operand], start: Real, end: Real, level: Real
) -> Real:
    reached = _cut(operation, numbers, level)[1]
    return where(start == end, 1 - level, ratio(reached - start, end - start))
