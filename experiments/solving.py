"""Solves and evaluations that every experiment shares."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

import jaxinv as ji


class NotCertifiedError(RuntimeError):
    """A figure that was to be shown as an optimum is not one."""


def optimum(model: ji.Model, parameters: Mapping[str, Any] | None = None) -> ji.Solution:
    found = ji.solve(model, parameters)
    if not found.optimal:
        raise NotCertifiedError(f"{model.name} at {parameters or 'its data'}: {found.status}")
    return found


def data_of(model: ji.Model, **changes: Any) -> SimpleNamespace:
    """The model's own values, as the `p` that its formulas take."""
    own = {name: parameter.value for name, parameter in model.parameters.items()}
    return SimpleNamespace(**own | changes)


def along(model: ji.Model, formula: Any, policy: Mapping[str, Any], **columns: Any) -> np.ndarray:
    """A formula of a single-item model at `policy`, as some variables run through `columns`."""

    def at(varied: dict[str, Any]) -> Any:
        return formula(SimpleNamespace(**{**policy, **varied}), data_of(model))

    return np.asarray(jax.jit(jax.vmap(at))(columns))
