"""Fuzzy numbers whose sides are powers of the distance from the core."""

from typing import Self

from jaxinv.arrays import Real
from jaxinv.uncertainty.fuzzy import Fuzzy, corners_from
from jaxinv.uncertainty.number import UP, Parts
from jaxinv.uncertainty.sides import Corners, Power, Side
from jaxinv.uncertainty.values import Value, mapped_corners, require, where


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

    def _powers(self) -> dict[str, Real]:
        return {"left_power": self.left_power, "right_power": self.right_power}

    def _check(self) -> None:
        super()._check()
        for name, power in self._powers().items():
            require(lambda power: power > 0, f"{self._kind}: {name} must be above 0", power)

    def parts(self) -> dict[str, Real]:
        return super().parts() | self._powers()

    def _from_parts(self, parts: Parts, spread: Real) -> Self:
        return type(self)(*corners_from(parts, spread), parts["left_power"], parts["right_power"])

    def _mapped(self, scale: Real, shift: Real) -> Self:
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

    def _from_parts(self, parts: Parts, spread: Real) -> Self:
        low, mode, _, high = corners_from(parts, spread)
        return type(self)(low, mode, high)

    def _mapped(self, scale: Real, shift: Real) -> Self:
        return self._unchecked(*mapped_corners((self.low, self.mode, self.high), scale, shift))
