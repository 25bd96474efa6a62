"""Runs a function for each item, in the way that suits the number of items."""

from collections.abc import Callable
from typing import Any

import jax

from jaxinv import lanes
from jaxinv.model.problem import Data, Problem

_FEW = 4


def has_few_items(problem: Problem) -> bool:
    """Few items are written out one by one, and SIMD lanes go to whole problems instead."""
    return problem.items <= _FEW


def each_item(problem: Problem, function: Callable[..., Any], data: Data, *arrays: Any) -> Any:
    """`function(data, *arrays)` for each item. Not for code that will be differentiated."""
    if has_few_items(problem):
        return problem.over_items(function, data, *arrays)

    def one(common: dict[str, jax.Array], of_item: dict[str, jax.Array], *own: Any) -> Any:
        return function(Data(common, of_item), *own)

    return lanes.vmap(one, shared=1)(data.common, data.of_item, *arrays)


def each_problem(problem: Problem, function: Callable[..., Any], shared: int) -> Callable[..., Any]:
    """`function` for a batch of problems, which differ in the one argument after the shared."""
    if has_few_items(problem):
        return lanes.vmap(function, shared)
    return jax.vmap(function, (*[None] * shared, 0))


def one_problem(problem: Problem, function: Callable[..., Any]) -> Callable[..., Any]:
    return lanes.single(function) if has_few_items(problem) else function


def in_turn(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """`function(shared, row)` for rows that each keep a CPU busy, and so need not run in step."""
    if jax.default_backend() != "cpu":
        return jax.vmap(function, (None, 0))
    return lambda shared, rows: jax.lax.map(lambda row: function(shared, row), rows)
