"""The Model: variables, parameters and the pure functions that tie them together."""

import copy
import dataclasses
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxinv.errors import InputError, check_names
from jaxinv.model.declarations import Constraint, Parameter, Values, Variable
from jaxinv.model.values import as_numbers, check_range, check_shape

Formula = Callable[[Values, Values], Any]
NamedFormulas = Callable[[Values, Values], Mapping[str, Any]]
Built = TypeVar("Built")


class Preliminary(NamedTuple):
    """Solves that come first: one of `model` for each of `settings`, which are extra values.

    `derive` turns their solutions, point by point, into extra values for the main solve.
    """

    model: "Model"
    settings: Sequence[Mapping[str, float]]
    derive: Callable[[Sequence[Any]], dict[str, Any]]
    # What the treatment was given, from which another can be made.
    source: "Model"
    objectives: Mapping[str, str]


class Model:
    """An optimisation problem, written as pure JAX functions of variables `x` and parameters `p`.

    A multi-item model is written for one item, and its objective is summed over the items.

    Args:
        variables: name to `Variable`.
        parameters: name to a number, a list with one entry an item, or a `Parameter`.
        minimize, maximize: the objective; give exactly one.
        constraints: returns names to `at_most`, `at_least` or `equal_to`. Wrap the left side in
            `total` for a constraint that all items share.
        outputs: returns names to quantities worth reporting.
        breakdown: returns names to the signed parts that add up to the objective.
        requires: takes `p` alone, and returns sentences to conditions that valid data meet.
        cycle: returns one item's `Cycle`, for `stock_path` to draw and `check` to integrate.
        name, description: shown to the user.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        parameters: Mapping[str, Any] | None = None,
        *,
        minimize: Formula | None = None,
        maximize: Formula | None = None,
        constraints: Callable[[Values, Values], Mapping[str, Constraint]] | None = None,
        outputs: NamedFormulas | None = None,
        breakdown: NamedFormulas | None = None,
        requires: Callable[[Values], Mapping[str, Any]] | None = None,
        cycle: Formula | None = None,
        name: str = "model",
        description: str = "",
    ) -> None:
        objective = minimize if maximize is None else maximize
        if objective is None or (minimize is not None and maximize is not None):
            raise InputError("a model needs exactly one of minimize= and maximize=")
        functions = {
            "minimize" if maximize is None else "maximize": objective,
            "constraints": constraints,
            "outputs": outputs,
            "breakdown": breakdown,
            "requires": requires,
            "cycle": cycle,
        }
        for role, function in functions.items():
            if function is not None and not callable(function):
                arguments = "p" if role == "requires" else "x, p"
                raise InputError(f"{role}= must be a function, such as lambda {arguments}: ...")
        parameters = {} if parameters is None else parameters
        _check_declarations(variables, parameters)

        self.variables: Mapping[str, Variable] = MappingProxyType(dict(variables))
        self.parameters: Mapping[str, Parameter] = MappingProxyType(
            {key: _declare(key, declared) for key, declared in parameters.items()}
        )
        self.objective = objective
        self.maximizes = maximize is not None
        self.constraints = constraints or _nothing
        self.outputs = outputs or _nothing
        self.breakdown = breakdown or _nothing
        self.requires = requires or _nothing
        self.cycle = cycle
        # What the cycle speaks for: one item's own formulas, whatever a treatment makes of them.
        self._closed_forms: tuple[Formula, ...] = (self.objective, self.breakdown, self.outputs)
        self.name = name
        self.description = description
        # Treatments set these three. A remark takes the parameters' values and a solution.
        self._uncertain: Mapping[str, tuple[Any, tuple[str, ...]]] = {}  # each number, and its uses
        self._preliminary: Preliminary | None = None
        self._remarks: tuple[Callable[[dict[str, Any], Any], Any], ...] = ()
        self._built: dict[Hashable, Any] = {}

    @property
    def _has_items(self) -> bool:
        """Whether its data are by item, even if a treatment has tied the items together."""
        return any(parameter._is_of_item for parameter in self.parameters.values())

    @property
    def _has_item_axis(self) -> bool:
        """Whether its functions see one item at a time."""
        return any(parameter.per_item for parameter in self.parameters.values())

    def with_values(self, values: Mapping[str, Any]) -> "Model":
        """This model with other default values. It shares what this one has compiled."""
        check_names("parameter", values, self.parameters)
        parameters = dict(self.parameters)
        for name, value in values.items():
            parameters[name] = _declare(name, dataclasses.replace(parameters[name], value=value))
        changed = copy.copy(self)
        changed.parameters = MappingProxyType(parameters)
        changed._built = self._built
        return changed

    def _cached(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """Keep traced and compiled forms for as long as the model lives."""
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def __getstate__(self) -> dict[str, Any]:
        plain = {"variables": dict(self.variables), "parameters": dict(self.parameters)}
        return {**vars(self), **plain, "_built": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.variables = MappingProxyType(state["variables"])
        self.parameters = MappingProxyType(state["parameters"])

    def __repr__(self) -> str:
        sense = "maximize" if self.maximizes else "minimize"
        return f"<Model {self.name!r}: {sense} over {', '.join(self.variables)}>"


def _nothing(*_: Values) -> dict[str, Any]:
    return {}


def _check_declarations(variables: Any, parameters: Any) -> None:
    for kind, declared in (("variable", variables), ("parameter", parameters)):
        if not isinstance(declared, Mapping):
            raise InputError(f"{kind}s= must be a dictionary from names to declarations")
        for name in declared:
            if not (isinstance(name, str) and name.isidentifier() and name[0] != "_"):
                raise InputError(
                    f"{kind} name {name!r} must start with a letter and hold only letters, "
                    "digits and underscores"
                )
    if not variables:
        raise InputError("a model needs at least one variable")
    for name, variable in variables.items():
        if name in parameters:
            raise InputError(f"{name!r} is both a variable and a parameter")
        _check_variable(name, variable)


def _check_variable(name: str, variable: Any) -> None:
    if not isinstance(variable, Variable):
        raise InputError(f"variable {name!r} must be a Variable, such as Variable(start=1.0)")
    known = {}
    for field in ("start", "lower", "upper"):
        setting = getattr(variable, field)
        if callable(setting):
            continue
        known[field] = as_numbers(f"variable {name!r}: {field}", setting)
        usable = np.isfinite(known[field]) if field == "start" else ~np.isnan(known[field])
        if not np.all(usable):
            raise InputError(f"variable {name!r}: {field} cannot be {setting}")
    if variable.integer and any(value.shape for value in known.values()):
        raise InputError(f"variable {name!r}: an integer variable is one number, not a list")
    if len({value.shape for value in known.values()} - {()}) > 1:
        raise InputError(f"variable {name!r}: start, lower and upper have different lengths")
    lower, upper = known.get("lower", -math.inf), known.get("upper", math.inf)
    if np.any((lower > upper) | (lower == math.inf) | (upper == -math.inf)):
        raise InputError(f"variable {name!r}: nothing lies between lower={lower} and upper={upper}")


def _declare(name: str, declared: Any) -> Parameter:
    """A Parameter with a checked value and a settled `per_item`."""
    parameter = declared if isinstance(declared, Parameter) else Parameter(declared)
    if parameter.value is None:
        return parameter
    value = as_numbers(f"parameter {name!r}", parameter.value)
    if parameter.per_item is None:
        parameter = dataclasses.replace(parameter, per_item=value.ndim > 0)
    if parameter.per_item:
        check_shape(name, parameter, value.shape)
    check_range(name, parameter, value)
    return dataclasses.replace(parameter, value=value.copy()[()])  # the caller may reuse its own
