"""What treatments share in deriving one model from another."""

from collections.abc import Mapping
from typing import TypeVar

from jaxinv.arrays import Numeric
from jaxinv.errors import InputError
from jaxinv.model import Parameter

Declared = TypeVar("Declared")


def added(
    kind: str, own: Mapping[str, Declared], new: Mapping[str, Declared]
) -> dict[str, Declared]:
    """Both sets of names, which must not overlap."""
    for name in new:
        if name in own:
            raise InputError(f"the treatment adds the {kind} {name!r}, which the model already has")
    return {**own, **new}


def level(value: Numeric, meaning: str) -> Parameter:
    return Parameter(value, meaning=meaning, at_least=0, at_most=1, per_item=False)
