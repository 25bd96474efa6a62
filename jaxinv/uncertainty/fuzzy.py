"""What fuzzy numbers share. Each is four corners, a height and the shapes of two sides."""

import abc
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxinv.jaxprs import is_traced
from jaxinv.uncertainty.number import DOWN, UP, Levels, Parts, Uncertain, within
from jaxinv.uncertainty.sides import LINE, Side, last_level
from jaxinv.uncertainty.values import (
    Value,
    as_level,
    as_value,
    library,
    ramp,
    ratio,
    require,
    require_order,
    where,
)

if TYPE_CHECKING:
    from jaxinv.uncertainty.straight import Interval

Corners = tuple[Value, Value, Value, Value]
FUZZY_MEASURES = ("possibility", "necessity", "credibility")
_CORNER_NAMES = ("low", "core_low", "mode", "core_high", "high")


def interval(low: Value, high: Value) -> "Interval":
    """A computed interval, whose ends may be NaN."""
    from jaxinv.uncertainty.straight import Interval  # which is itself a Fuzzy

    return Interval._unchecked(low, high)


def corners_from(parts: Parts, spread: Value) -> Corners:
    core_low = core_high = parts["centre"]
    if "core" in parts:
        half = spread * parts["core"] / 2
        core_low, core_high = core_low - half, core_high + half
    low, high = core_low - spread * parts["left"], core_high + spread * parts["right"]
    return low, core_low, core_high, high


