"""What a treatment has to say about a solution, beyond its numbers."""

from collections.abc import Mapping

import numpy as np

from jaxinv.arrays import Array, Named, Numeric
from jaxinv.errors import InputError
from jaxinv.model import Model
from jaxinv.model.remarks import Remark
from jaxinv.solvers import Solution, checked_values
from jaxinv.solvers.posed import posed


def explain(
    model: Model, solution: Solution, parameters: Mapping[str, Numeric] | None = None
) -> dict[str, Remark]:
    """The remarks of the model's treatments on one solution, which was found with `parameters`."""
    if not isinstance(solution, Solution) or np.ndim(solution.objective):
        raise InputError("explain takes one Solution, from solve or evaluate")
    if np.isfinite(solution.objective):
        posed(model, solution, parameters)
    return remarks_on(model, solution, parameters)


def remarks_on(
    model: Model, solution: Solution, parameters: Mapping[str, Numeric] | None
) -> dict[str, Remark]:
    """`explain`, for a caller who has just found the solution."""
    values = checked_values(model, parameters)
    remarks: dict[str, Remark] = {}
    for make in model._remarks:
        for name, remark in make(values, solution).items():
            repeats = sum(key.rstrip("_0123456789") == name for key in remarks)
            remarks[f"{name}_{repeats + 1}" if repeats else name] = remark
    return remarks


def values_for(model: Model, values: Named) -> dict[str, Array]:
    """The values of this model's parameters, without those that later treatments added."""
    return {name: values[name] for name in model.parameters}
