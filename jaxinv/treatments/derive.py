"""Builds one model from another."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from jaxinv.errors import InputError
from jaxinv.model import Model, Parameter, Values, Variable
from jaxinv.model.declarations import as_dict
from jaxinv.solvers.arguments import check_model

View = Callable[[Values], Values]


def check_treatable(model: Model) -> None:
    check_model(model)
    if model._preliminary:
        raise InputError("a treatment that uses a pay-off matrix must be the last")


def derived(model: Model, *, remark: Any = None, **changes: Any) -> Model:
    """`model` with other arguments to `Model`. `objective=` keeps the direction."""
    arguments = {
        name: getattr(model, name)
        for name in (
            *("variables", "parameters", "constraints", "outputs", "breakdown", "requires"),
            *("cycle", "name", "description"),
        )
    }
    if not {"minimize", "maximize"} & set(changes):
        direction = "maximize" if model.maximizes else "minimize"
        changes[direction] = changes.pop("objective", model.objective)
    result = Model(**{**arguments, **changes})
    result._closed_forms = model._closed_forms
    result._uncertain = model._uncertain
    result._remarks = (*model._remarks, remark) if remark else model._remarks
    return result


def seen_through(model: Model, view: View) -> Model:
    """`model`, with every one of its functions reading `view(p)` in place of `p`."""

    def of_both(function: Any) -> Any:
        return lambda x, p: function(x, view(p))

    def of_remark(remark: Any) -> Any:
        return lambda values, found: remark(as_dict(view(Values("parameter", values))), found)

    result = derived(
        model,
        variables=with_settings(model, lambda f: (lambda p: f(view(p))) if callable(f) else f),
        objective=of_both(model.objective),
        constraints=of_both(model.constraints),
        outputs=of_both(model.outputs),
        breakdown=of_both(model.breakdown),
        requires=lambda p: model.requires(view(p)),
        cycle=model.cycle and of_both(model.cycle),
    )
    result._closed_forms = tuple(map(of_both, model._closed_forms))
    result._remarks = tuple(map(of_remark, model._remarks))
    return result


def with_settings(model: Model, change: Callable[[Any], Any]) -> dict[str, Variable]:
    """The model's variables, with each start and bound changed."""
    return {
        name: dataclasses.replace(
            variable,
            **{field: change(getattr(variable, field)) for field in ("start", "lower", "upper")},
        )
        for name, variable in model.variables.items()
    }


def added(kind: str, own: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Both sets of names, which must not overlap."""
    for name in new:
        if name in own:
            raise InputError(f"the treatment adds the {kind} {name!r}, which the model already has")
    return {**own, **new}


def level(value: Any, meaning: str) -> Parameter:
    return Parameter(value, meaning=meaning, at_least=0, at_most=1, per_item=False)