class Fuzzy(Uncertain):
    """A fuzzy number. Its measures run from 0 to its height."""

    _measures = (FUZZY_MEASURES,)
    if TYPE_CHECKING:
        height: ClassVar[Value]
    else:
        height = 1.0  # a field in the kinds that can be lower

    @abc.abstractmethod
    def _corners(self) -> Corners:
        """low, core_low, core_high, high."""

    def _side(self, direction: int) -> Side:
        return LINE

    @property
    def _is_straight(self) -> bool:
        return self._side(UP) is LINE and self._side(DOWN) is LINE

    def _check(self) -> None:
        fields = self._fields()
        require_order(self._kind, **{x: fields[x] for x in _CORNER_NAMES if x in fields})
        require(
            lambda x: (x > 0) & (x <= 1), f"{self._kind}: height must be in (0, 1]", self.height
        )

    def parts(self) -> dict[str, Value]:
        low, core_low, core_high, high = self._corners()
        if "mode" in self._fields():
            parts = {"centre": core_low}
        else:
            parts = {"centre": (core_low + core_high) / 2, "core": core_high - core_low}
        parts |= {"left": core_low - low, "right": high - core_high}
        if is_traced(self.height) or np.any(np.asarray(self.height) != 1):
            parts["height"] = self.height
        return parts

    # Cuts

    @property
    def support(self) -> "Interval":
        low, _, _, high = self._corners()
        return interval(low, high)

    @property
    def core(self) -> "Interval":
        """Where membership is at its height."""
        return interval(*self._corners()[1:3])

    def extent(self) -> "Interval":
        return self.support

    def membership(self, x: Value) -> Value:
        x = self._operand(as_value("x", x))
        below, above = self._possibility(DOWN, x), self._possibility(UP, x)
        return self.height * library(below, above).minimum(below, above)

    def cut(self, alpha: Value) -> "Interval":
        """Where membership is at least `alpha`: the support at 0, and NaN above the height."""
        levels = self._levels({"possibility": as_level("alpha", alpha)})
        return interval(self._bound(DOWN, levels), self._bound(UP, levels))

    def _edge(self, direction: int) -> tuple[Value, Value]:
        """The ends of the core and of the support on one side."""
        low, core_low, core_high, high = self._corners()
        return (core_high, high) if direction == UP else (core_low, low)

    def _end(self, direction: int, share: Value) -> Value:
        """One end of the cut at a share of the height."""
        inner, outer = self._edge(direction)
        reach = self._side(direction).reach(share)
        # Measured from the nearer corner, so that both corners are met without rounding.
        width = outer - inner
        return where(reach < 0.5, inner + reach * width, outer - (1 - reach) * width)

    # Measures

    def _possibility(self, direction: int, x: Value, *, strict: bool = False) -> Value:
        """As a share of the height. `strict` leaves x itself out of the event."""
        inner, outer = self._edge(direction)
        reach = ramp(direction * (x - inner), direction * (outer - inner), closed=strict)
        return self._side(direction).level(reach)

    def _measure(self, direction: int, x: Any, measure: str, levels: Levels) -> Value:
        if measure == "credibility":
            weight = levels["possibility_weight"]
            possible, necessary = (self._measure(direction, x, m, {}) for m in FUZZY_MEASURES[:2])
            return weight * possible + (1 - weight) * necessary
        if isinstance(x, Fuzzy):
            return self._dominance(direction, x, measure)
        if measure == "possibility":
            return self.height * self._possibility(direction, x)
        return self.height * (1 - self._possibility(-direction, x, strict=True))

    def _dominance(self, direction: int, other: "Fuzzy", measure: str) -> Value:
        """Dubois and Prade's index: the highest level at which ξ reaches the other's cut."""
        top = library(self.height, other.height).minimum(self.height, other.height)

        def gap(share: Value) -> Value:
            reached = self._bound(direction, {measure: share * top})
            return direction * (reached - other._end(-direction, share * top / other.height))

        if self._is_straight and other._is_straight:
            return top * ramp(gap(0.0), gap(0.0) - gap(1.0), closed=True)
        return top * last_level(gap)

    def _bound(self, direction: int, levels: Levels) -> Value:
        (measure,) = (name for name in FUZZY_MEASURES if name in levels)
        share = levels[measure] / self.height
        share = where(share <= 1, share, 1.0)  # a side is never asked about a level it lacks
        if measure == "possibility":
            bound = self._end(direction, share)
        elif measure == "necessity":
            bound = self._end(-direction, 1 - share)
        else:
            # Credibility climbs to ρ along the far side, and on to 1 along the near one.
            weight = levels["possibility_weight"]
            is_far = (share <= weight) & (weight > 0)
            far = self._end(direction, where(is_far, ratio(share, weight), 0.5))
            near = self._end(-direction, where(is_far, 0.5, ratio(1 - share, 1 - weight)))
            bound = within(weight, 1.0, where(is_far, far, near))
        return within(levels[measure], self.height, bound)

    # Summaries. All but the incentre treat the height as 1.

    def nearest_interval(self) -> "Interval":
        """The mean of the cuts, which is the interval nearest to them in squared distance."""
        ends = []
        for direction in (DOWN, UP):
            inner, outer = self._edge(direction)
            ends.append(inner + self._side(direction).moments().area * (outer - inner))
        return interval(*ends)

    def _expectation(self, possibility_weight: Value) -> Value:
        nearest = self.nearest_interval()
        return nearest.low + possibility_weight * (nearest.high - nearest.low)

    def signed_distance(self) -> Value:
        """The mean of the cuts' mid-points."""
        return self._expectation(0.5)

    def graded_mean(self) -> Value:
        """The mean of the cuts' mid-points, each weighted by its level."""
        halves = []
        for direction in (DOWN, UP):
            inner, outer = self._edge(direction)
            area, _, up = self._side(direction).moments()
            halves.append(inner / 2 + area * up * (outer - inner))
        return halves[0] + halves[1]

    def centroid(self) -> Value:
        """The x of the centroid of the area under the membership function."""
        low, core_low, core_high, high = self._corners()
        left, right = self._side(DOWN).moments(), self._side(UP).moments()
        core = core_high - core_low
        left_area, right_area = left.area * (core_low - low), right.area * (high - core_high)
        left_arm = core / 2 + left.out * (core_low - low)
        right_arm = core / 2 + right.out * (high - core_high)
        area = left_area + core + right_area
        offset = ratio(right_area * right_arm - left_area * left_arm, area)
        # With no area, take the triangle's formula: it is 0 there, and has a triangle's slopes.
        return core_low + core / 2 + where(area == 0, right_arm - left_arm, offset)

    def incentre(self) -> Value:
        """Mandal's rank x·y, where (x, y) is the incentre of the triangle that joins the
        centroids of the left side, the core and the right side. It is not on the scale of ξ."""
        low, core_low, core_high, high = self._corners()
        left, right = self._side(DOWN).moments(), self._side(UP).moments()
        half = (core_high - core_low) / 2
        to_left, to_right = (
            half + left.out * (core_low - low),
            half + right.out * (high - core_high),
        )
        # Each vertex is weighted by the length of the edge that faces it.
        left_weight = _length(to_right, self.height * (0.5 - right.up))
        right_weight = _length(to_left, self.height * (0.5 - left.up))
        core_weight = to_left + to_right
        if not self._is_straight:
            rise = self.height * (right.up - left.up)
            slanted = _length(core_weight, where(rise == 0, 1.0, rise))
            core_weight = where(rise == 0, core_weight, slanted)
        perimeter = left_weight + core_weight + right_weight
        x = core_low + half + (right_weight * to_right - left_weight * to_left) / perimeter
        y = (left_weight * left.up + core_weight / 2 + right_weight * right.up) / perimeter
        return x * y * self.height

    # Arithmetic

    def _pairs_with(self, other: Uncertain) -> bool:
        return isinstance(other, Fuzzy)

    def _combined(self, symbol: str, other: Any) -> Uncertain:
        from jaxinv.uncertainty import arithmetic  # which builds the kinds derived from this one

        if isinstance(other, Fuzzy):
            return arithmetic.apply(arithmetic.OPERATIONS[symbol], self, other)
        return super()._combined(symbol, other)

    def _reciprocal(self) -> Uncertain:
        from jaxinv.uncertainty import arithmetic

        return arithmetic.reciprocal(self)


def _length(across: Value, up: Value) -> Value:
    return library(across, up).sqrt(across * across + up * up)
