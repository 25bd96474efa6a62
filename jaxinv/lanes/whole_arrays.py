"""Runs a function of large arrays in NumPy, one operation at a time, with no wait for a compiler.

Such a function is too large for scalar code. XLA takes many seconds over its hundreds of kernels,
and then gains little, since the time goes into the arrays. An operation that has no rule here is
compiled by itself, so any function can be run.
"""

import functools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxinv.arrays import Array
from jaxinv.jaxprs import CALLS, Equation, Jaxpr
from jaxinv.lanes.array_rules import Rule, rule_for

Arrays = list[np.ndarray]

_BUDGET = 0  # its place among a routine's values, before the arguments


class ArrayProgram:
    """A traced function for one row, which must close over no tracer.

    Attributes:
        size: the operations written, with those of a loop counted once.
    """

    def __init__(self, traced: Jaxpr) -> None:
        self._routine = _Routine(traced)
        self._arguments, self._results = traced.arguments, traced.results
        self.size = self._routine.size

    def __call__(self, leaves: Sequence[Array], budget: float = math.inf) -> Arrays:
        """The results. It raises `OutOfBudgetError` after `budget` operations."""
        typed = (np.asarray(a, aval.dtype) for a, aval in zip(leaves, self._arguments, strict=True))
        with np.errstate(all="ignore"):
            # Copies, as a result may be a view of an argument or of a constant.
            return list(map(np.array, self._routine(_Budget(budget), *typed)))

    def blank(self) -> Arrays:
        """Zeros in place of the results."""
        return [np.zeros(aval.shape, aval.dtype) for aval in self._results]


class OutOfBudgetError(Exception):
    """Compiling would by now have been quicker."""


@dataclass
class _Budget:
    left: float


class _Step(NamedTuple):
    rule: Rule
    reads: tuple[int, ...]
    writes: int | slice  # a slice if the rule gives a list
    frees: list[int]  # what no later step reads, so that the memory in use stays in the cache


class _Routine:
    """A jaxpr as steps on numbered values: calls inlined, constants folded, and no repeats."""

    def __init__(self, jaxpr: Jaxpr) -> None:
        self._count, self.size = 1 + len(jaxpr.arguments), 0
        self._values: list[Any] = [None] * self._count  # None unless it is a constant
        self._steps: list[_Step] = []
        self._known: dict[Hashable, list[int]] = {}
        with np.errstate(all="ignore"):
            self._results = self._inline(jaxpr, range(1, self._count))
        self._prune()
        self.size += len(self._steps)

    def __call__(self, budget: _Budget, *arguments: np.ndarray) -> Arrays:
        budget.left -= len(self._steps)
        if budget.left < 0:
            raise OutOfBudgetError
        values: list[Any] = [budget, *arguments, *self._values[self._count :]]
        read = values.__getitem__
        for rule, reads, writes, frees in self._steps:
            values[writes] = rule(*map(read, reads))
            for place in frees:
                values[place] = None
        return list(map(read, self._results))

    def _inline(self, jaxpr: Jaxpr, arguments: Sequence[int]) -> list[int]:
        consts = [self._constant(value) for value in jaxpr.consts]
        return jaxpr.interpret(self._add, self._literal, consts, arguments, skip_unused=True)

    def _constant(self, value: Any) -> int:
        self._values.append(_in_numpy(value))
        return len(self._values) - 1

    def _literal(self, value: np.ndarray) -> int:
        key = value.dtype, value.shape, value.tobytes()
        if key not in self._known:
            self._known[key] = [self._constant(value)]
        return self._known[key][0]

    def _add(self, equation: Equation, reads: list[int]) -> list[int]:
        if equation.name in CALLS and not equation.unknown:
            return self._inline(equation.settings["body"], reads)
        rule = rule_for(equation)
        if rule is None:
            return self._place(self._other_rule(equation), [_BUDGET, *reads], len(equation.results))
        key: Any = equation.name, str(equation.settings), *equation.results, None, *reads
        if key not in self._known:
            count = len(equation.results) if equation.name in ("split", "unstack") else None
            self._known[key] = self._place(rule, reads, count)
        return self._known[key]

    def _place(self, rule: Rule, reads: list[int], count: int | None) -> list[int]:
        """Where the results go. `count` is None if the rule gives one array, and no list."""
        first, known = len(self._values), [self._values[place] for place in reads]
        if count is None and all(value is not None for value in known):
            return [self._constant(rule(*known))]
        self._values += [None] * (count or 1)
        writes = first if count is None else slice(first, first + count)
        self._steps.append(_Step(rule, tuple(reads), writes, []))
        return list(range(first, len(self._values)))

    def _prune(self) -> None:
        wanted, steps = set(self._results), []
        for step in reversed(self._steps):
            at = step.writes
            if not wanted.isdisjoint([at] if isinstance(at, int) else range(at.start, at.stop)):
                step.frees.extend(set(step.reads) - wanted)
                wanted.update(step.reads)
                steps.append(step)
        self._steps, self._known = steps[::-1], {}
        self._values = [value if n in wanted else None for n, value in enumerate(self._values)]

    def _other_rule(self, equation: Equation) -> Rule:
        """For control flow, and what only JAX can run. It takes the budget, and gives a list."""
        name, own = equation.name if not equation.unknown else "", equation.settings

        def inner(jaxpr: Jaxpr) -> _Routine:
            routine = _Routine(jaxpr)
            self.size += routine.size
            return routine

        if name == "cond":
            branches = [inner(branch) for branch in own["branches"]]
            return lambda budget, index, *args: branches[index](budget, *args)
        if name == "while":
            routines = inner(own["cond_jaxpr"]), inner(own["body_jaxpr"])
            return functools.partial(_while, *routines, own["cond_nconsts"], own["body_nconsts"])
        if name == "scan" and all(aval.dtype.kind in "biuf" for aval in equation.results):
            return functools.partial(_scan, inner(own["jaxpr"]), equation)
        compiled = jax.jit(lambda *args: jax.tree.leaves(equation.bind(*args)))
        return lambda _, *args: list(map(_in_numpy, compiled(*args)))


def _in_numpy(value: Any) -> Any:
    """Random keys stay as they are."""
    is_key = jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.extended)
    return value if is_key else np.asarray(value, jax.dtypes.result_type(value))[()]


def _while(
    test: _Routine, body: _Routine, tested: int, kept: int, budget: _Budget, *args: np.ndarray
) -> Arrays:
    of_test, of_body, state = args[:tested], args[tested:][:kept], list(args[tested + kept :])
    while (goes_on := test(budget, *of_test, *state)[0]).any():
        stepped = body(budget, *of_body, *state)
        # Under vmap each entry of the leading axes has its own condition.
        if not goes_on.all():
            stepped = [
                np.where(goes_on[(..., *[None] * (old.ndim - goes_on.ndim))], new, old)
                for new, old in zip(stepped, state, strict=True)
            ]
        state = stepped
    return state


def _scan(body: _Routine, equation: Equation, budget: _Budget, *args: np.ndarray) -> Arrays:
    own = equation.settings
    kept, carried = own["num_consts"], own["num_carry"]
    consts, carry, sequences = args[:kept], list(args[kept:][:carried]), args[kept + carried :]
    stacks = [np.empty(aval.shape, aval.dtype) for aval in equation.results[carried:]]
    for step in range(own["length"])[:: -1 if own["reverse"] else 1]:
        results = body(budget, *consts, *carry, *(sequence[step] for sequence in sequences))
        carry = results[:carried]
        for stack, result in zip(stacks, results[carried:], strict=True):
            stack[step] = result
    return carry + stacks
