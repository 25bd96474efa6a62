"""A function that JAX's transformations see as one operation, which makes tracing quick.

A solver uses the model under many `vmap`s and derivatives, and JAX would trace all of its formulas
again for each. Here `vmap` only notes its axis, and each derivative is traced once, for one point.
`scalarize` turns that into a graph once, and copies it for each entry of the noted axes.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv import jaxprs

Result = TypeVar("Result")
Mask = tuple[bool, ...]  # over the operands
Levels = tuple[Mask, ...]  # for each `vmap`, the outermost first, the operands that have its axis


class Body:
    """A function of a list of arrays, traced for these shapes."""

    def __init__(self, function: Callable[..., Any], specs: Sequence[jaxprs.Aval]) -> None:
        plain = [jax.ShapeDtypeStruct(spec.shape, spec.dtype) for spec in specs]
        self.jaxpr, results = jaxprs.trace(function, *plain)
        self.tree: Any = jax.tree.structure(results)
        self._derived: dict[Hashable, Any] = {}

    def mapped(self, levels: Levels) -> Callable[..., list[jax.Array]]:
        """As plain JAX."""
        function = functools.partial(self.jaxpr.without_consts(), self.jaxpr.consts)
        for level in reversed(levels):
            function = jax.vmap(function, tuple(0 if has else None for has in level))
        return function

    def derived(self, key: Hashable, build: Callable[[], Result]) -> Result:
        if key not in self._derived:
            self._derived[key] = build()
        return self._derived[key]


def subroutine(function: Callable[..., Result]) -> Callable[..., Result]:
    """Like `jax.jit`, for a function that closes over no tracer."""
    bodies: dict[Hashable, Body] = {}

    def call(*args: Any) -> Result:
        leaves, tree = jax.tree.flatten(args)
        specs = [jax.typeof(leaf) for leaf in leaves]
        if (key := (tree, *((spec.shape, spec.dtype) for spec in specs))) not in bodies:
            bodies[key] = Body(lambda *own: function(*jax.tree.unflatten(tree, own)), specs)
        return jax.tree.unflatten(bodies[key].tree, _call(*leaves, body=bodies[key], levels=()))

    return call


def _shapes(*operands: jaxprs.Aval, body: Body, levels: Levels) -> list[jax.ShapeDtypeStruct]:
    def length(depth: int) -> int:
        place = levels[depth].index(True)
        return operands[place].shape[sum(outer[place] for outer in levels[:depth])]

    lead = tuple(map(length, range(len(levels))))
    return [jax.ShapeDtypeStruct(lead + own.shape, own.dtype) for own in body.jaxpr.results]


def _batched(
    operands: Sequence[jax.Array], has: Mask, body: Body, levels: Levels
) -> list[jax.Array]:
    return _call(*operands, body=body, levels=(has, *levels))


def _changes(
    operands: Sequence[jax.Array], changes: Sequence[jax.Array | None], body: Body, levels: Levels
) -> list[jax.Array | None]:
    """The results' tangents. As a call of their own, they give the results no further axis."""
    moving = tuple(place for place, change in enumerate(changes) if change is not None)
    are_real = [jnp.issubdtype(result.dtype, jnp.floating) for result in body.jaxpr.results]

    def tangents(*given: jax.Array) -> list[jax.Array]:
        def of_moving(*own: jax.Array) -> list[jax.Array]:
            results = body.mapped(())(*_with(given[: len(operands)], moving, own))
            return [result for result, is_real in zip(results, are_real, strict=True) if is_real]

        return jax.jvp(of_moving, [given[place] for place in moving], list(given[len(operands) :]))[
            1
        ]

    specs = body.jaxpr.arguments
    slope = body.derived(moving, lambda: Body(tangents, specs + [specs[place] for place in moving]))
    wider = tuple(level + tuple(level[place] for place in moving) for level in levels)
    found = iter(_call(*operands, *(changes[place] for place in moving), body=slope, levels=wider))
    return [next(found) if is_real else None for is_real in are_real]


def _transposed(
    weights: Sequence[jax.Array],
    operands: Sequence[Any],
    are_linear: Mask,
    body: Body,
    levels: Levels,
) -> list[jax.Array | None]:
    """For reverse mode. An operand that the results are linear in is given by its shape alone."""
    linear = tuple(np.flatnonzero(are_linear).tolist())
    given = [
        np.zeros(operand.shape, operand.dtype) if is_linear else operand
        for operand, is_linear in zip(operands, are_linear, strict=True)
    ]

    def pulled(*own: jax.Array) -> Sequence[jax.Array]:
        def of_linear(*parts: jax.Array) -> list[jax.Array]:
            return body.mapped(levels)(*_with(own[: len(given)], linear, parts))

        return jax.vjp(of_linear, *(own[place] for place in linear))[1](list(own[len(given) :]))

    specs = [jax.typeof(array) for array in (*given, *weights)]
    back = body.derived((levels, linear, *specs), lambda: Body(pulled, specs))
    return _with([None] * len(given), linear, _call(*given, *weights, body=back, levels=()))


def _with(values: Sequence[Any], places: Sequence[int], new: Sequence[Any]) -> list[Any]:
    replaced = dict(zip(places, new, strict=True))
    return [replaced.get(place, value) for place, value in enumerate(values)]


_call = jaxprs.operation(
    "subroutine",
    plain=lambda *operands, body, levels: body.mapped(levels)(*operands),
    shapes=_shapes,
    batched=_batched,
    changes=_changes,
    transposed=_transposed,
)
