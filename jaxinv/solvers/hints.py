"""Values that steer a solver and that no model sees: starts, seeds and limits.

They travel with the parameters' values, so any of them can differ from row to row of a batch, and
a new value compiles nothing.
"""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxinv.errors import InputError
from jaxinv.model.problem import HINT, Box, Data, Problem
from jaxinv.solvers.local.slopes import typical_values

Hints = Mapping[str, Any]

MAX_ITERATIONS = f"{HINT}max_iterations"
RUN = f"{HINT}run"  # the number of one of many independent runs
SEED = f"{HINT}seed"
CROSSOVER = f"{HINT}crossover"
LEAST_MUTATION, MOST_MUTATION = f"{HINT}least_mutation", f"{HINT}most_mutation"
FROM_BEST = f"{HINT}from_best"
TOLERANCE = f"{HINT}tolerance"
# Each of these is followed by a variable's name.
START, LOW, HIGH = f"{HINT}start_of_", f"{HINT}low_of_", f"{HINT}high_of_"

# In typical values: how far the search box reaches from the start, and the widest real bounds.
_REACH, _WIDEST = 4.0, 1e6


def by_variable(kind: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {kind + name: value for name, value in values.items()}


def without_hints(values: Hints) -> dict[str, Any]:
    return {name: value for name, value in values.items() if not name.startswith(HINT)}


def overridden(problem: Problem, given: Hints, kind: str, flat: jax.Array) -> jax.Array:
    """`flat`, of shape (items, n), with the variables that have a hint of this kind replaced."""
    if not any(name.startswith(kind) for name in given):
        return flat
    parts = []
    for name, own in problem.variables.unpack(flat).items():
        value = given.get(kind + name, own[0] if not problem.is_multi_item else own)
        check_variable_shape(name, jnp.shape(value), own.shape[not problem.is_multi_item :])
        parts.append(jnp.broadcast_to(value, own.shape).reshape(problem.items, -1))
    return jnp.concatenate(parts, axis=1).astype(flat.dtype)


def check_variable_shape(name: str, shape: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if shape not in ((), wanted):
        form = f"a list of {wanted[0]}" if wanted else "one number"
        raise InputError(f"variable {name!r} takes {form}, but has shape {shape}")


def in_search_box(problem: Problem, given: Hints, box: Box, shares: Any) -> jax.Array:
    """The point at these shares of the box in which starts and first populations are drawn."""
    typical = typical_values(box)
    is_bounded = box.upper - box.lower <= _WIDEST * typical
    low, high = (
        jnp.clip(overridden(problem, given, kind, jnp.where(is_bounded, bound, near)), *box[1:])
        for kind, bound, near in (
            (LOW, box.lower, box.start - _REACH * typical),
            (HIGH, box.upper, box.start + _REACH * typical),
        )
    )
    return low + shares * (high - low)


def start_of(problem: Problem, data: Data, given: Hints, box: Box) -> jax.Array:
    """The model's own start, or a given one. Runs after number 0 spread over the search box."""
    x = overridden(problem, given, START, box.start)
    if RUN in given:
        # Richtmyer's sequence: evenly spread, and made of arithmetic that scalar code has.
        phase = 0.5 + given[RUN] * np.sqrt(_primes(x.size)).reshape(x.shape)
        spread = in_search_box(problem, given, box, phase - jnp.floor(phase))
        spread = problem.over_items(functools.partial(_where_defined, problem), data, spread, x)
        x = jnp.where(given[RUN] == 0, x, spread)
    return x if x is box.start else jnp.clip(x, box.lower, box.upper)


def _where_defined(problem: Problem, data: Data, x: jax.Array, anchor: jax.Array) -> jax.Array:
    """`x`, drawn towards `anchor` until the model is finite there."""

    def step(state: tuple[Any, Any]) -> tuple[Any, Any]:
        share = 0.7 * state[0]
        terms = problem.item_terms(anchor + share * (x - anchor), data)
        return share, ~jnp.isfinite(terms.cost + terms.rows.sum() + terms.shares.sum())

    first = jnp.full((), 1 / 0.7), jnp.array(True)
    share, _ = lax.while_loop(lambda state: state[1] & (state[0] > 1e-3), step, first)
    return anchor + share * (x - anchor)


def _primes(count: int) -> np.ndarray:
    is_prime = np.ones(20 * count + 20, bool)  # enough for the first 10^7
    is_prime[:2] = False
    for factor in range(2, int(len(is_prime) ** 0.5) + 1):
        is_prime[factor * factor :: factor] = False
    return np.flatnonzero(is_prime)[:count]
