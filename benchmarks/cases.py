"""The sweeps that are timed, and their points in the form that peers take."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxinv as ji
from benchmarks import formulas
from benchmarks.problem import Batch, Problem
from jaxinv.model import Values

SCATTER = 0.2
BINDING_BUDGET = 800.0


@dataclass(frozen=True)
class Case:
    title: str
    model: ji.Model
    points: Any  # as ji.sweep takes them
    problem: Problem
    batch: Batch
    constrained: bool  # whether a constraint binds, which rules out peers that ignore them


def scattered(count: int) -> Case:
    model = ji.load("preparation-time")
    columns = _scatter(model, model.parameters, count)
    title = "`preparation-time`, every parameter scattered ±20%"
    return _case(title, model, formulas.preparation_time, columns, columns)


def regular_grid(count: int) -> Case:
    model = ji.load("preparation-time")
    side = round(count**0.5)
    axes = {"base_demand": np.linspace(150, 450, side), "unit_cost": np.linspace(12.5, 37.5, side)}
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    columns = {name: values.ravel() for name, values in zip(axes, mesh, strict=True)}
    title = "`preparation-time`, a regular grid of `base_demand` and `unit_cost`"
    return _case(title, model, formulas.preparation_time, ji.grid(**axes), columns)


def binding_budget(count: int) -> Case:
    model = ji.load("two-stage").with_values({"budget": BINDING_BUDGET})
    # Scattering the machines and their rates would make the second stage outrun the first.
    varied = [name for name in model.parameters if not name.startswith(("machines", "rate"))]
    columns = _scatter(model, varied, count // 4)
    title = f"`two-stage`, costs, demand and a budget of {BINDING_BUDGET:g} scattered ±20%"
    return _case(title, model, formulas.two_stage, columns, columns, constrained=True)


CASES = {"scattered": scattered, "grid": regular_grid, "budget": binding_budget}


def _scatter(model: ji.Model, names: Iterable[str], count: int) -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    values = {name: model.parameters[name].value for name in names}
    return {
        name: value * random.uniform(1 - SCATTER, 1 + SCATTER, (count, *np.shape(value)))
        for name, value in values.items()
    }


def _case(
    title: str,
    model: ji.Model,
    formula: Callable[..., Any],
    points: Any,
    columns: dict[str, np.ndarray],
    constrained: bool = False,
) -> Case:
    count = len(next(iter(columns.values())))
    # Each parameter as (entries, points), with one column if it is held fixed.
    data = {
        name: columns[name].reshape(count, -1).T if name in columns else np.c_[np.ravel(p.value)]
        for name, p in model.parameters.items()
    }
    items = max(map(len, data.values()))

    def rows(field: str) -> list[np.ndarray]:
        """The model's own starts or bounds, which peers are handed free of charge."""
        found = []
        for variable in model.variables.values():
            setting = getattr(variable, field)
            if callable(setting):
                setting = _at_every_point(setting, data)
            found += list(np.broadcast_to(setting, (items, np.atleast_2d(setting).shape[1])))
        return [np.ascontiguousarray(row, dtype=float) for row in found]

    problem = Problem(
        formula,
        variables=tuple((name, items) for name in model.variables),
        parameters=tuple((name, len(entries)) for name, entries in data.items()),
    )
    parameters = [np.ascontiguousarray(row) for entries in data.values() for row in entries]
    batch = Batch(rows("start"), rows("lower"), rows("upper"), parameters)
    return Case(title, model, points, problem, batch, constrained)


def _at_every_point(setting: Callable[[Values], Any], data: dict[str, np.ndarray]) -> np.ndarray:
    at_one = jnp.vectorize(lambda *v: setting(Values("parameter", dict(zip(data, v, strict=True)))))
    return np.asarray(jax.jit(at_one)(*data.values()))
