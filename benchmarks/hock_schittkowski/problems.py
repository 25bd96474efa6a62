"""The problems of sif2jax that have a known optimum, in one form for every solver."""

import functools
import importlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import jaxinv as ji

_FAMILIES = ["_bounded_minimisation", "_constrained_minimisation", "_quadratic_problems"]

# Where the value that sif2jax stores is not the optimum of its own problem.
_OPTIMA = {5: -1.9132229, 34: -0.83403245, 88: 1.36265681, 89: 1.36265681, 112: -47.76109026}
# Inequalities that it returns with the wrong sign, by position.
_REVERSED = {
    64: [0],
    76: [0, 1],
    93: [1],
    **{number: [0, 1, 2, 3, 4] for number in (101, 102, 103)},
    104: [0, 1, 2, 3],
    108: [0, 1, 2, 3, 4, 5, 6, 7, 8, 12],
}
# Inequalities with two sides, of which it returns one: the width of each one's range.
_RANGES = {
    83: {0: 92.0, 1: 20.0, 2: 5.0},
    **{number: {4: 2900.0} for number in (101, 102, 103)},
    104: {4: 3.2},
    116: {3: 200.0},
}


def _mixture_cost(x: jax.Array, _: None) -> jax.Array:
    """Problem 105 with arrays: sif2jax's loop over 235 observations takes minutes to compile."""
    observed = np.arange(95.0, 255.0, 5.0)[:, None]
    counts = np.array([
        1, 0, 1, 4, 4, 15, 15, 15, 13, 21, 12, 17, 4, 20, 8, 17,
        8, 6, 6, 7, 4, 3, 3, 8, 1, 6, 0, 5, 1, 7, 1, 2,
    ])  # fmt: skip
    shares, means, spreads = jnp.append(x[:2], 1 - x[:2].sum()), x[2:5], x[5:]
    return -counts @ jnp.log(jax.scipy.stats.norm.pdf(observed, means, spreads) @ shares)


class Problem:
    """Minimise `values(x)[0]`, with the next `equalities` values zero and the rest not negative."""

    def __init__(self, number: int, source: Any) -> None:
        self.number, self._source = number, source
        self.optimum = _OPTIMA.get(number, float(source.expected_objective_value))
        self._cost = _mixture_cost if number == 105 else source.objective
        start = np.asarray(source.y0, float)
        bounds = source.bounds or (-np.inf, np.inf)
        self.lower, self.upper = (np.full(start.shape, side, float) for side in bounds)
        self.start = np.clip(start, self.lower, self.upper)
        _, equal, unequal = jax.eval_shape(self._parts, start)
        self.equalities, self.constraints = equal.size, equal.size + unequal.size

    def _parts(self, x: jax.Array) -> tuple[jax.Array, ...]:
        source = self._source
        sides = source.constraint(x) if hasattr(source, "constraint") else (None, None)
        equal, unequal = (ravel_pytree(side)[0] for side in sides)
        if self.number in _REVERSED:
            unequal = unequal.at[np.array(_REVERSED[self.number])].multiply(-1)
        if self.number in _RANGES:
            far_sides = [width - unequal[row] for row, width in _RANGES[self.number].items()]
            unequal = jnp.hstack([unequal, *far_sides])
        return self._cost(x, source.args), equal, unequal

    def values(self, x: jax.Array) -> jax.Array:
        return jnp.hstack(self._parts(x))

    @functools.cached_property
    def _expansion(self) -> Any:
        slopes = jax.jacfwd(self.values)
        return jax.jit(lambda x: (self.values(x), slopes(x), jax.jacfwd(slopes)(x)))

    def expand(self, x: np.ndarray) -> list[np.ndarray]:
        """The values, and their exact first and second derivatives."""
        return [np.array(part) for part in self._expansion(x)]

    def model(self) -> ji.Model:
        def constraints(x: Any, _: Any) -> dict[str, Any]:
            _, equal, unequal = self._parts(x.x)
            named = {"equal": ji.equal_to(equal, 0.0)} if equal.size else {}
            return named | ({"unequal": ji.at_least(unequal, 0.0)} if unequal.size else {})

        return ji.Model(
            variables={"x": ji.Variable(self.start, self.lower, self.upper)},
            parameters={},
            minimize=lambda x, _: self._cost(x.x, self._source.args),
            constraints=constraints,
        )


def load(numbers: list[int]) -> Iterator[Problem]:
    """The problems with these numbers, or else all."""
    for number, source in sorted(_sources().items()):
        if not numbers or number in numbers:
            yield Problem(number, source)


def _sources() -> dict[int, Any]:
    # Importing sif2jax builds all of CUTEst, which takes minutes, so its packages stay unrun.
    _declare("sif2jax")
    _declare("sif2jax.cutest")
    sources = {}
    for family in _FAMILIES:
        package = f"sif2jax.cutest.{family}"
        for number in re.findall(r"^\s+HS(\d+)\(\),", _declare(package).read_text(), re.MULTILINE):
            source = getattr(importlib.import_module(f"{package}.hs{number}"), f"HS{number}")()
            if source.expected_objective_value is not None:
                sources[int(number)] = source
    return sources


def _declare(package: str) -> Path:
    """Make a package's modules importable without running its `__init__.py`, and locate that."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise SystemExit('sif2jax is missing: pip install ".[benchmark]"')
    sys.modules.setdefault(package, importlib.util.module_from_spec(spec))
    return Path(spec.origin)
