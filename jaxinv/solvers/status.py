"""How a solve ended: a code that JAX can trace, and that reads as text."""

import enum
from typing import Any, ClassVar

import jax
import numpy as np

from jaxinv.errors import check_names


class Code(enum.IntEnum):
    """The codes are stored in results, so add new ones at the end."""

    OPTIMAL = 0
    NOT_OPTIMAL = 1
    SADDLE = 2
    FLAT = 3
    INFEASIBLE = 4
    UNBOUNDED = 5
    OUT_OF_ITERATIONS = 6
    STALLED = 7
    NOT_A_NUMBER = 8
    INVALID_PARAMETERS = 9
    BEST_FOUND = 10
    NONE_FOUND = 11

    @property
    def array(self) -> np.int8:
        return np.int8(self)


_MESSAGES = {
    Code.OPTIMAL: "A certified local optimum: no feasible policy nearby is better.",
    Code.NOT_OPTIMAL: "The policy is feasible, but a better one lies nearby. Solve from it.",
    Code.SADDLE: (
        "The slope is zero, but the curvature is wrong: this is a saddle or the opposite extreme. "
        "Try another start, and check the choice between minimize and maximize."
    ),
    Code.FLAT: (
        "The slope is zero, but the objective does not respond in some direction, so nothing "
        "proves this an optimum. Fix or remove a variable that has no effect, or try another start."
    ),
    Code.INFEASIBLE: (
        "A bound or constraint is broken. A solver ends so when no policy nearby breaks them less: "
        "relax a constraint whose slack is negative, or try another start."
    ),
    Code.UNBOUNDED: (
        "The objective keeps improving as a variable runs to infinity, or to a bound where the "
        "model breaks down. Add the missing bound or constraint, and check the signs of the costs."
    ),
    Code.OUT_OF_ITERATIONS: (
        "The solver ran out of iterations. Raise max_iterations (--max-iterations of `jaxinv "
        "solve` and `jaxinv sweep`), or start nearer the optimum."
    ),
    Code.STALLED: (
        "The solver can make no progress, yet the point is not certified. The model may lose "
        "digits to rounding here, or be degenerate: simplify it, or try another start."
    ),
    Code.NOT_A_NUMBER: (
        "The model or its derivatives are NaN or infinite here. Choose a start and bounds that "
        "keep logarithms, roots and divisions defined."
    ),
    Code.INVALID_PARAMETERS: (
        "A parameter is outside its valid range. Solve this point alone to have it named."
    ),
    Code.BEST_FOUND: (
        "The best feasible policy found, with no proof that nothing nearby is better: the cost has "
        "a jump or a kink here, the method or the formula falls short of the certificate's "
        "accuracy, or a neighbouring whole value was not settled. To certify a kink, write it as "
        "a constraint."
    ),
    Code.NONE_FOUND: (
        "No feasible policy was found, though the search did not cover every one. Give a feasible "
        "start, or two bounds for each variable."
    ),
}


@jax.tree_util.register_pytree_node_class
class Status:
    """One status, or an array of them. Compare it with text: `status == "optimal"`."""

    NAMES: ClassVar[tuple[str, ...]] = tuple(code.name.lower().replace("_", " ") for code in Code)

    def __init__(self, code: Any) -> None:
        self.code = code

    @property
    def message(self) -> Any:
        """What the status means, and what to do about it."""
        return np.array([_MESSAGES[code] for code in Code], object)[np.asarray(self.code)]

    def counts(self) -> dict[str, int]:
        """How often each status occurs."""
        tally = np.bincount(np.ravel(self.code), minlength=len(self.NAMES))
        return {name: int(count) for name, count in zip(self.NAMES, tally, strict=True) if count}

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.code)

    def __eq__(self, other: object) -> Any:
        if isinstance(other, str):
            check_names("status", [other], self.NAMES)
            return self.code == self.NAMES.index(other)
        return self.code == other.code if isinstance(other, Status) else NotImplemented

    def __ne__(self, other: object) -> Any:
        same = self.__eq__(other)
        return same if same is NotImplemented else same ^ True

    def __hash__(self) -> int:
        return hash(str(self))

    def __getitem__(self, index: Any) -> "Status":
        return Status(self.code[index])

    def __iter__(self) -> Any:
        return map(Status, self.code)

    def __len__(self) -> int:
        return len(self.code)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(np.array(self.NAMES)[np.asarray(self.code)], dtype)

    def __str__(self) -> str:
        if not isinstance(self.code, np.ndarray | np.generic | jax.Array):
            return repr(self.code)
        return "traced" if isinstance(self.code, jax.core.Tracer) else str(np.asarray(self))

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)

    def __repr__(self) -> str:
        return f"Status({self})"

    def tree_flatten(self) -> tuple[tuple[Any], None]:
        return (self.code,), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple[Any]) -> "Status":
        return cls(*leaves)
