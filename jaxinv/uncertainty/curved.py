"""Fuzzy numbers with curved sides."""

from collections.abc import Callable
from typing import Self

import numpy as np
from jax.tree_util import Partial

from jaxinv.errors import InputError
from jaxinv.jaxprs import is_traced
from jaxinv.uncertainty.fuzzy import Corners, Fuzzy, corners_from
from jaxinv.uncertainty.number import UP, Parts
from jaxinv.uncertainty.sides import Curve, Power, Side
from jaxinv.uncertainty.values import Value, mapped_corners, require, where

_SIDE_TOLERANCE = 1e-6  # loose enough for a side computed in 32 bits


class Curved(Fuzzy):
    """Membership is 1 − (distance from the core/width of the side)^power."""

    low: Value
    core_low: Value
    core_high: Value
    high: Value
    left_power: Value
    right_power: Value

    def _corners(self) -> Corners:
        return self.low, self.core_low, self.core_high, self.high

    def _side(self, direction: int) -> Side:
        return Power(self.right_power if direction == UP else self.left_power)

    def _powers(self) -> dict[str, Value]:
        return {"left_power": self.left_power, "right_power": self.right_power}

    def _check(self) -> None:
        super()._check()
        for name, power in self._powers().items():
            require(lambda power: power > 0, f"{self._kind}: {name} must be above 0", power)

    def parts(self) -> dict[str, Value]:
        return super().parts() | self._powers()

    def _from_parts(self, parts: Parts, spread: Value) -> Self:
        return type(self)(*corners_from(parts, spread), parts["left_power"], parts["right_power"])

    def _mapped(self, scale: Value, shift: Value) -> Self:
        left = where(scale < 0, self.right_power, self.left_power)
        right = where(scale < 0, self.left_power, self.right_power)
        return self._unchecked(*mapped_corners(self._corners(), scale, shift), left, right)


class Parabolic(Fuzzy):
    """Membership is 1 − ((x − mode)/width of the side)²."""

    low: Value
    mode: Value
    high: Value

    def _corners(self) -> Corners:
        return self.low, self.mode, self.mode, self.high

    def _side(self, direction: int) -> Side:
        return Power(2.0)

    def _from_parts(self, parts: Parts, spread: Value) -> Self:
        low, mode, _, high = corners_from(parts, spread)
        return type(self)(low, mode, high)

    def _mapped(self, scale: Value, shift: Value) -> Self:
        return self._unchecked(*mapped_corners((self.low, self.mode, self.high), scale, shift))


class Shaped(Fuzzy):
    """Any sides. At the share α of the height, the cut runs from

        low + (core_low − low)·left_side(α)   to   core_high + (high − core_high)·right_side(α),

    where `left_side` rises from 0 to 1 and `right_side` falls from 1 to 0, both elementwise.
    """

    low: Value
    core_low: Value
    core_high: Value
    high: Value
    left_side: Callable[[Value], Value]
    right_side: Callable[[Value], Value]
    height: Value = 1.0  # type: ignore[misc]

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, start in (("left_side", 0), ("right_side", 1)):
            side = getattr(self, name)
            if not isinstance(side, Partial):
                _check_side(name, side, start)
                vars(self)[name] = Partial(side)  # a function that is also a pytree

    def _corners(self) -> Corners:
        return self.low, self.core_low, self.core_high, self.high

    def _side(self, direction: int) -> Side:
        reach = self.right_side if direction == UP else lambda level: 1 - self.left_side(level)
        return Curve(reach, len(self.shape))

    def _from_parts(self, parts: Parts, spread: Value) -> Self:
        sides = self.left_side, self.right_side
        return type(self)(*corners_from(parts, spread), *sides, parts.get("height", 1.0))

    def _mapped(self, scale: Value, shift: Value) -> Self:
        left = Partial(_flipped, scale, self.left_side, self.right_side)
        right = Partial(_flipped, scale, self.right_side, self.left_side)
        corners = mapped_corners(self._corners(), scale, shift)
        return self._unchecked(*corners, left, right, self.height)


def _flipped(scale: Value, side: Partial, opposite: Partial, level: Value) -> Value:
    return where(scale < 0, 1 - opposite(level), side(level))


def _check_side(name: str, side: Callable[[Value], Value], start: int) -> None:
    rule = f"Shaped: {name} must be a function that goes steadily from {start} to {1 - start}"
    if not callable(side):
        raise InputError(rule)
    levels = np.linspace(0, 1, 33)
    values = side(levels)
    if is_traced(values):
        return
    rising = np.asarray(values, float) * (1 - 2 * start) + start
    if rising.shape != levels.shape:
        raise InputError(f"{rule}, with one result for each level in an array")
    errors = [abs(rising[0]), abs(rising[-1] - 1), *-np.diff(rising)]
    if not np.max(errors) <= _SIDE_TOLERANCE:
        raise InputError(f"{rule} as the level goes from 0 to 1")
