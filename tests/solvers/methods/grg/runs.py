"""GRG's loop by itself, with chosen features."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.model.problem import problem_for
from jaxinv.solvers import checked_values
from jaxinv.solvers.execution.routine import when_it_pays
from jaxinv.solvers.inputs import Inputs
from jaxinv.solvers.methods.grg.state import Features, Run


def compiled(model, function, **features):
    """`function(run, start, *more)` for the model as it is, from `more` to NumPy values."""
    values = checked_values(model, None)
    problem = problem_for(model, values)

    def program(arguments):
        data = Inputs(arguments[0]).data(problem)
        box = problem.box(data)
        run = Run(problem, data, box, Features(**features), jnp.int32(100))
        return function(run, box.start, *arguments[1:])

    ready = when_it_pays(program, 1)
    return lambda *more: jax.tree.map(np.asarray, ready((values, *more)))


def on_a_run(model, function, **features):
    return compiled(model, function, **features)()
