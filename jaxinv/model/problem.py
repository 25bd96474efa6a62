"""A Model at fixed shapes, as the flat vectors that solvers work on.

Every problem is a set of like items (one, in a single-item model) tied by shared constraints:

    minimise Σ cost(x_i)   where   rows(x_i) ≤ 0 or = 0,   lower ≤ x_i ≤ upper,
                                   Σ shares(x_i) − limits ≤ 0 or = 0
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxinv import jaxprs
from jaxinv.errors import InputError
from jaxinv.model import integers
from jaxinv.model.declarations import Constraint, Relation, Total, Values, share_of
from jaxinv.model.model import Model
from jaxinv.model.tracing import call_named, call_user
from jaxinv.model.values import Ordered, Shape, count_items

Named = dict[str, Any]
HINT = "__"  # begins the name of a value that is meant for the solver, not the model
Function = TypeVar("Function", bound=Callable[..., Any])


class Data(NamedTuple):
    """Parameter values. Those `of_item` have a leading axis of items, except inside one item."""

    common: Named
    of_item: Named


class Box(NamedTuple):
    start: jax.Array
    lower: jax.Array
    upper: jax.Array


class Terms(NamedTuple):
    """One item's functions. The sizes say how large the two sides of each comparison are."""

    cost: jax.Array
    rows: jax.Array
    shares: jax.Array
    row_sizes: jax.Array
    limits: jax.Array


class Layout:
    """Packs named arrays into one flat vector, and unpacks them behind any leading axes."""

    def __init__(self, shapes: Mapping[str, Shape]) -> None:
        self.shapes = dict(shapes)
        self.size = sum(map(math.prod, shapes.values()))

    def pack(self, named: Mapping[str, Any]) -> jax.Array:
        parts = [
            jnp.broadcast_to(jnp.asarray(named[name], float), shape).ravel()
            for name, shape in self.shapes.items()
        ]
        return jnp.concatenate(parts) if parts else jnp.zeros(0)

    def unpack(self, flat: Any) -> Named:
        named, at = {}, 0
        for name, shape in self.shapes.items():
            named[name] = flat[..., at : at + math.prod(shape)].reshape(flat.shape[:-1] + shape)
            at += math.prod(shape)
        return named

    def repeat(self, by_name: Mapping[str, Any], dtype: type) -> np.ndarray:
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


def problem_for(model: Model, values: Mapping[str, Any]) -> "Problem":
    """The problem for values of these shapes, traced and checked on first use.

    Beyond the parameters, `values` holds what preliminary solves gave, and for each integer
    variable its value or its `integers.Pick`.
    """
    shapes = {name: np.shape(value) for name, value in _for_the_model(values).items()}
    items = count_items(model.parameters, shapes)
    per_item = tuple(name for name, parameter in model.parameters.items() if parameter.per_item)
    if per_item:
        whole = [name for name, variable in model.variables.items() if variable.integer]
        per_item += tuple(n for w in whole for n in (w, *integers.hidden_names(w)) if n in values)
    common = tuple(sorted((name, shape) for name, shape in shapes.items() if name not in per_item))
    key = ("problem", items, per_item, common, jnp.result_type(float))
    return model._cached(key, lambda: Problem(model, items, per_item, dict(common)))


def _for_the_model(values: Mapping[str, Any]) -> Named:
    return {name: value for name, value in values.items() if not name.startswith(HINT)}


def traced_once(function: Function) -> Function:
    """For a function of a Problem and arrays: later calls reuse the first one's trace."""

    @functools.wraps(function)
    def call(problem: "Problem", *arrays: Any) -> Any:
        return problem.cached(function, lambda: jax.jit(functools.partial(function, problem)))(
            *arrays
        )

    return cast(Function, call)


