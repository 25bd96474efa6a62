"""A graph of scalar operations that simplifies itself as it is built."""

from collections.abc import Callable, Hashable
from types import ModuleType
from typing import Any, TypeVar

import jax
import numpy as np

from jaxinv.lanes.operations import Params

BOOL = np.dtype(bool)
Vector = TypeVar("Vector", np.ndarray, jax.Array)


class NotScalarError(Exception):
    """The function cannot be turned into scalar code, or is too large to gain from it."""


class Node:
    """One scalar. `op` is in `ELEMENTWISE`, or "constant", "input", "carry", "result" or "across".

    A node is wide if its value differs along the long axis (see `long_axis`). "across" reduces a
    wide node to one number, by the reduction that its `value` names.

    `depth` counts the loops whose state it depends on, and so tells where it can be computed.
    """

    __slots__ = ("args", "depth", "dtype", "is_wide", "number", "op", "params", "value")

    def __init__(
        self, number: int, op: str, dtype: np.dtype, args: tuple["Node", ...], depth: int
    ) -> None:
        self.number, self.op, self.dtype, self.args, self.depth = number, op, dtype, args, depth
        self.params: Params = ()
        self.is_wide: bool = any(arg.is_wide for arg in args)
        self.value: Any = None  # a constant's number, or the Loop that a result comes from


class Loop:
    """`carries` begin as `starts`, and take `updates` while `carries[0]` is true in any lane."""

    def __init__(self, starts: list[Node], carries: list[Node], updates: list[Node]) -> None:
        self.starts, self.carries, self.updates = starts, carries, updates
        self.depth = carries[0].depth
        used = reachable(updates, lambda node: node.depth < self.depth)
        self.invariants = [n for n in used if n.depth < self.depth and n.op != "constant"]
        self.results: list[Node] = []


def operands(node: Node) -> list[Node] | tuple[Node, ...]:
    return node.value.starts + node.value.invariants if node.op == "result" else node.args


def reachable(roots: list[Node], is_known: Callable[[Node], bool]) -> list[Node]:
    """All that `roots` depend on, up to and including known nodes, each after its operands."""
    seen, pending = set(roots), list(roots)
    while pending:
        node = pending.pop()
        if not is_known(node):
            fresh = [operand for operand in operands(node) if operand not in seen]
            seen.update(fresh)
            pending += fresh
    return sorted(seen, key=lambda node: node.number)


def reduced(xp: ModuleType, how: str, lanes: Vector) -> Vector:
    """Reduce a NumPy or JAX vector to one number, as an "across" node does."""
    if how == "first":
        return lanes[0]
    return getattr(xp, {"and": "all", "or": "any"}.get(how, how))(lanes).astype(lanes.dtype)


FOLDS: dict[str, np.ufunc] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "abs": np.abs,
    "max": np.maximum,
    "min": np.minimum,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "is_finite": np.isfinite,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "not": np.invert,
}
_COMMUTATIVE = {"add", "mul", "max", "min", "and", "or"}
_ROUNDINGS = {"floor", "ceil", "round"}


def _equals(node: Node, number: float) -> bool:
    return node.op == "constant" and node.value == number


