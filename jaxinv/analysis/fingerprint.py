"""A digest of what a model computes, by which two runs know that they solve the same one.

It is taken from the traced formulas, so it sees constants and helpers in any file, and is blind to
comments, to where the file lies, and to the parameters' values.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxinv.model import Model
from jaxinv.model.declarations import Constraint, Total, Values
from jaxinv.model.values import Shape, count_items


def fingerprint(model: Model, values: Mapping[str, Any]) -> str:
    """Only the shapes of `values`, which has every parameter, count."""
    shapes = {name: np.shape(values[name]) for name in model.parameters}
    words = _words(_traced(model, shapes))
    return hashlib.sha256("\0".join(words).encode()).hexdigest()


def _traced(model: Model, shapes: Mapping[str, Shape]) -> list[Any]:
    items = count_items(model.parameters, shapes) or 1
    own = {name: () if p.per_item else shapes[name] for name, p in model.parameters.items()}
    own |= {name: () for name, variable in model.variables.items() if variable.integer}
    facts: list[Any] = [
        model.maximizes,
        [(name, variable.integer) for name, variable in model.variables.items()],
        {name: (bool(p.per_item), p._limits()) for name, p in model.parameters.items()},
    ]
    if (first := model._preliminary) is not None:
        theirs = {name: shapes.get(name, ()) for name in first.model.parameters}
        facts += [first.settings, _traced(first.model, theirs)]

    def formulas(values: dict[str, Any]) -> Any:
        p = Values("parameter", {**values, "_items": items})
        boxes = {
            name: [jnp.asarray(s(p) if callable(s) else s) for s in (v.start, v.lower, v.upper)]
            for name, v in model.variables.items()
        }
        x = Values("variable", {name: 1.0 * sum(box) for name, box in boxes.items()})
        named = [model.constraints(x, p), model.outputs(x, p), model.requires(p)]
        return (
            boxes,
            _tagged(model.objective(x, p)),
            [{name: _tagged(value) for name, value in each.items()} for each in named],
        )

    while True:
        specs = {name: jax.ShapeDtypeStruct(s, jnp.result_type(float)) for name, s in own.items()}
        try:
            jaxpr, results = jax.make_jaxpr(formulas, return_shape=True)(specs)
        except AttributeError as error:
            # What preliminary solves hand to a model is declared nowhere, so it is found by use.
            if not isinstance(error.obj, Values) or error.name is None or error.name in own:
                raise
            own[error.name] = ()
        else:
            paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(results)]
            return [*facts, sorted(own), paths, jaxpr]


def _tagged(value: Any) -> Any:
    if isinstance(value, Constraint):
        return {value.relation: [_tagged(value.value), _tagged(value.limit)]}
    return {"total": [value.share, value.clip]} if isinstance(value, Total) else value


def _words(value: Any) -> Iterator[str]:
    """Unlike a printed jaxpr, these hold every digit of every constant, and no address."""
    if isinstance(value, core.ClosedJaxpr):
        yield from _words([value.jaxpr, [np.asarray(constant) for constant in value.consts]])
    elif isinstance(value, core.Jaxpr):
        numbers: dict[Any, int] = {}

        def named(atoms: Any) -> list[Any]:
            return [
                np.asarray(atom.val)
                if isinstance(atom, core.Literal)
                else numbers.setdefault(atom, len(numbers))
                for atom in atoms
            ]

        yield from _words(named([*value.constvars, *value.invars]))
        for equation in value.eqns:
            # Settings that are None come and go between releases of JAX.
            settings = {k: v for k, v in equation.params.items() if v is not None and k != "name"}
            atoms = named(equation.invars), named(equation.outvars)
            yield from _words([equation.primitive.name, settings, *atoms])
        yield from _words(named(value.outvars))
    elif isinstance(value, Mapping):
        yield from _words([(key, value[key]) for key in sorted(value)])
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}"
        for entry in value:
            yield from _words(entry)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif value is None or isinstance(value, str | int | float | np.generic | np.dtype):
        yield str(value)
    elif type(value).__module__.startswith("jax._src.lax"):  # such as a gather's dimensions
        yield re.sub(r"0x[0-9a-f]+", "", repr(value))
    else:
        yield type(value).__name__
