"""Arrays of intervals, and the basic ways to build and test them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxinv.arrays import Array


class Span(NamedTuple):
    """An array of intervals. A truth value is undecided when it spans False to True."""

    low: Array
    high: Array


# A crisp operand is an array, or a NumPy scalar that acts as one.
Operand = Span | Array
Condition = bool | np.bool_ | Array


def span(value: Operand) -> Span:
    return value if isinstance(value, Span) else Span(value, value)


def pick(condition: Condition, chosen: Array, otherwise: Array) -> Array:
    """`where`, at no cost if the choice is known when tracing."""
    if chosen is otherwise:
        return chosen
    if isinstance(condition, bool | np.bool_):
        return chosen if condition else otherwise
    return jnp.where(condition, chosen, otherwise)


def oriented(keeps_order: Condition, x: Span) -> Span:
    """`x`, with its ends swapped wherever `keeps_order` is false."""
    return Span(pick(keeps_order, x.low, x.high), pick(keeps_order, x.high, x.low))


def undefined_where(condition: Condition, x: Span) -> Span:
    if condition is np.False_:
        return x
    # Adding NaN, unlike selecting it, adds no operation to the derivatives.
    poison = jnp.where(condition, jnp.nan, 0.0)
    return Span(x.low + poison, x.high + poison)


def has_nan(x: Span) -> Array:
    return jnp.isnan(x.low) | jnp.isnan(x.high)


def holds_zero(x: Span) -> Array:
    return (x.low <= 0) & (x.high >= 0)


def checked(x: Span) -> Span:
    """NaN at both ends if there is one at either."""
    is_float = jnp.issubdtype(jnp.result_type(x.low), jnp.floating)
    return undefined_where(has_nan(x), x) if is_float else x


def between(one: Array, other: Array) -> Span:
    """The interval between two values, whichever is the greater."""
    return checked(oriented(one <= other, Span(one, other)))


def hull(one: Operand, other: Operand) -> Span:
    """The least interval that holds both."""
    (a, b), (c, d) = span(one), span(other)
    return Span(jnp.where((a <= c) | (a != a), a, c), jnp.where((b > d) | (b != b), b, d))
