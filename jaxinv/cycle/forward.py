"""Derivatives of any order and mode for code that JAX can only differentiate forwards.

The rule takes the Jacobian forwards and multiplies by it, which reverse mode can transpose. So
loops may be `while` loops, no step is stored, and a NaN in a branch not taken stays out.
"""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxinv import jaxprs
from jaxinv.arrays import Real

Tree = TypeVar("Tree")

# An identity on every input, which interpreters of jaxprs do not know. Interval arithmetic then
# refuses by this name, and the scalar compiler leaves the loops alone at once.
_marked = jaxprs.marker("integrate a stock cycle")
# Such a refusal then points at the line that integrates the cycle.
jaxprs.count_as_library(os.path.dirname(__file__))


def differentiable(compute: Callable[[], Tree]) -> Tree:
    """`compute()`, a pytree of floats, made differentiable in the tracers that it closes over."""
    traced, shapes = jaxprs.trace(lambda: compute())
    places = [n for n, value in enumerate(traced.consts) if jaxprs.is_traced(value)]
    evaluate = traced.without_consts()
    fixed = [None if n in places else value for n, value in enumerate(traced.consts)]

    def run(*inputs: jax.Array) -> list[jax.Array]:
        given = dict(zip(places, map(_marked, inputs), strict=True))
        return evaluate([given.get(n, value) for n, value in enumerate(fixed)])

    results = _by_jacobian(run)(*(traced.consts[place] for place in places))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _by_jacobian(function: Callable[..., Tree]) -> Callable[..., Tree]:
    function = jax.jit(function)
    wrapped = jax.custom_jvp(lambda *inputs: function(*inputs))

    @functools.cache
    def with_jacobian(moving: tuple[int, ...]) -> Callable[..., tuple[Any, Tree]]:
        return _by_jacobian(jax.jacfwd(lambda *a: (function(*a),) * 2, moving, has_aux=True))

    def rule(inputs: Sequence[jax.Array], tangents: Sequence[Any]) -> tuple[Tree, Tree]:
        moving = tuple(
            n
            for n, tangent in enumerate(tangents)
            if not isinstance(tangent, SymbolicZero) and jnp.result_type(inputs[n]).kind == "f"
        )
        jacobians, results = with_jacobian(moving)(*inputs)

        def change(_: jax.Array, blocks: Sequence[jax.Array]) -> Real:
            return sum(
                jnp.tensordot(block, tangents[n], jnp.ndim(tangents[n]))
                if jnp.ndim(tangents[n])
                else block * tangents[n]
                for block, n in zip(blocks, moving, strict=True)
            )

        return results, jax.tree.map(change, results, jacobians)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped
