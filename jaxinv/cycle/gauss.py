"""A leg's integrals by Gauss's rule, along the coordinate that makes them simplest.

With the time or one stock as the axis s, every other coordinate y has dy/ds = F(s, y). If F does
not read y, that is a quadrature. If it is linear in y, an integrating factor makes it two. What is
left is solved by collocation, in Picard's sweeps. Several rules run side by side in one vector of
nodes, so that their difference can stand for the error of the finer.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.polynomial import legendre

from jaxinv.arrays import Array, Real
from jaxinv.cycle.structure import Consts, Field, Kind, Point

FINE, COARSE = 16, 12  # nodes
_EXTRA_SWEEPS = 4  # a rule takes this many more sweeps than it has nodes
# Graded to the order k, a power p of the axis leaves an error that falls as nodes^(−2k(1 + p)).
_SMOOTHNESS = 4.5  # the least k(1 + p) to aim for
_ORDERS = (2, 3, 5, 9)  # their slopes come by squaring, where a general power takes 60 operations
_STRONGEST_POWER = -0.7  # of a rate at an end; `leg` too loses a stronger one


class Plan(NamedTuple):
    """How to integrate until the coordinate `watched` is at a level."""

    field: Field
    watched: int
    axis: int
    in_turn: tuple[int, ...]  # coordinates that follow from the axis and those before them
    together: tuple[int, ...]  # those that need sweeps

    @property
    def others(self) -> list[int]:
        return [n for n in (0, *self.field.moving) if n != self.axis]

    def reads(self, index: int) -> frozenset[int]:
        """The coordinates that the slope along the axis of this one, or of a flow, reads."""
        return self.field.forms[index].reads | self.field.forms[self.axis].reads


def plan_for(field: Field, watched: int) -> Plan:
    forms = field.forms
    # A power of a stock is smoothed by grading the nodes, which only the axis has.
    rooted = field.rooted
    is_simple = forms[watched].reads <= {watched} or watched in forms[watched].curved
    axis = watched if watched and (is_simple or watched in rooted) else next(iter(rooted), 0)
    plan = Plan(field, watched, axis, (), ())
    # Along the time, the area under a stock comes by parts, without its values at the nodes.
    pending = {n for n in plan.others if n in field.reads or (axis and n)}
    in_turn: list[int] = []
    while ready := [
        n
        for n in sorted(pending)
        if plan.reads(n) & pending <= {n} and n not in forms[n].curved | forms[axis].reads
    ]:
        in_turn += ready
        pending.difference_update(ready)
    return plan._replace(in_turn=tuple(in_turn), together=tuple(sorted(pending)))


@functools.cache
def _tables(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1], and the weights of the integral up to each node."""
    nodes, weights = legendre.leggauss(count)
    cardinal = np.linalg.inv(legendre.legvander(nodes, count - 1))
    running = legendre.legvander(nodes, count) @ legendre.legint(cardinal, lbnd=-1)
    return (nodes + 1) / 2, weights / 2, running / 2


class Rules(NamedTuple):
    """Rules of these numbers of nodes, each of them even. Samples hold one rule after another."""

    counts: tuple[int, ...]

    @property
    def nodes(self) -> np.ndarray:
        return np.concatenate([_tables(count)[0] for count in self.counts])

    def total(self, samples: jax.Array) -> jax.Array:
        """The integral, by each rule."""
        return _total(self.counts, samples)

    def running(self, samples: jax.Array) -> jax.Array:
        """The integral up to each node."""
        return _running(self.counts, samples)


@functools.partial(jax.jit, static_argnums=0)
def _total(counts: tuple[int, ...], samples: jax.Array) -> jax.Array:
    pairs = zip(counts, lax.split(samples, counts), strict=True)
    return lax.concatenate([lax.dot(_tables(n)[1][None], own) for n, own in pairs], 0)


