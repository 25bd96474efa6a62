"""Intervals, and fuzzy numbers with straight sides."""

from typing import Self

from jaxinv.uncertainty.fuzzy import Corners, Fuzzy, corners_from
from jaxinv.uncertainty.number import Parts
from jaxinv.uncertainty.values import (
    Value,
    as_value,
    common_shape,
    mapped_corners,
    require_order,
    require_widths,
)


class Interval(Fuzzy):
    """Any value from `low` to `high`, each fully possible."""

    low: Value
    high: Value

    def _corners(self) -> Corners:
        return self.low, self.low, self.high, self.high

    def parts(self) -> dict[str, Value]:
        return {"centre": (self.low + self.high) / 2, "width": self.high - self.low}

    def _from_parts(self, parts: Parts, spread: Value) -> Self:
        half = spread * parts["width"] / 2
        return type(self)(parts["centre"] - half, parts["centre"] + half)

    def _mapped(self, scale: Value, shift: Value) -> Self:
        return self._unchecked(*mapped_corners((self.low, self.high), scale, shift))


class Triangle(Fuzzy):
    """Membership rises from `low` to `height` at `mode`, and falls to `high`."""

    low: Value
    mode: Value
    high: Value
    height: Value = 1.0  # type: ignore[misc]

    def _corners(self) -> Corners:
        return self.low, self.mode, self.mode, self.high

    def _from_parts(self, parts: Parts, spread: Value) -> Self:
        low, mode, _, high = corners_from(parts, spread)
        return type(self)(low, mode, high, parts.get("height", 1.0))

    def _mapped(self, scale: Value, shift: Value) -> Self:
        corners = mapped_corners((self.low, self.mode, self.high), scale, shift)
        return self._unchecked(*corners, self.height)


class Trapezoid(Fuzzy):
    """Membership rises from `low`, stays at `height` across the core, and falls to `high`."""

    low: Value
    core_low: Value
    core_high: Value
    high: Value
    height: Value = 1.0  # type: ignore[misc]

    def _corners(self) -> Corners:
        return self.low, self.core_low, self.core_high, self.high

    def _from_parts(self, parts: Parts, spread: Value) -> Self:
        return type(self)(*corners_from(parts, spread), parts.get("height", 1.0))

    def _mapped(self, scale: Value, shift: Value) -> Self:
        return self._unchecked(*mapped_corners(self._corners(), scale, shift), self.height)


class Around(Fuzzy):
    """The trapezoid whose core and support reach these shares of `value` to either side of it."""

    value: Value
    # `core` and `support` are intervals, as on every fuzzy number.
    core_share: Value
    support_share: Value

    def __init__(self, value: Value, core: Value = 0.05, support: Value = 0.1) -> None:
        given = {"value": value, "core": core, "support": support}
        values = {name: as_value(f"Around: {name}", field) for name, field in given.items()}
        common_shape("Around", **values)
        vars(self).update(zip(self.__dataclass_fields__, values.values(), strict=True))
        self._check()

    def _check(self) -> None:
        require_widths("Around", core=self.core_share)
        require_order("Around", core=self.core_share, support=self.support_share)

    def _corners(self) -> Corners:
        core, support = abs(self.value) * self.core_share, abs(self.value) * self.support_share
        return self.value - support, self.value - core, self.value + core, self.value + support

    def parts(self) -> dict[str, Value]:
        side = self.support_share - self.core_share
        return {"centre": self.value, "core": self.core_share, "side": side}

    def _from_parts(self, parts: Parts, spread: Value) -> Self:
        core = spread * parts["core"]
        return type(self)(parts["centre"], core, core + spread * parts["side"])

    def _mapped(self, scale: Value, shift: Value) -> Trapezoid:
        return Trapezoid._unchecked(*mapped_corners(self._corners(), scale, shift), self.height)