class Graph:
    """Builds nodes, giving the same node for the same computation."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._count = 0
        self._known: dict[Hashable, Node] = {}
        self._quotients: dict[Node, tuple[Node, Node]] = {}

    def check_room(self, count: int) -> None:
        if self._count + count > self._limit:
            raise NotScalarError("too many operations")

    def _new(self, op: str, dtype: np.dtype, args: tuple[Node, ...] = (), depth: int = 0) -> Node:
        self.check_room(1)
        self._count += 1
        return Node(self._count, op, dtype, args, depth)

    def input(self, dtype: np.dtype, is_wide: bool = False) -> Node:
        if not isinstance(dtype, np.dtype):
            raise NotScalarError(f"values of type {dtype}")
        node = self._new("input", dtype)
        node.is_wide = is_wide
        return node

    def carry(self, dtype: np.dtype, depth: int, is_wide: bool) -> Node:
        node = self._new("carry", dtype, depth=depth)
        node.is_wide = is_wide
        return node

    def across(self, how: str, wide: Node) -> Node:
        """`how` is "sum", "max", "min", "and", "or" or "first"."""
        if not wide.is_wide:
            return wide
        if (how, wide) not in self._known:
            node = self._known[how, wide] = self._new("across", wide.dtype, (wide,), wide.depth)
            node.value, node.is_wide = how, False
        return self._known[how, wide]

    def constant(self, number: float | np.generic, dtype: np.dtype) -> Node:
        value = dtype.type(number)
        key = (dtype, value.tobytes())
        if key not in self._known:
            self._known[key] = self._new("constant", dtype)
            self._known[key].value = value
        return self._known[key]

    def loop(self, starts: list[Node], carries: list[Node], updates: list[Node]) -> list[Node]:
        loop = Loop(starts, carries, updates)
        for carry in carries:
            # A loop stays where it was written, so that nested ones keep distinct depths.
            loop.results.append(self._new("result", carry.dtype, depth=loop.depth - 1))
            loop.results[-1].value, loop.results[-1].is_wide = loop, carry.is_wide
        return loop.results

    def apply(self, op: str, dtype: np.dtype, *args: Node, params: Params = ()) -> Node:
        """The node for `op(*args)`, or a simpler one with the same value."""
        if op in _COMMUTATIVE and args[0].number > args[1].number:
            args = args[::-1]
        key = (op, dtype, args, params)
        if key not in self._known:
            self._known[key] = self._simplify(op, dtype, args, params) or self._plain(*key)
        return self._known[key]

    def _plain(self, op: str, dtype: np.dtype, args: tuple[Node, ...], params: Params = ()) -> Node:
        node = self._new(op, dtype, args, max(arg.depth for arg in args))
        node.params = params
        return node

    def select(self, condition: Node, if_true: Node, if_false: Node) -> Node:
        return self.apply("select_n", if_true.dtype, condition, if_false, if_true)

    def _simplify(
        self, op: str, dtype: np.dtype, args: tuple[Node, ...], params: Params
    ) -> Node | None:
        first = args[0]
        if op in FOLDS and all(arg.op == "constant" for arg in args):
            with np.errstate(all="ignore"):
                return self.constant(FOLDS[op](*(arg.value for arg in args)), dtype)
        if op == "convert_element_type":
            if first.op == "constant" and np.isfinite(first.value):
                return self.constant(first.value, dtype)
            return first if first.dtype == dtype else None
        if op == "select_n":
            return self._simplify_select(*args)
        if op == "div" and dtype.kind == "f":
            return self._divide(*args)
        if op == "clamp":  # XLA's older emitter has none for truth values
            return self.apply("min", dtype, self.apply("max", dtype, *args[:2]), args[2])
        if op == "integer_pow":
            return self._power(first, dict(params)["y"])
        if op in _ROUNDINGS and first in self._quotients:
            # floor(49 / 49) must be 1, and 49 · (1 / 49) is just below it.
            exact = self._plain("div", dtype, self._quotients[first])
            return self._plain(op, dtype, (exact,), params)
        if op in ("neg", "not") and first.op == op:
            return first.args[0]
        if op == "abs" and first.op in ("abs", "neg"):
            return self.apply(op, dtype, first.args[0])
        if op == "sub" and _equals(args[1], 0):
            return first
        if op == "sub" and _equals(first, 0):
            return self.apply("neg", dtype, args[1])
        if op in _COMMUTATIVE:
            return self._simplify_pair(op, *args) or self._simplify_pair(op, *args[::-1])
        return None

    def _simplify_pair(self, op: str, one: Node, other: Node) -> Node | None:
        if one is other and op not in ("add", "mul"):
            return one
        if one.op != "constant":
            return None
        if op == "add" or op == "or":
            absorbs = one.dtype == BOOL
            return other if one.value == 0 else one if absorbs else None
        if op == "mul" or (op == "and" and one.dtype == BOOL):
            return one if one.value == 0 else other if one.value == 1 else None
        if op == "max":
            return other if one.value == -np.inf else None
        if op == "min":
            return other if one.value == np.inf else None
        return None

    def _simplify_select(self, which: Node, *cases: Node) -> Node | None:
        if which.op == "constant":
            return cases[int(np.clip(int(which.value), 0, len(cases) - 1))]
        if all(case is cases[0] for case in cases):
            return cases[0]
        if which.op == "not" and which.dtype == BOOL:
            return self.select(which.args[0], *cases)
        return None

    def _divide(self, top: Node, bottom: Node) -> Node | None:
        """Multiply by a reciprocal: derivatives divide by the same few values again and again."""
        dtype = top.dtype
        if top.op == bottom.op == "constant":
            with np.errstate(all="ignore"):
                return self.constant(top.value / bottom.value, dtype)
        if _equals(top, 1):
            return None
        reciprocal = self.apply("div", dtype, self.constant(1, dtype), bottom)
        product = self.apply("mul", dtype, top, reciprocal)
        # 0 / x and x / 1 fold to nodes that stand for other things too.
        if product.op == "mul" and product is not top:
            self._quotients[product] = (top, bottom)
        return product

    def _power(self, base: Node, exponent: int) -> Node:
        dtype = base.dtype
        one = self.constant(1, dtype)
        if exponent < 0:
            return self._power(self.apply("div", dtype, one, base), -exponent)
        if exponent < 2:
            return base if exponent else one
        half = exponent // 2
        halves = self._power(base, half), self._power(base, exponent - half)
        return self.apply("mul", dtype, *halves)