@functools.partial(jax.jit, static_argnums=0)
def _running(counts: tuple[int, ...], samples: jax.Array) -> jax.Array:
    """The nodes lie in mirrored pairs, whose sums and differences need half the products."""
    halves = iter(lax.split(samples, [count // 2 for count in counts for _ in range(2)]))
    parts = []
    for count in counts:
        _, weights, running = _tables(count)
        early, late, half = next(halves), lax.rev(next(halves), [0]), count // 2
        # These give the integral up to an early node, less half of the whole.
        of_early, of_late = np.hsplit(running[:half] - weights / 2, 2)
        sums = lax.add(early, late)
        odd = lax.dot((of_early + of_late[:, ::-1]) / 2, sums)
        even = lax.dot((of_early - of_late[:, ::-1]) / 2, lax.sub(early, late))
        even = lax.add(even, lax.dot(weights[:half] / 2, sums))
        parts += [lax.add(even, odd), lax.rev(lax.sub(even, odd), [0])]
    return lax.concatenate(parts, 0)


class Grading(NamedTuple):
    """The axis runs as v^`order` does, where v is `near` at the crowded end and 1 at the other."""

    is_ahead: jax.Array  # whether that is the last end
    near: jax.Array
    order: jax.Array


def _grading(plan: Plan, consts: Consts, first: Point, end: Real) -> Grading | None:
    """Crowd the nodes towards the nearest zero of a base, on the leg's end or beyond it."""
    field, axis = plan.field, plan.axis
    last = [end if n == axis else own for n, own in enumerate(first)]
    ends = zip(field.guards, field.watched(consts, first), field.watched(consts, last), strict=True)
    bases = [
        (one, other, exponent)
        for guard, (one, exponent), (other, _) in ends
        if guard.kind is Kind.BASE and guard.form.is_affine and guard.form.reads == {axis}
        if not jnp.ndim(one) + jnp.ndim(exponent)
    ]
    pace = field.forms[axis]
    paces = [field.rates(consts, own)[axis] for own in (first, last)] if pace.reads else []
    if pace.reads == {axis} and pace.is_affine:
        bases.append((paces[0], paces[1], -1.0))
    if not bases:
        return None
    ones, others, exponents = (jnp.array(column, float) for column in zip(*bases, strict=True))
    tiny = jnp.finfo(ones.dtype).tiny
    falls = jnp.log((abs(ones) + tiny) / (abs(others) + tiny))  # above 0 if the zero lies ahead
    fall = jnp.where(falls.max() > -falls.min(), falls.max(), falls.min())
    exponent = jnp.where(abs(falls) >= abs(fall) - 1, exponents, jnp.inf).min()
    if paces and not pace.is_affine:  # if the axis comes to a halt there, time runs as a power
        own = jnp.log(jnp.abs(paces[1] / paces[0])) / fall
        exponent = jnp.where(own < -0.05, jnp.minimum(own, exponent), exponent)
    order = jnp.asarray(_ORDERS[-1], float)
    for lower in _ORDERS[-2::-1]:
        order = jnp.where(lower * (1 + exponent) >= _SMOOTHNESS, lower, order)
    order = jnp.where((exponent < _STRONGEST_POWER) & (abs(fall) > 25), jnp.nan, order)
    return Grading(fall > 0, jnp.minimum(jnp.exp(-abs(fall) / order), 0.9), order)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _nodes(
    plan: Plan, rules: Rules, consts: Consts, first: Point, span: jax.Array, end: Real
) -> tuple[Array, Array, Array]:
    """At each node: the axis, the share of the leg before it, and the derivative of that share."""
    nodes, grading = rules.nodes, _grading(plan, consts, first, end)
    if grading is None:
        return first[plan.axis] + span * nodes, nodes, np.ones_like(nodes)
    is_ahead, near, order = grading
    early, late = jnp.where(is_ahead, 1.0, near), jnp.where(is_ahead, near, 1.0)
    v = early + (late - early) * nodes
    power, low = _slope_power(v, order), near * _slope_power(near, order)
    # Measured from the crowded end, a node keeps its digits however near that it lies.
    away = (power * v - low) / (1 - low)
    places = jnp.where(is_ahead, end, first[plan.axis]) + jnp.where(is_ahead, -span, span) * away
    return places, jnp.where(is_ahead, 1 - away, away), power * (order * (1 - near) / (1 - low))


def _slope_power(base: jax.Array, order: jax.Array) -> jax.Array:
    """base^(order − 1)."""
    for higher in _ORDERS[1:]:
        base = jnp.where(order >= higher, base * base, base)
    return base


class Integrals(NamedTuple):
    """Each total has an entry for each rule."""

    changes: dict[int, jax.Array]  # by coordinate, but for the axis
    areas: dict[int, jax.Array]  # by stock, above the level at which it starts
    flows: list[jax.Array]
    points: list[Real]  # at the nodes; a coordinate that no rate reads stays at its start
    rates: list[Real]


def integrals(
    plan: Plan, rules: Rules, consts: Consts, first: Point, span: jax.Array, end: Real
) -> Integrals:
    """From `first`, as the axis moves by `span`. It is then just past `end`."""
    field, axis = plan.field, plan.axis
    places, shares, density = _nodes(plan, rules, *lax.stop_gradient((consts, first)), span, end)
    moved, stride = {axis: span * shares}, span * density

    def point() -> list[Real]:
        at = [v + moved[n] if n in moved and n != axis else v for n, v in enumerate(first)]
        return [places if n == axis else own for n, own in enumerate(at)]

    def slopes_at(at: Point) -> tuple[Callable[[int], jax.Array], list[Real]]:
        axes = [0 if jnp.ndim(own) else None for own in at]
        rates = [1.0, *jax.vmap(lambda own: field.rates(consts, own)[1:], (axes,))(list(at))]
        time = stride / rates[axis] if axis else stride
        return lambda index: time * rates[index] if index else time, rates

    def linear(index: int, is_steady: bool) -> tuple[jax.Array, jax.Array]:
        """The change up to each node and in all, by an integrating factor."""

        def slope(level: jax.Array, at: Point) -> jax.Array:
            return slopes_at([level if n == index else own for n, own in enumerate(at)])[0](index)

        level = lax.stop_gradient(first[index])
        drive, gain = jax.jvp(lambda own: slope(own, point()), [level], [jnp.ones_like(level)])
        if is_steady:
            rate = gain[0] / density[0]
            factor, whole = jnp.exp(rate * shares), jnp.exp(rate)
        else:
            factor, whole = jnp.exp(rules.running(gain)), jnp.exp(rules.total(gain))
        # This is 0, and carries the derivatives in the first level past the quadrature.
        shift, drive = first[index] - level, drive / factor
        at_nodes = factor * (rules.running(drive) + shift) - shift
        return at_nodes, whole * (rules.total(drive) + shift) - shift

    changes = {}
    for n in plan.in_turn:
        if n in plan.reads(n):
            is_steady = not axis and n not in field.forms[n].coupled
            moved[n], changes[n] = linear(n, is_steady)
        else:
            moved[n] = rules.running(slopes_at(point())[0](n))
    if plan.together:
        moved |= _swept(rules, lambda at: slopes_at(at)[0], point(), plan.together)

    points = point()
    slope, rates = slopes_at(points)
    changes |= {n: rules.total(slope(n)) for n in plan.others if n not in changes}
    areas = {
        n: rules.total(moved[n] * slope(0) if n in moved else (span - moved[0]) * slope(n))
        for n in field.moving
    }
    flows = [rules.total(slope(n)) for n in range(field.size, len(rates))]
    return Integrals(changes, areas, flows, points, rates)


def _swept(
    rules: Rules,
    slopes_at: Callable[[Point], Callable[[int], jax.Array]],
    point: Point,
    indices: Sequence[int],
) -> dict[int, jax.Array]:
    """A coarser rule stops sooner, so the rules also differ if the sweeps have not converged."""
    sweeps = np.repeat(rules.counts, rules.counts) + _EXTRA_SWEEPS
    Moved = dict[int, jax.Array]

    def sweep(state: tuple[jax.Array, Moved]) -> tuple[jax.Array, Moved]:
        done, moved = state
        slope = slopes_at([own + moved[n] if n in moved else own for n, own in enumerate(point)])
        ahead = {n: jnp.where(done < sweeps, rules.running(slope(n)), moved[n]) for n in moved}
        return done + 1, ahead

    start = jnp.zeros((), int), dict.fromkeys(indices, jnp.zeros(len(sweeps)))
    return lax.while_loop(lambda state: state[0] < sweeps.max(), sweep, start)[1]
