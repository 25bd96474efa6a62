"""Arithmetic between fuzzy numbers: interval arithmetic on their supports and on their cores.

Straight sides stay straight (the function principle). Curved ones follow the cuts at every level.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from jax.tree_util import Partial

from jaxinv.uncertainty.curved import Shaped
from jaxinv.uncertainty.fuzzy import Fuzzy
from jaxinv.uncertainty.number import DOWN, UP
from jaxinv.uncertainty.straight import Interval, Trapezoid, Triangle
from jaxinv.uncertainty.values import Value, library, ratio, require, where

Ends = tuple[Value, Value]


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


def reciprocal(number: Fuzzy) -> Fuzzy:
    support = number.support.low, number.support.high
    rule = "a divisor must not hold 0 between its ends"
    require(lambda low, high: (low > 0) | (high < 0), rule, *support)
    return apply(Partial(_inverse, support=support), number)


def apply(operation: Callable[..., Ends], *numbers: Fuzzy) -> Fuzzy:
    """`operation` maps the ends of intervals to those of the result, and is a pytree."""
    corners = [number._corners() for number in numbers]
    low, high = operation(*((each[0], each[3]) for each in corners))
    if all(isinstance(number, Interval) for number in numbers):
        return Interval._unchecked(low, high)
    core_low, core_high = operation(*(each[1:3] for each in corners))
    heights = [number.height for number in numbers]
    height = functools.reduce(library(*heights).minimum, heights)
    if all(isinstance(number, Triangle) for number in numbers):
        return Triangle._unchecked(low, core_low, high, height)
    if all(number._is_straight for number in numbers):
        return Trapezoid._unchecked(low, core_low, core_high, high, height)
    left = Partial(_left_side, operation, numbers, low, core_low)
    right = Partial(_right_side, operation, numbers, core_high, high)
    return Shaped._unchecked(low, core_low, core_high, high, left, right, height)


def _cut(operation: Callable[..., Ends], numbers: Sequence[Fuzzy], level: Value) -> Ends:
    return operation(*((number._end(DOWN, level), number._end(UP, level)) for number in numbers))


def _left_side(
    operation: Callable[..., Ends], numbers: Sequence[Fuzzy], start: Value, end: Value, level: Value
) -> Value:
    reached = _cut(operation, numbers, level)[0]
    return where(start == end, level, ratio(reached - start, end - start))


def _right_side(
    operation: Callable[..., Ends], numbers: Sequence[Fuzzy], start: Value, end: Value, level: Value
) -> Value:
    reached = _cut(operation, numbers, level)[1]
    return where(start == end, 1 - level, ratio(reached - start, end - start))