class Problem:
    """The shapes and functions of a model. Methods named `item_...` work on one item."""

    def __init__(
        self, model: Model, items: int | None, per_item: tuple[str, ...], common: dict[str, Shape]
    ) -> None:
        self.model = model
        self.is_multi_item = items is not None
        self.items = items or 1
        self.sense = -1.0 if model.maximizes else 1.0
        self.integers = [name for name, variable in model.variables.items() if variable.integer]
        self._per_item = per_item
        self._built: dict[Any, Any] = {}
        item = Data(
            {name: _spec(shape) for name, shape in common.items()},
            dict.fromkeys(per_item, _spec(())),
        )
        jax.eval_shape(self._learn_variables, item)
        x = _spec((self.variables.size,))
        jax.eval_shape(self._learn_constraints, x, item)
        # Jitted, so that the user's Python runs once however many derivatives are taken.
        self.item_terms: Callable[[jax.Array, Data], Terms] = jax.jit(self._item_terms)
        self.item_box: Callable[[Data], Box] = jax.jit(self._item_box)
        self._check_items_are_apart(x, item)

    def cached(self, key: Any, build: Callable[[], Any]) -> Any:
        """Keep a compiled function for as long as the model lives."""
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def data(self, values: Mapping[str, Any]) -> Data:
        values = _for_the_model(values)
        common = {name: value for name, value in values.items() if name not in self._per_item}
        of_item = {name: jnp.broadcast_to(values[name], (self.items,)) for name in self._per_item}
        return Data(common, of_item)

    def over_items(self, function: Callable[..., Any], data: Data, *arrays: Any) -> Any:
        """`function(data, *arrays)` for each item."""

        def one(of_item: Named, *own: Any) -> Any:
            return function(Data(data.common, of_item), *own)

        if self.items == 1:  # tracing takes half as long without vmap
            alone = one(
                *jax.tree.map(lambda array: lax.squeeze(array, [0]), (data.of_item, *arrays))
            )
            return jax.tree.map(lambda array: lax.expand_dims(array, [0]), alone)
        return jax.vmap(one, axis_size=self.items)(data.of_item, *arrays)

    def shown(self, by_item: Any) -> Any:
        """Results as users see them: a single-item model has no axis of items."""
        return by_item if self.is_multi_item else jax.tree.map(lambda array: array[0], by_item)

    def item_requirements(self, data: Data) -> Named:
        """The conditions that valid data meet, beyond each parameter's own range."""
        stated = call_named("requires", self.model.requires, self._parameters(data))
        met = {sentence: jnp.all(jnp.asarray(holds)) for sentence, holds in stated.items()}
        _, lower, upper = (self.variables.unpack(side) for side in self.item_box(data))
        for name in self.variables.shapes:
            in_order = jnp.all(lower[name] <= upper[name])
            met[f"the lower bound of {name!r} is at most its upper bound"] = in_order
        return Ordered(met)

    def is_valid(self, data: Data) -> jax.Array:
        values = {**data.common, **data.of_item}
        in_range = [jnp.all(p.admits(values[name])) for name, p in self.model.parameters.items()]
        met = self.over_items(self.item_requirements, data).values()
        return jnp.all(jnp.stack([*in_range, *map(jnp.all, met)]))

    def report(self, x: jax.Array, data: Data) -> tuple[jax.Array, Named, Named]:
        """The objective, the outputs and the breakdown at `x`."""
        totals: dict[str, Any] = {}

        def item_report(item: Data, own: jax.Array) -> tuple[jax.Array, Named, Named]:
            arguments = self._arguments(own, item)
            outputs = dict(call_named("outputs", self.model.outputs, *arguments))
            totals.update({n: v.clip or () for n, v in outputs.items() if isinstance(v, Total)})
            return (
                self.item_terms(own, item).cost,
                Ordered({n: _numbers(f"output {n!r}", share_of(v)) for n, v in outputs.items()}),
                self.item_breakdown(own, item),
            )

        costs, outputs, parts = self.over_items(item_report, data, x)
        outputs = {
            name: jnp.clip(value.sum(0), *totals[name]) if name in totals else self.shown(value)
            for name, value in outputs.items()
        }
        return self.sense * costs.sum(), outputs, {n: part.sum() for n, part in parts.items()}

    def item_breakdown(self, x: jax.Array, data: Data) -> Named:
        parts = call_named("breakdown", self.model.breakdown, *self._arguments(x, data))
        return Ordered({n: _scalar(f"breakdown {n!r}", share_of(v)) for n, v in parts.items()})

    def item_integer_ends(self, data: Data) -> tuple[Named, Named]:
        """Whether each integer variable is on its own lower bound, and on its upper."""
        p = self._parameters(data)
        ranges = {name: self._whole_range(name, p) for name in self.integers}
        return (
            {name: p[name] <= lowest for name, (_, lowest, _) in ranges.items()},
            {name: p[name] >= highest for name, (_, _, highest) in ranges.items()},
        )

    def _arguments(self, x: jax.Array, data: Data) -> tuple[Values, Values]:
        variables, p = self.variables.unpack(x), self._parameters(data)
        variables |= {name: lax.stop_gradient(variables[name]) for name in self.integers}
        return Values("variable", variables, self.model.parameters), p

    def _parameters(self, data: Data) -> Values:
        values = {**data.common, **data.of_item, "_items": self.items}
        for name in self.integers:
            start, lowest, highest = self._whole_range(name, Values("parameter", values))
            if name in values:
                values[name] = jnp.clip(jnp.round(values[name]), lowest, highest)
            else:
                variable = self.model.variables[name]
                pick = integers.Pick(*(values[key] for key in integers.hidden_names(name)))
                values[name] = integers.value_at(variable, pick, start, lowest, highest)
        return Values("parameter", values, self.model.variables)

    def _declared(self, name: str, p: Values) -> list[jax.Array]:
        """A variable's start and bounds."""

        def value_of(field: str) -> jax.Array:
            setting, what = getattr(self.model.variables[name], field), f"the {field} of {name!r}"
            return _numbers(what, call_user(what, setting, p) if callable(setting) else setting)

        return [value_of(field) for field in Box._fields]

    def _whole_range(self, name: str, p: Values) -> tuple[jax.Array, ...]:
        start, lower, upper = (_scalar(f"integer {name!r}", v) for v in self._declared(name, p))
        return start, jnp.ceil(lower), jnp.floor(upper)

    def _settings(self, data: Data) -> dict[str, list[jax.Array]]:
        p = self._parameters(data)
        settings = {name: self._declared(name, p) for name in self.model.variables}
        for name in self.integers:  # held at one value; past the range, the bounds cross
            _, lower, upper = settings[name]
            settings[name] = [p[name], jnp.maximum(p[name], lower), jnp.minimum(p[name], upper)]
        return settings

    def _learn_variables(self, data: Data) -> None:
        shapes = {}
        for name, settings in self._settings(data).items():
            shapes[name] = _common_shape(f"variable {name!r}", *settings)
            if shapes[name] and self.is_multi_item:
                raise InputError(
                    f"variable {name!r} is a list, but a multi-item model is written for one item; "
                    "for a start or bound that differs by item, use a function such as "
                    "start=lambda p: p.demand"
                )
        self.variables = Layout(shapes)

    def _item_box(self, data: Data) -> Box:
        return self._packed(self._settings(data))

    def item_open_box(self, data: Data) -> Box:
        """The box in which an integer variable is any real number that rounds into its range."""
        settings, p = self._settings(data), self._parameters(data)
        for name in self.integers:
            start, lowest, highest = self._whole_range(name, p)
            settings[name] = [start, lowest - 0.499, highest + 0.499]
        return self._packed(settings)

    def _packed(self, settings: dict[str, list[jax.Array]]) -> Box:
        start, lower, upper = (
            self.variables.pack({name: three[index] for name, three in settings.items()})
            for index in range(3)
        )
        return Box(jnp.clip(start, lower, upper), lower, upper)

    def _constraints(self, x: jax.Array, data: Data) -> Mapping[str, Constraint]:
        constraints = call_named("constraints", self.model.constraints, *self._arguments(x, data))
        for name, constraint in constraints.items():
            if not isinstance(constraint, Constraint):
                raise InputError(
                    f"constraint {name!r} must be at_most(value, limit), at_least(value, limit) "
                    "or equal_to(value, limit)"
                )
            if isinstance(constraint.limit, Total):
                raise InputError(f"constraint {name!r}: total(...) belongs on the left side")
        return constraints

    def _learn_constraints(self, x: jax.Array, data: Data) -> None:
        shapes: dict[bool, dict[str, Shape]] = {True: {}, False: {}}
        constraints = self._constraints(x, data)
        for name, constraint in constraints.items():
            # With one item, a total is an ordinary constraint.
            is_shared = isinstance(constraint.value, Total) and self.is_multi_item
            shape = _common_shape(f"constraint {name!r}", *_sides(name, constraint))
            shapes[is_shared][name] = shape
        self.relations = {name: constraint.relation for name, constraint in constraints.items()}
        self.shared = Constraints(shapes[True], self.relations)
        self.rows = Constraints(shapes[False], self.relations)

    def _item_terms(self, x: jax.Array, data: Data) -> Terms:
        objective = call_user("the objective", self.model.objective, *self._arguments(x, data))
        sides = {name: _sides(name, c) for name, c in self._constraints(x, data).items()}
        values, limits = ({name: pair[side] for name, pair in sides.items()} for side in (0, 1))
        value, limit = self.rows.pack(values), self.rows.pack(limits)
        return Terms(
            cost=self.sense * _scalar("the objective", share_of(objective)),
            rows=self.rows.sign * (value - limit),
            shares=self.shared.sign * self.shared.pack(values),
            row_sizes=abs(value) + abs(limit),
            limits=self.shared.sign * self.shared.pack(limits),
        )

    def _check_items_are_apart(self, x: Any, item: Data) -> None:
        """Catch the two slips that would silently change a multi-item model's meaning."""
        traced, _ = jaxprs.trace(self.item_terms, x, item)
        if not self.is_multi_item:
            return
        for equation in traced.equations():
            if equation.name == "reduce_sum" and equation.settings.get("axes") == ():
                raise InputError(
                    "the model takes jnp.sum of a single number. A multi-item model is written for "
                    "one item: the objective is summed for you, and total(...) sums a constraint"
                )
        for name in self.shared.shapes:

            def limit(x: jax.Array, data: Data, name: str = name) -> jax.Array:
                return _sides(name, self._constraints(x, data)[name])[1]

            each = jax.tree.map(lambda spec: _spec((2, *spec.shape)), (x, item.of_item))
            for_all = jax.vmap(limit, (0, Data(None, 0)), out_axes=None)  # type: ignore[arg-type]
            try:
                jax.eval_shape(for_all, each[0], Data(item.common, each[1]))
            except ValueError:
                raise InputError(
                    f"the limit of shared constraint {name!r} differs from item to item; it may "
                    "use only parameters that all items share"
                ) from None


def _spec(shape: Shape) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jnp.result_type(float))


def _sides(name: str, constraint: Constraint) -> tuple[jax.Array, jax.Array]:
    what = f"constraint {name!r}"
    return _numbers(what, share_of(constraint.value)), _numbers(what, constraint.limit)


def _numbers(what: str, value: Any) -> jax.Array:
    try:
        if value is not None and not jnp.iscomplexobj(array := jnp.asarray(value)):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be a real number, not {type(value).__name__}")


def _scalar(what: str, value: Any) -> jax.Array:
    array = _numbers(what, value)
    if array.size != 1:
        raise InputError(f"{what} must be one number, but has shape {array.shape}")
    return array.reshape(())


def _common_shape(what: str, *arrays: jax.Array) -> Shape:
    shapes = {array.shape for array in arrays} - {()}
    if len(shapes) > 1:
        raise InputError(f"{what} mixes the shapes {' and '.join(map(str, sorted(shapes)))}")
    return shapes.pop() if shapes else ()
