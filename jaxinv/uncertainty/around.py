"""A fuzzy number given as a value and relative widths about it."""

from typing import Self

from jaxinv.uncertainty.fuzzy import Fuzzy, Trapezoid
from jaxinv.uncertainty.number import Parts
from jaxinv.uncertainty.sides import Corners
from jaxinv.uncertainty.values import (
    Value,
    as_value,
    common_shape,
    mapped_corners,
    require_order,
    require_widths,
)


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
