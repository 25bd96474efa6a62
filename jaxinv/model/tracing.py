"""Traces a user's function once, and turns whatever goes wrong into a message that names it."""

import sysconfig
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

import jax

from jaxinv.errors import InputError

Result = TypeVar("Result")

_LIBRARIES = (
    sysconfig.get_path("stdlib"),
    sysconfig.get_path("purelib"),
    str(Path(__file__).parents[1]),
)
_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)
# By a piece of JAX's own message, the slip that is most likely behind it.
_ADVICE = {
    "xor does not accept": "Write a power with **, not ^",
    "Only integer scalar arrays": "For a loop whose length is a variable, use jax.lax.fori_loop",
    "Too many indices": (
        "A list holds one entry an item, and the model sees one item; for a list that it sees "
        "whole, declare Parameter([...], per_item=False)"
    ),
}


def call_user(role: str, function: Callable[..., Result], *args: object) -> Result:
    """`function(*args)`; `role` says which of the model's functions it is."""
    try:
        return function(*args)
    except _UNTRACEABLE as error:
        raise InputError(
            f"JAX cannot trace {role}{_place(error)}: it needs the value of a variable or "
            "parameter. Use jax.numpy in place of math and numpy, jax.scipy in place of scipy, "
            "jnp.where in place of if, and jnp.maximum and jnp.minimum in place of max and min"
        ) from error
    except InputError as error:
        if error.__cause__:  # an inner model has already named the place
            raise
        raise InputError(f"in {role}{_place(error)}: {error}") from error
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        if advice := next((text for sign, text in _ADVICE.items() if sign in cause), None):
            cause = f"{cause.rstrip('.')}. {advice}"
        raise InputError(f"{role} failed{_place(error)}: {cause}") from error


def call_named(
    role: str, function: Callable[..., Mapping[str, Result]], *args: object
) -> Mapping[str, Result]:
    """The result of a function that must return a dictionary of names."""
    result = call_user(role, function, *args)
    if not isinstance(result, Mapping) or not all(isinstance(name, str) for name in result):
        raise InputError(f"{role} must return a dictionary with names as keys")
    return result


def _place(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    users = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)]
    return f" ({Path(users[-1].filename).name}, line {users[-1].lineno})" if users else ""
