"""The continuous relaxation of a model with integer variables."""

import dataclasses

import jax.numpy as jnp

from jaxinv.model.declarations import Setting, Values, Variable, replaced, value_of
from jaxinv.model.model import Model


def relaxation(model: Model) -> Model:
    """Each integer variable may be any real number between its least and greatest whole value.

    A bound that reads an integer variable would no longer be a bound, so tracing it is refused.
    """
    integers = [name for name, variable in model.variables.items() if variable.integer]

    def at_the_start(p: Values) -> Values:
        for name in integers:
            p = replaced(p, {name: value_of(model.variables[name].start, p)})
        return p

    def relaxed(variable: Variable) -> Variable:
        lower: Setting = variable.lower
        upper: Setting = variable.upper
        if variable.integer:
            lower, upper = (
                lambda p: jnp.ceil(value_of(variable.lower, p)),
                lambda p: jnp.floor(value_of(variable.upper, p)),
            )
        return dataclasses.replace(
            variable,
            start=lambda p: value_of(variable.start, at_the_start(p)),
            lower=lower,
            upper=upper,
            integer=False,
        )

    return model.replace(
        variables={name: relaxed(variable) for name, variable in model.variables.items()},
        requires=lambda p: model.requires(at_the_start(p)),
        **model._formulas_reading(lambda x, p: replaced(p, {name: x[name] for name in integers})),
    )
