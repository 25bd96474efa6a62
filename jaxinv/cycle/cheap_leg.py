"""One leg by the cheap rule, which says whether it vouches for the result.

Constant rates take one step of the midpoint rule, which is exact for them. Other rates are
integrated by `gauss` between two ends that are held still. A step of no length at each end then
brings in how the ends move: the midpoint rule is right to second order, so this is Leibniz's rule
for the first two derivatives, and only for those. The search for an unknown end thus needs no
derivative, and the quadrature needs one only if its integrand moves.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxinv.arrays import Real
from jaxinv.cycle import gauss
from jaxinv.cycle.forward import vouching
from jaxinv.cycle.gauss import Plan, Rules
from jaxinv.cycle.leg import float_limits
from jaxinv.cycle.structure import Consts, Field, Point, holds

_BOTH, _FINE = Rules((gauss.FINE, gauss.COARSE)), Rules((gauss.FINE,))
_MAX_SEARCH_STEPS = 24
_UNEVEN = 50.0


class CheapLeg(NamedTuple):
    place: list[Real]  # the time and the stocks at the end
    areas: list[Real]  # by stock
    flows: list[Real]
    is_held: list[jax.Array]  # by stock, whether it is above zero
    is_monotone: list[jax.Array]  # by coordinate
    error: jax.Array
    is_sound: jax.Array


_Search = tuple[jax.Array, jax.Array, jax.Array]  # the span, whether to go on, and the steps


class _Progress(NamedTuple):
    place: list[Real]
    areas: list[Real]
    flows: list[Real]


def cheap_leg(
    field: Field,
    consts: Consts,
    start: Point,
    watched: int,
    level: Real,
    sizes: Point,
    tolerance: float,
) -> CheapLeg:
    """From `start` until the coordinate `watched` is at `level`; `sizes` is as for `leg`."""
    plan = gauss.plan_for(field, watched)
    fixed, origin, goal = lax.stop_gradient((consts, start, level))
    first, sides = _first_point(field, fixed, origin, sizes)
    count = field.size
    progress = _Progress(list(start), [0.0] * (count - 1), [0.0] * (len(field.forms) - count))
    is_constant = not any(form.reads for form in field.forms[:count])
    is_plain = all(guard.form.is_monotone for guard in field.guards)
    if is_constant and is_plain and all(form.is_affine for form in field.forms):
        gap, inner, error = level - start[watched], None, jnp.zeros(())
        progress = _step(field, consts, progress, _moved(first, start), watched, gap, gap)
        end = [goal if n == watched else own for n, own in enumerate(progress.place)]
        last, sides = _last_point(field, first, sides, origin, lax.stop_gradient(end))
    else:
        axis = plan.axis
        if not isinstance(start[axis], float):
            back = origin[axis] - start[axis]
            progress = _step(field, consts, progress, _moved(first, start), axis, back, back)
            progress.place[axis] = origin[axis]
        reach = _reach(plan, fixed, origin, first, goal)
        progress, inner, error = _across(plan, consts, progress, first, reach, sizes, tolerance)
        end = [goal if n == watched else own for n, own in enumerate(progress.place)]
        last, sides = _last_point(field, first, sides, origin, lax.stop_gradient(end))
        gap = level - progress.place[watched]
        miss = lax.stop_gradient(gap)
        near = _moved(last, progress.place)
        progress = _step(field, consts, progress, near, watched, gap, gap - miss)
        # The derivatives are those at the point found, so it must be well within the tolerance.
        error = jnp.maximum(error, _share(100 * miss, sizes[watched] + jnp.abs(goal)))
    progress.place[watched] = level
    found = lax.stop_gradient(progress)
    is_monotone, is_sound = _judged(plan, fixed, origin, found, (first, inner, last), sides, sizes)
    is_held = [side > 0 for side in sides]
    return CheapLeg(*progress, is_held, is_monotone, error, is_sound & (error <= tolerance))


def _share(error: Real, size: Real) -> jax.Array:
    return jnp.abs(error) / (size + float_limits().tiny)


def _moved(inside: Point, place: Point) -> list[Real]:
    """The values of `inside`, with the derivatives of `place`."""
    return [
        own if isinstance(true, float) else own + (true - lax.stop_gradient(true))
        for own, true in zip(inside, place, strict=True)
    ]


def _step(
    field: Field, consts: Consts, done: _Progress, at: Point, index: int, by: Real, seen: Real
) -> _Progress:
    """The midpoint rule, as a coordinate moves `by` so much. The rates see a move of `seen`."""
    rates, moving = field.rates(consts, at), (0, *field.moving)
    half = 0.5 * (seen / rates[index] if index else seen)
    moves = {n: half * rates[n] if n else half for n in moving}
    if any(form.reads for form in field.forms):
        rates = field.rates(consts, [v + moves[n] if n in moves else v for n, v in enumerate(at)])
    time = by / rates[index] if index else by
    halfway = [own + moves[n] if n in moves else own for n, own in enumerate(done.place)]
    return _Progress(
        [own + time * rates[n] if n in moving else own for n, own in enumerate(done.place)],
        [area + time * stock for area, stock in zip(done.areas, halfway[1:], strict=True)],
        [flow + time * rate for flow, rate in zip(done.flows, rates[field.size :], strict=True)],
    )


# The ends. A rate is read just inside them, where it has the case and the sign of the leg.


def _nudged(value: Real, heading: Real) -> Real:
    return value + jnp.sign(heading) * (
        4 * float_limits().eps * jnp.abs(value) + float_limits().tiny
    )


def _on_side(stock: Real, side: jax.Array) -> jax.Array:
    sign = jnp.where(side < 0, -1.0, 1.0)
    return sign * jnp.maximum(sign * stock, float_limits().tiny)


@functools.partial(jax.jit, static_argnums=0)
def _first_point(
    field: Field, consts: Consts, start: Point, sizes: Point
) -> tuple[list[Real], list[jax.Array]]:
    """With a number for each stock, of the sign that it has or is about to take, or else 0."""
    stocks = range(1, field.size)
    is_empty = {n: jnp.abs(start[n]) <= float_limits().negligible / 2 * sizes[n] for n in stocks}
    first = list(start)
    if field.guards:
        first[0] = _nudged(start[0], 1.0)
        first[1:] = [jnp.where(is_empty[n], float_limits().tiny, start[n]) for n in stocks]
    rates = field.rates(consts, first)
    sides = [jnp.where(is_empty[n], rates[n], start[n]) for n in stocks]
    if field.guards:
        first[1:] = [_on_side(_nudged(start[n], rates[n]), sides[n - 1]) for n in stocks]
    return first, sides


@functools.partial(jax.jit, static_argnums=0)
def _last_point(
    field: Field, first: Point, sides: Sequence[jax.Array], start: Point, end: Point
) -> tuple[list[Real], list[jax.Array]]:
    """With the sign, 1 or −1, of each stock."""
    pairs = zip(sides, end[1:], strict=True)
    signs = [jnp.where(jnp.where(side == 0, own, side) < 0, -1.0, 1.0) for side, own in pairs]
    if not field.guards:
        return list(end), signs
    last: list[Real] = [_short_of(*each) for each in zip(end, start, first, strict=True)]
    return [last[0], *map(_on_side, last[1:], signs)], signs


def _short_of(end: Real, start: Real, first: Real) -> jax.Array:
    is_empty = jnp.abs(end - start) <= 16 * float_limits().eps * jnp.abs(start)
    return jnp.where(is_empty, first, _nudged(end, start - end))


@functools.partial(jax.jit, static_argnums=0)
def _reach(
    plan: Plan, consts: Consts, start: Point, first: Point, level: Real
) -> tuple[Real, jax.Array]:
    """How far the axis moves until the watched coordinate is at `level`, and its last inner value.

    Newton's method runs on the logarithms of the two, so it also finds the scale of a rate that
    starts from zero.
    """
    field, watched, axis = plan[:3]
    gap = level - start[watched]
    if watched == axis:
        return gap, _short_of(level, start[axis], first[axis])

    def end_of(span: jax.Array) -> jax.Array:
        return _short_of(start[axis] + span, start[axis], first[axis])

    def slope(point: Point) -> jax.Array:
        rates = field.rates(consts, point)
        return jnp.asarray(rates[watched] / rates[axis])

    def improve(state: _Search) -> _Search:
        span, _, steps = state
        end = end_of(span)
        changes = gauss.integrals(plan, _FINE, consts, first, span, end).changes
        last = [own + changes[n][0] if n in changes else own for n, own in enumerate(first)]
        last[axis], covered = end, changes[watched][0]
        elasticity = span * slope(last) / covered
        move = jnp.log(gap / covered) / elasticity
        move = jnp.where((elasticity > 0) & (jnp.abs(move) < jnp.inf), move, -1.5)
        # It may grow faster than any power, so a long step up is cautious.
        move = jnp.where(elasticity < 1, jnp.minimum(move, 1.0), move)
        goes_on = (jnp.abs(move) > float_limits().eps ** 0.5) & (steps < _MAX_SEARCH_STEPS)
        return span * jnp.exp(move), goes_on, steps + 1

    guess = jnp.where(gap == 0, 0.0, gap / slope(first))
    is_ahead = guess != 0 if watched else gap > 0
    if not axis:  # from a standstill, only the time so far gives a scale
        guess = jnp.where(jnp.isinf(guess), jnp.inf, guess)
        is_ahead = guess > 0
        guess = jnp.minimum(
            guess, jnp.where(first[0] > 1e3 * float_limits().tiny, 10 * first[0], 1.0)
        )
    state = guess, jnp.isfinite(guess) & is_ahead, jnp.zeros((), int)
    span = lax.while_loop(lambda state: state[1], improve, state)[0]
    return span, end_of(span)


_Inner = tuple[list[Real], list[Real]]  # the points and the rates at the finer rule's nodes


def _across(
    plan: Plan,
    consts: Consts,
    done: _Progress,
    first: Point,
    reach: tuple[Real, jax.Array],
    sizes: Point,
    tolerance: float,
) -> tuple[_Progress, _Inner, jax.Array]:
    """The stretch between the two ends, and its estimated error."""
    field, axis, others = plan.field, plan.axis, plan.others
    read = {n for form in field.forms for n in form.reads} - {axis}
    moved = _moved(first, done.place)
    first = [moved[n] if n in read else own for n, own in enumerate(first)]

    def estimates(span: jax.Array, end: jax.Array, *inputs: jax.Array) -> tuple[jax.Array, _Inner]:
        first, consts = inputs[: field.size], inputs[field.size :]
        found = gauss.integrals(plan, _BOTH, consts, first, span, end)
        totals = [*(found.changes[n] for n in others), *found.areas.values(), *found.flows]
        inner = [found.points, found.rates[: field.size]]
        points, rates = jax.tree.map(lambda v: v[: gauss.FINE] if jnp.ndim(v) else v, inner)
        return jnp.stack(totals, axis=1), (points, rates)

    inputs = [jnp.asarray(own, float) for own in (*reach, *first)]
    totals, errors, inner = vouching(estimates, tolerance)(*inputs, *consts)
    rest = iter(jnp.unstack(totals))
    changes = {axis: reach[0]} | {n: next(rest) for n in others}
    above = {n: next(rest) for n in field.moving}
    stocks = dict(enumerate(done.place[1:], 1))
    areas = {n: own * changes[0] + above.get(n, 0.0) for n, own in stocks.items()}
    flows = list(rest)
    scales = [
        *(jnp.abs(changes[n]) + (sizes[n] if n else 0.0) for n in others),
        *(jnp.abs(areas[n]) + jnp.abs(above[n]) for n in above),
        *map(jnp.abs, flows),
    ]
    progress = _Progress(
        [own + changes[n] if n in changes else own for n, own in enumerate(done.place)],
        [before + own for before, own in zip(done.areas, areas.values(), strict=True)],
        [before + own for before, own in zip(done.flows, flows, strict=True)],
    )
    return progress, inner, _share(errors, jnp.stack(lax.stop_gradient(scales))).max()


@functools.partial(jax.jit, static_argnums=0)
def _judged(
    plan: Plan,
    consts: Consts,
    start: Point,
    found: _Progress,
    points: tuple[Point, _Inner | None, Point],
    sides: Sequence[jax.Array],
    sizes: Point,
) -> tuple[list[jax.Array], jax.Array]:
    """Which coordinates never turn, and whether the leg is of the plain kind that the rule is for.

    Where `leg` allows for rounding this allows half as much, so that it accepts no fault.
    """
    (first, inner, last), (field, watched, axis) = points, plan[:3]
    slack, end = float_limits().negligible / 2, found.place
    early, late = field.rates(consts, first), field.rates(consts, last)
    tests = [jnp.isfinite(sum(jax.tree.leaves((start[1:], found, early[1:], late[1:]))))]
    is_there = jnp.abs(end[watched] - start[watched]) <= slack * sizes[watched]
    tests.append(is_there | (end[0] >= start[0]))
    if watched and field.forms[watched].reads and watched not in field.rooted:
        # `leg` may miss a level if the pace changes much on the way, unless from a standstill.
        ratio = jnp.abs(early[watched] / late[watched])
        tests.append((ratio < slack) | ((ratio > 1 / _UNEVEN) & (ratio < _UNEVEN)))

    is_monotone = [jnp.array(True)] * field.size
    for n in field.moving:
        side, size = sides[n - 1], jnp.maximum(sizes[n], jnp.abs(end[n]))
        tests.append(jnp.minimum(side * start[n], side * end[n]) >= -slack * size)
        tests.append((side * start[n] > slack * sizes[n]) | (side * early[n] >= 0))
        if inner and field.forms[n].reads:
            rates = side * _along(early[n], inner[1][n], late[n])
            least, most, falls = rates.min(), rates.max(), rates < 0
            is_monotone[n] = (least >= 0) | (most <= 0)
            # To reach zero between the ends, it must turn away from zero again, and have the time.
            ample = 1.5 * (end[0] - start[0])
            is_far = (side * start[n] > -ample * least) | (side * end[n] > ample * most)
            tests.append(is_far | ~(falls[:-1] & ~falls[1:]).any())
    guarded = {n for guard in field.guards for n in guard.form.reads}
    tests += [is_monotone[n] for n in ({watched, axis} | guarded) - {0}]

    if inner and not all(guard.form.is_monotone for guard in field.guards):
        path = list(map(_along, first, inner[0], last))
    else:
        path = [jnp.stack(pair) for pair in zip(first, last, strict=True)]
    if field.guards:
        watched_values = jax.vmap(field.watched, (None, 0))(consts, path)
        tests += [
            holds(guard, own) for guard, own in zip(field.guards, watched_values, strict=True)
        ]
    return is_monotone, functools.reduce(jnp.logical_and, tests)


def _along(first: Real, inner: Real, last: Real) -> jax.Array:
    parts = zip((first, inner, last), (1, gauss.FINE, 1), strict=True)
    return lax.concatenate([jnp.broadcast_to(own, count) for own, count in parts], 0)
