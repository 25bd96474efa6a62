"""Values that are NumPy's when concrete and JAX's when traced, and the checks on concrete ones."""

import itertools
import reprlib
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.arrays import Array, Numeric, Real, Shape
from jaxinv.errors import InputError
from jaxinv.jaxprs import is_traced

Condition = bool | np.bool_ | Array


class Value(Protocol):
    """The annotation of a numeric field, which is given as `Numeric` and read back as `Real`."""

    def __get__(self, number: object, kind: type | None = None) -> Real: ...
    def __set__(self, number: object, given: Numeric) -> None: ...


class HasShape(Protocol):
    @property
    def shape(self) -> Shape: ...


def library(*values: Real | Condition) -> ModuleType:
    """NumPy unless a value is JAX's, so that concrete numbers never wait for a compiler."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def as_value(name: str, given: object) -> Real:
    """`given` as floats, which must be finite if they are concrete."""
    if is_traced(given):
        if isinstance(given, jax.Array) and jnp.issubdtype(given.dtype, jnp.floating):
            return given
        return jnp.asarray(given, float)
    try:
        array = np.asarray(given)
    except ValueError:  # a ragged list
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or not array.size:
        raise InputError(f"{name} must be a number or a list of numbers, not {reprlib.repr(given)}")
    array = array.astype(float)
    array.flags.writeable = False
    require(np.isfinite, f"{name} must be finite", array)
    return array[()]


def as_level(name: str, given: object) -> Real:
    level = as_value(name, given)
    require(lambda level: (level >= 0) & (level <= 1), f"{name} must be in [0, 1]", level)
    return level


def require(holds: Callable[..., Array], rule: str, *values: Real) -> None:
    """Refuse the first entry of concrete `values` that breaks the rule."""
    if is_traced(values):
        return
    arrays = np.broadcast_arrays(*values)
    broken = np.flatnonzero(~holds(*arrays))
    if broken.size:
        found = " and ".join(f"{array.flat[broken[0]]:.15g}" for array in arrays)
        place = f" (item {broken[0] + 1})" if arrays[0].ndim else ""
        raise InputError(f"{rule}; got {found}{place}")


def require_order(owner: str, **values: Real) -> None:
    for (name, value), (next_name, next_value) in itertools.pairwise(values.items()):
        require(np.less_equal, f"{owner}: {name} must not exceed {next_name}", value, next_value)


def require_widths(owner: str, **widths: Real) -> None:
    for name, width in widths.items():
        require(lambda width: width >= 0, f"{owner}: {name} must not be negative", width)


def common_shape(owner: str, **values: Real | HasShape) -> Shape:
    shapes = {name: np.shape(value) for name, value in values.items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        found = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items() if shape)
        raise InputError(f"{owner}: the numbers of items differ: {found}") from None


def where(condition: Condition, chosen: Real, other: Real) -> Real:
    if isinstance(condition, bool | np.bool_) and np.shape(chosen) == np.shape(other):
        return chosen if condition else other  # a known choice adds nothing to a model's program
    xp = library(condition, chosen, other)
    result = xp.where(condition, chosen, other)
    return result[()] if xp is np else result


def ratio(top: Real, bottom: Real) -> Real:
    """top/bottom, or a finite stand-in with finite derivatives where bottom is 0."""
    return top / where(bottom == 0, 1.0, bottom)


def ramp(offset: Real, width: Real, *, closed: bool) -> Real:
    """offset/width within [0, 1]. With no width it is a step, which is 1 at 0 if `closed`."""
    xp = library(offset, width)
    return xp.clip(where(width > 0, ratio(offset, width), xp.sign(offset) + closed), 0.0, 1.0)


def mapped_corners(corners: Sequence[Real], scale: Real, shift: Real) -> list[Real]:
    """The corners of scale·ξ + shift in rising order, which a negative scale reverses."""
    pairs = zip(corners, reversed(corners), strict=True)
    return [where(scale < 0, mirrored, corner) * scale + shift for corner, mirrored in pairs]
