"""Values that steer a solver and that no model sees: starts, seeds and limits.

They travel with the parameters' values, so any of them can differ from row to row of a batch, and
a new value compiles nothing.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxinv.errors import InputError
from jaxinv.model.problem import HINT, Problem

Hints = Mapping[str, Any]

MAX_ITERATIONS = f"{HINT}max_iterations"
RUN = f"{HINT}run"  # the number of one of many independent runs
SEED = f"{HINT}seed"
CROSSOVER = f"{HINT}crossover"
LEAST_MUTATION, MOST_MUTATION = f"{HINT}least_mutation", f"{HINT}most_mutation"
FROM_BEST = f"{HINT}from_best"
TOLERANCE = f"{HINT}tolerance"
REASON = f"{HINT}reason"  # for which a method stopped at the point to be judged
# Each of these is followed by a variable's name.
START, LOW, HIGH = f"{HINT}start_of_", f"{HINT}low_of_", f"{HINT}high_of_"
CENTRE = f"{HINT}centre_of_"  # of a search box that has followed what was found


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
