"""The quantities that goals and compromises are about: a model's outputs and its objective."""

from collections.abc import Iterable, Mapping

from jaxinv.arrays import Real
from jaxinv.errors import InputError, check_names
from jaxinv.model import Model, Total, Values
from jaxinv.model.declarations import share_of

_OBJECTIVE, _OUTPUT = "objective", "original_objective"


def output_name(name: str) -> str:
    """The output of the treated model that holds a quantity."""
    return _OUTPUT if name == _OBJECTIVE else name


def reported(model: Model, x: Values, p: Values) -> Mapping[str, Real | Total]:
    """The outputs, with the objective that a treatment is about to replace."""
    return {**model.outputs(x, p), _OUTPUT: Total(share_of(model.objective(x, p)))}


def quantities(
    model: Model, names: Iterable[str], x: Values, p: Values
) -> Mapping[str, Real | Total]:
    found = reported(model, x, p)
    check_names("output", names, [_OBJECTIVE, *(name for name in found if name != _OUTPUT)])
    return {name: found[output_name(name)] for name in names}


def check_quantity_names(given: object, values: str) -> None:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"give a dictionary from outputs' names to {values}")
    for name in given:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"an output's name must be one word here, not {name!r}")
