"""How much time and memory a traced function may take, judged without running it."""

import math
from typing import Any, NamedTuple

from jax.extend import core

from jaxinv.jaxprs.reading import Jaxpr, used_equations

_CALLBACK = 10**6  # the operations that a call to Python is taken to be worth


class Effort(NamedTuple):
    steps: int  # operations on arrays
    work: int  # operations on their entries
    bytes: int  # the most held at once


def assumed_turns(depth: int) -> int:
    """How often a step inside `depth` loops of unknown length is taken to run, for estimates."""
    return 10 * 3 ** (depth - 1) if depth else 1


def effort_of(jaxpr: Jaxpr, depth: int = 0) -> Effort:
    """An estimate, for a function that runs inside `depth` loops."""
    equations = used_equations(jaxpr._jaxpr)
    last_use = {id(a): n for n, equation in enumerate(equations) for a in equation.invars}
    last_use |= dict.fromkeys(map(id, jaxpr._jaxpr.outvars), len(equations))
    freed = [0] * (len(equations) + 1)
    steps, work, held, most = 0, 0, 0, 0
    for number, equation in enumerate(equations):
        name, params = equation.primitive.name, equation.params
        inner = [
            effort_of(Jaxpr(j), depth + (name == "while")) for j in core.jaxprs_in_params(params)
        ]
        entries = max(map(_size, (*equation.invars, *equation.outvars)), default=0)
        steps += assumed_turns(depth) + params.get("length", 1) * sum(own.steps for own in inner)
        work += assumed_turns(depth) * (_CALLBACK if "callback" in name else entries)
        work += params.get("length", 1) * sum(own.work for own in inner)
        for variable in equation.outvars:
            held += (size := 8 * _size(variable))
            freed[last_use.get(id(variable), number)] += size
        most = max(most, held + sum(own.bytes for own in inner))
        held -= freed[number]
    return Effort(steps, work, most)


def _size(atom: Any) -> int:
    return math.prod(getattr(atom.aval, "shape", ()))
