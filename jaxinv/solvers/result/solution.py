"""What every solver, and `evaluate`, returns."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxinv.model.values import is_traced
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.result import showing
from jaxinv.solvers.result.status import Status
from jaxinv.table import data_frame


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Certificate:
    """The evidence for a status. No figure depends on the model's units.

    Attributes:
        feasibility: the worst violation, as the relative change in the variables that mends it.
        stationarity: the relative change in the variables that a Newton step would still make.
        complementarity: the share of the objective that closing the gap to a binding limit gains.
        multiplier_sign: the part of that Newton step that leaves a limit the point is on.
        curvature: the least pivot of the reduced Hessian over its diagonal; above 0 at a strict
            optimum, and 1 when no direction is free.
        at_lower, at_upper: by variable, whether it is on that bound.
    """

    feasibility: Any
    stationarity: Any
    complementarity: Any
    multiplier_sign: Any
    curvature: Any
    at_lower: dict[str, Any]
    at_upper: dict[str, Any]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Evaluations:
    """How often the method took the model's values, first and second derivatives."""

    values: Any
    gradients: Any
    hessians: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class IntegerSearch:
    """The whole values that were tried. Each array has an axis with one entry a candidate.

    Attributes:
        values: by integer variable; NaN for a place in the range that lies past its bound.
        objective: the best with those values; NaN if they are infeasible.
        at_edge: whether the best lies at the edge of the range searched.
    """

    values: dict[str, Any]
    objective: Any
    status: Status
    at_edge: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Solution:
    """A policy with its evidence. In a sweep, every array has a leading axis of points.

    Attributes:
        variables, outputs: by name; a per-item value has one entry an item.
        breakdown: the parts that add up to the objective.
        multipliers: by constraint, the change in the optimal objective per unit added to its limit.
        slack: by constraint, the room left; negative when it is broken.
        binding: by constraint, whether the policy is on it.
        iterations, evaluations: without the certificate; the latter over all whole values tried.
        integer_search: None unless the model has integer variables.
    """

    variables: dict[str, Any]
    objective: Any
    outputs: dict[str, Any]
    breakdown: dict[str, Any]
    multipliers: dict[str, Any]
    slack: dict[str, Any]
    binding: dict[str, Any]
    certificate: Certificate
    status: Status
    iterations: Any
    evaluations: Evaluations
    integer_search: IntegerSearch | None = None

    @property
    def optimal(self) -> Any:
        """Whether the certificate holds. This is a local claim: a better optimum may lie afar."""
        return self.status == "optimal"

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row a point; of one problem with many items, a row an item."""
        return data_frame(showing.columns_of(self))

    def _holds_numbers(self) -> bool:
        """JAX also fills a pytree with tracers, shapes and other stand-ins."""
        arrays = np.ndarray | np.generic | jax.Array
        fields = [value for name, value in vars(self).items() if name != "integer_search"]
        leaves = jax.tree.leaves(fields, is_leaf=lambda leaf: leaf is None)
        return all(isinstance(leaf, arrays) for leaf in leaves) and not is_traced(leaves)

    def __repr__(self) -> str:
        if self._holds_numbers():
            return showing.as_text(self)
        return f"Solution({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"

    def _repr_html_(self) -> str | None:
        return showing.as_html(self) if self._holds_numbers() else None


def is_usable(solution: Solution) -> Any:
    """At each point, whether the policy is feasible and has a finite objective."""
    is_feasible = solution.certificate.feasibility <= tolerances().feasible
    return is_feasible & np.isfinite(solution.objective)
