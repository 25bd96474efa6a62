"""A whole cycle by the cheap rule: what `walk` gives, with the phases written out one by one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.arrays import Real, Shape
from jaxinv.cycle.cheap_leg import CheapLeg, cheap_leg, still
from jaxinv.cycle.leg import float_limits
from jaxinv.cycle.results import Fault
from jaxinv.cycle.structure import Field, Kind, Point
from jaxinv.cycle.walk import Walked
from jaxinv.deferred import NoDraftError


class Outline(NamedTuple):
    """What is known of a phase when tracing. Its operands are its jumps, its level and `consts`."""

    field: Field
    jumps: tuple[int, ...]  # the coordinates that have one
    watched: int
    is_duration: bool
    ends_at_zero: bool


@dataclass(frozen=True)
class CheapWalk:
    """A deferred rule for the first six fields of `Walked`.

    Its operands are the first stocks, but for those that are `empty`, and then each phase's.
    """

    phases: tuple[Outline, ...]
    empty: frozenset[int]
    flows: int
    tolerance: float | None  # None if the cycle's options ask for `walk` itself

    @property
    def shapes(self) -> tuple[Shape, ...]:
        count, size = len(self.phases), self.phases[0].field.size
        areas = count, size - 1
        return (count, size), areas, areas, (count, self.flows), (count,), (count,)

    def __call__(
        self, is_used: tuple[bool, ...], *operands: jax.Array
    ) -> tuple[Sequence[jax.Array], jax.Array]:
        if self.tolerance is None:
            raise NoDraftError("the cycle sets its own steps or tolerance")
        rest, size, rows = iter(operands), self.phases[0].field.size, []
        # A coordinate is a Python float just while it is known to be 0.
        place: list[Real] = [0.0 if n in {0, *self.empty} else next(rest) for n in range(size)]
        sizes = _larger([np.zeros(())] * size, still(place))
        for phase in self.phases:
            place = [own + next(rest) if n in phase.jumps else own for n, own in enumerate(place)]
            sizes = _larger(sizes, still(place)) if phase.jumps else sizes
            has_backlog = is_used[Walked._fields.index("backlog")]
            ends, *totals = _phase(phase, rest, place, sizes, self.tolerance, has_backlog)
            place = [ends[n] if n in {0, *phase.field.moving} else v for n, v in enumerate(place)]
            sizes = _larger(sizes, still(place))
            rows.append((place, *totals))
        *columns, verdicts = zip(*rows, strict=True)
        results = list(map(_array, columns, self.shapes))
        is_sound = jnp.stack(verdicts) & _are_finite(still(results))
        faults = jnp.where(is_sound, 0.0, float(Fault.INACCURATE))
        return [*results, faults], is_sound.all()


@jax.jit
def _are_finite(arrays: Sequence[jax.Array]) -> jax.Array:
    return jnp.isfinite(sum(array.sum() for array in arrays))


def _array(nested: object, shape: Shape) -> jax.Array:
    entries = [jnp.asarray(entry, float) for entry in jax.tree.leaves(nested)]
    return jnp.stack(entries).reshape(shape) if entries else jnp.zeros(shape)


@jax.jit
def _larger(sizes: Point, place: Point) -> list[Real]:
    return [jnp.maximum(size, jnp.abs(own)) for size, own in zip(sizes, place, strict=True)]


def _phase(
    phase: Outline,
    operands: Iterator[jax.Array],
    start: Point,
    sizes: Point,
    tolerance: float,
    has_backlog: bool,
) -> tuple[list[Real], list[Real], list[Real], list[Real], Real, jax.Array]:
    """The place at its end, the areas held and backlogged, flows, the error and soundness."""
    field, watched = phase.field, phase.watched
    level: Real = 0.0 if phase.ends_at_zero else next(operands)
    consts = [next(operands) for _ in range(field.const_count)]
    if phase.is_duration:
        level += start[0]
    place, totals = list(start), []
    for n in _may_cross(phase, start, has_backlog):
        leg = cheap_leg(field, consts, start, n, 0.0, sizes, tolerance)
        # If this misses a crossing, the last leg has it, and is not sound.
        left, whole = level - leg.place[watched], level - start[watched]
        crosses = leg.is_sound & leg.is_monotone[watched] & (left * whole > 0)
        crosses &= (jnp.abs(left) < jnp.abs(whole)) & (
            jnp.abs(start[n]) > 2 * float_limits().negligible * sizes[n]
        )
        place = [jnp.where(crosses, new, old) for new, old in zip(leg.place, place, strict=True)]
        totals.append(jax.tree.map(lambda own, c=crosses: jnp.where(c, own, 0.0), _totals(leg)))
    leg = cheap_leg(field, consts, place, watched, level, sizes, tolerance)
    held, backlog, flows, error = jax.tree.map(
        lambda *own: sum(own[1:], own[0]), _totals(leg), *totals
    )
    return leg.place, held, backlog, flows, error, leg.is_sound


def _may_cross(phase: Outline, start: Point, has_backlog: bool) -> list[int]:
    """The stocks whose crossing of zero is provided for, as each doubles the phase's work.

    None is expected in a model that reads no backlog, unless a rate has a case for that stock.
    """
    cases = {n for g in phase.field.guards if g.kind is Kind.SWITCH for n in g.form.reads}
    return [
        n
        for n in phase.field.moving
        if (has_backlog or n in cases) and not isinstance(start[n], float)
        if not (n == phase.watched and phase.ends_at_zero)
    ]


def _totals(leg: CheapLeg) -> tuple[list[Real], list[Real], list[Real], Real]:
    pairs = list(zip(leg.is_held, leg.areas, strict=True))
    held: list[Real] = [jnp.where(is_held, area, 0.0) for is_held, area in pairs]
    backlog: list[Real] = [jnp.where(is_held, 0.0, -area) for is_held, area in pairs]
    return held, backlog, leg.flows, leg.error
