"""Runs a graph of scalars in NumPy: slowly, but with no wait for a compiler."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxinv.arrays import Array
from jaxinv.lanes.graph import BOOL, FOLDS, Loop, Node, reachable, reduced
from jaxinv.lanes.operations import in_jax

# On floats, NumPy gives these as XLA does, up to rounding. JAX itself runs any other operation.
_ON_FLOATS: dict[str, np.ufunc] = {
    "div": np.divide,
    "exp": np.exp,
    "expm1": np.expm1,
    "floor": np.floor,
    "log": np.log,
    "log1p": np.log1p,
    "pow": np.power,
}

Values = dict[Node, np.ndarray]
_Step = tuple[Node, Callable[..., np.ndarray] | None]


class OutOfBudgetError(Exception):
    """Compiling would by now have been quicker."""


class Runner:
    """Evaluates `roots`, until all calls together have taken `budget` operations."""

    def __init__(
        self, roots: list[Node], shape_of: Callable[[Node], tuple[int, ...]], budget: float
    ) -> None:
        self._roots, self._shape_of, self._budget = roots, shape_of, budget
        self._steps: dict[Loop | None, list[_Step]] = {}

    def __call__(self, read: Callable[[Node], Array]) -> list[np.ndarray]:
        shape_of = self._shape_of

        class Leaves(dict[Node, np.ndarray]):
            def __missing__(self, node: Node) -> np.ndarray:
                value = node.value if node.op == "constant" else read(node)
                self[node] = np.full(shape_of(node) or 1, value, node.dtype)
                return self[node]

        values = Leaves()
        with np.errstate(all="ignore"):
            self._run(None, values)
        return [values[node].reshape(shape_of(node)) for node in self._roots]

    def _run(self, loop: Loop | None, values: Values) -> None:
        """One iteration of `loop`, or with None the whole program."""
        if loop not in self._steps:
            self._steps[loop] = _steps(loop.updates, loop.depth) if loop else _steps(self._roots, 0)
        self._budget -= len(self._steps[loop])
        if self._budget < 0:
            raise OutOfBudgetError
        value_of = values.__getitem__
        for node, function in self._steps[loop]:
            if function:
                values[node] = function(*map(value_of, node.args))
            else:
                self._repeat(node.value, values)

    def _repeat(self, loop: Loop, values: Values) -> None:
        def as_state(nodes: list[Node]) -> list[np.ndarray]:
            return [
                np.full(self._shape_of(carry), values[node])
                if carry.is_wide and not node.is_wide
                else values[node]
                for carry, node in zip(loop.carries, nodes, strict=True)
            ]

        state = as_state(loop.starts)
        while state[0].any():
            values.update(zip(loop.carries, state, strict=True))
            self._run(loop, values)
            state = as_state(loop.updates)
        values.update(zip(loop.results, state, strict=True))


def _steps(roots: list[Node], depth: int) -> list[_Step]:
    """(node, function) for each node at this depth. A loop appears once, as (a result, None)."""
    steps: dict[Node | Loop, _Step] = {}
    for node in reachable(roots, lambda node: node.depth < depth):
        if node.depth == depth and node.args:
            steps[node] = node, _function(node)
        elif node.depth == depth and node.op == "result":
            steps.setdefault(node.value, (node, None))
    return list(steps.values())


def _function(node: Node) -> Callable[..., Any]:
    if node.op == "across":
        return lambda lanes: np.reshape(reduced(np, node.value, lanes), 1)
    if node.op in FOLDS:
        return FOLDS[node.op]
    if node.op in _ON_FLOATS and all(arg.dtype.kind == "f" for arg in node.args):
        return _ON_FLOATS[node.op]
    if node.op == "select_n" and node.args[0].dtype == BOOL:
        return lambda which, if_false, if_true: np.where(which, if_true, if_false)
    if node.op == "convert_element_type" and node.args[0].dtype.kind != "f":
        return functools.partial(np.asarray, dtype=node.dtype)
    return lambda *args: np.asarray(in_jax(node.op, node.params)(*np.broadcast_arrays(*args)))
