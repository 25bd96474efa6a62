"""Named arrays as the flat vectors that solvers work on."""

import math
from collections.abc import Mapping
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.arrays import Real, Shape
from jaxinv.errors import InputError
from jaxinv.model.declarations import Relation

SomeArray = TypeVar("SomeArray", np.ndarray, jax.Array)


class Layout:
    """Packs named arrays into one flat vector, and unpacks them behind any leading axes."""

    def __init__(self, shapes: Mapping[str, Shape]) -> None:
        self.shapes = dict(shapes)
        self.size = sum(map(math.prod, shapes.values()))

    def pack(self, named: Mapping[str, Real]) -> jax.Array:
        parts = [
            jnp.broadcast_to(jnp.asarray(named[name], float), shape).ravel()
            for name, shape in self.shapes.items()
        ]
        return jnp.concatenate(parts) if parts else jnp.zeros(0)

    def unpack(self, flat: SomeArray) -> dict[str, SomeArray]:
        named, at = {}, 0
        for name, shape in self.shapes.items():
            named[name] = flat[..., at : at + math.prod(shape)].reshape(flat.shape[:-1] + shape)
            at += math.prod(shape)
        return named

    def repeat(self, by_name: Mapping[str, float], dtype: type) -> np.ndarray:
        """A fact about each name, repeated for each of its entries."""
        facts: np.ndarray = np.array([by_name[name] for name in self.shapes], dtype)
        return np.repeat(facts, [math.prod(shape) for shape in self.shapes.values()] or 0)


class Constraints(Layout):
    """Constraints in normal form: `sign * (value − limit)` is at most zero, or equal to it."""

    def __init__(self, shapes: Mapping[str, Shape], relations: Mapping[str, Relation]) -> None:
        # Equalities come first, so that they get first choice of basic variables.
        super().__init__(dict(sorted(shapes.items(), key=lambda pair: relations[pair[0]] != "==")))
        self.is_equality = self.repeat({name: relations[name] == "==" for name in shapes}, bool)
        self.sign = self.repeat({name: 1 - 2 * (relations[name] == ">=") for name in shapes}, float)


def check_variable_shape(name: str, shape: Shape, wanted: Shape) -> None:
    if shape not in ((), wanted):
        form = f"a list of {wanted[0]}" if wanted else "one number"
        raise InputError(f"variable {name!r} takes {form}, but has shape {shape}")
