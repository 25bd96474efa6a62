"""A Model at fixed shapes, as the flat vectors that solvers work on.

Every problem is a set of like items (one, in a single-item model) tied by shared constraints:

    minimise Σ cost(x_i)   where   lower ≤ x_i ≤ upper,
                                   constraints(x_i) ≤ 0 or = 0          (item constraints)
                                   Σ coupling(x_i) − limits ≤ 0 or = 0  (shared constraints)

An integer variable is held at the whole value nearest its start that its bounds allow, so closing
its bounds fixes it. `Problem.relaxed` sets it free.
"""

import contextlib
import copy
import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxinv import deferred, jaxprs
from jaxinv.arrays import Array, Named, Real, Shape
from jaxinv.errors import InputError
from jaxinv.model.declarations import Constraint, Total, Values, share_of
from jaxinv.model.layout import Constraints, Layout, check_variable_shape
from jaxinv.model.model import Model
from jaxinv.model.relaxation import relaxation
from jaxinv.model.tracing import call_named, call_user
from jaxinv.model.values import Ordered, count_items

Tree = TypeVar("Tree")
Arguments = ParamSpec("Arguments")


class Bounds(NamedTuple):
    lower: Real
    upper: Real


class Data(NamedTuple):
    """What a model reads. All but `common` have an axis of items, except within one item."""

    common: Named  # parameters
    of_item: Named  # parameters, and the starts that were given for integer variables
    bounds: Mapping[str, Bounds]  # by variable; they narrow the model's own

    def item(self, index: int | np.ndarray) -> "Data":
        return Data(self.common, *jax.tree.map(lambda array: array[index], self[1:]))

    def holding(self, whole: Named) -> "Data":
        """These data, with integer variables held at the given values."""
        return self._replace(of_item={**self.of_item, **whole})


ITEM_AXES = Data(None, 0, 0)  # type: ignore[arg-type]  # for jax.vmap


class Box(NamedTuple):
    start: jax.Array
    lower: jax.Array
    upper: jax.Array


class Terms(NamedTuple):
    """One item's functions at a point."""

    cost: jax.Array
    constraints: jax.Array  # (m,) the item constraints
    coupling: jax.Array  # (s,) its terms in the shared constraints
    constraint_sizes: jax.Array  # (m,) how large the two sides of each item constraint are
    limits: jax.Array  # (s,) of the shared constraints


Report = tuple[jax.Array, Named, Named]  # one item's cost, outputs and breakdown


def problem_for(model: Model, parameters: Named) -> "Problem":
    """The problem for parameters of these shapes, traced and checked on first use."""
    shapes = {name: np.shape(parameters[name]) for name in model.parameters}
    items = count_items(model.parameters, shapes)
    common = {name: shapes[name] for name, p in model.parameters.items() if not p.per_item}
    key = ("problem", items, *common.items(), jnp.result_type(float))
    common |= dict.fromkeys(model._derived, ())
    return model._cached(key, lambda: Problem(model, items, common))


def traced_once(
    function: Callable[Concatenate["Problem", Arguments], Tree],
) -> Callable[Concatenate["Problem", Arguments], Tree]:
    """Decorates a function of a Problem and arrays, so that later calls reuse its trace."""

    @functools.wraps(function)
    def call(problem: "Problem", /, *args: Arguments.args, **more: Arguments.kwargs) -> Tree:
        jitted = problem.cached(function, lambda: jax.jit(functools.partial(function, problem)))
        return jitted(*args, **more)

    return call


class Problem:
    """The shapes and functions of a model. Methods named `item_...` work on one item.

    Attributes:
        variables, constraints, shared: the layouts of one item's variables and constraints, and of
            the shared constraints.
        integers, is_integer: the integer variables, by name and as a mask over `variables`.
    """

    def __init__(self, model: Model, items: int | None, common: Mapping[str, Shape]) -> None:
        self.model = model
        self.is_multi_item = items is not None
        self.items = items or 1
        self.sense = -1.0 if model.maximizes else 1.0
        self.integers = [name for name, variable in model.variables.items() if variable.integer]
        self._common = common
        self._per_item = [name for name in model.parameters if name not in common]
        self._built: dict[Hashable, Any] = {}
        self._clips: dict[str, tuple[float, ...]] = {}  # of the outputs that are totals
        of_item = dict.fromkeys(self._per_item, _spec(()))
        item = Data({name: _spec(shape) for name, shape in common.items()}, of_item, {})
        jax.eval_shape(self._learn_variables, item)
        self.item_specs = _spec((self.variables.size,)), item
        # Jitted, so that the user's Python runs once however many derivatives are taken.
        self.item_terms: Callable[[Array, Data], Terms] = jax.jit(self._item_terms)
        self.item_box: Callable[[Data], Box] = jax.jit(self._item_box)
        self.item_report: Callable[[Array, Data], Report] = jax.jit(self._reported)
        # A cycle is slow to trace, and its draft may be all that is ever needed.
        if deferred.meets_any(self._learn_terms):
            try:
                with deferred.deferring():
                    self._learn_terms()
            except InputError:
                self._learn_terms()

    def relaxed(self) -> "Problem":
        """The same problem with its integer variables continuous."""
        items = self.items if self.is_multi_item else None
        return self.cached(relaxation, lambda: Problem(relaxation(self.model), items, self._common))

    def draft(self) -> "Problem":
        """The same problem with its cycles by the cheap rule, or itself if there is no such rule.

        Where the rule cannot vouch for a cycle of the objective, a constraint, an output or the
        breakdown, the cost is NaN. So is any first or second derivative that it cannot vouch for.
        Higher derivatives are not to be taken.
        """

        def build() -> Problem:
            if deferred.meets_any(lambda: jax.eval_shape(self.item_report, *self.item_specs)):
                with contextlib.suppress(InputError, deferred.NoDraftError):
                    return _Draft(self)
            return self

        return self.cached(_Draft, build)

    def with_functions(self, wrapped: Callable[[Any], Any]) -> "Problem":
        """The same problem with the model's functions `wrapped`, and with no traces of its own."""
        twin = copy.copy(self)
        twin._built = {_Draft: twin}
        twin.item_terms, twin.item_box = wrapped(self.item_terms), wrapped(self.item_box)
        twin.item_report = wrapped(self.item_report)
        return twin

    def cached(self, key: Hashable, build: Callable[[], Tree]) -> Tree:
        """Keep a compiled function for as long as the model lives."""
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def data(self, values: Named, start: Named, bounds: Mapping[str, Bounds]) -> Data:
        """From the values of all parameters, and the starts and bounds of some variables."""

        def each(value: Real, shape: Shape = ()) -> jax.Array:
            return jnp.broadcast_to(value, (self.items, *shape))

        of_item = {name: each(values[name]) for name in self._per_item}
        of_item |= {name: each(start[name]) for name in self.integers if name in start}
        narrowed = {
            name: Bounds(*(each(end, self.variables.shapes[name]) for end in ends))
            for name, ends in bounds.items()
        }
        return Data({name: values[name] for name in self._common}, of_item, narrowed)

    def over_items(self, function: Callable[..., Tree], data: Data, *arrays: object) -> Tree:
        """`function(data, *arrays)` for each item."""

        def one(own_data: tuple[Named, Mapping[str, Bounds]], *own: object) -> Tree:
            return function(Data(data.common, *own_data), *own)

        if self.items == 1:  # tracing takes half as long without vmap
            alone = one(*jax.tree.map(lambda array: lax.squeeze(array, [0]), (data[1:], *arrays)))
            return jax.tree.map(lambda array: lax.expand_dims(array, [0]), alone)
        return jax.vmap(one, axis_size=self.items)(data[1:], *arrays)

    def box(self, data: Data) -> Box:
        return self.over_items(self.item_box, data)

    def terms(self, x: Array, data: Data) -> Terms:
        return self.over_items(lambda item, own: self.item_terms(own, item), data, x)

    def shown(self, by_item: Tree) -> Tree:
        """Results as users see them: a single-item model has no axis of items."""
        return by_item if self.is_multi_item else jax.tree.map(lambda array: array[0], by_item)

    def by_variable(self, flat: Array) -> Ordered:
        """From a matrix of shape (items, n) to the named values that users see."""
        return self.shown(Ordered(self.variables.unpack(flat)))  # type: ignore[type-var]

    def overwritten(self, flat: jax.Array, given: Mapping[str, Real]) -> jax.Array:
        """A matrix of shape (items, n), with the variables that are `given` replaced."""
        if not given:
            return flat
        parts = []
        for name, own in self.variables.unpack(flat).items():
            value = given.get(name, own if self.is_multi_item else own[0])
            check_variable_shape(name, jnp.shape(value), own.shape[not self.is_multi_item :])
            parts.append(jnp.broadcast_to(value, own.shape).reshape(self.items, -1))
        return jnp.concatenate(parts, axis=1).astype(flat.dtype)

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

    def report(self, x: jax.Array, data: Data) -> tuple[jax.Array, Ordered, Ordered]:
        """The objective, the outputs and the breakdown at `x`."""
        costs, outputs, parts = self.over_items(lambda d, own: self.item_report(own, d), data, x)
        totals = self._clips
        outputs = {
            name: jnp.clip(value.sum(0), *totals[name]) if name in totals else self.shown(value)
            for name, value in outputs.items()
        }
        parts = Ordered({name: part.sum() for name, part in parts.items()})
        return self.sense * costs.sum(), Ordered(outputs), parts

    def _reported(self, x: jax.Array, data: Data) -> Report:
        outputs = dict(call_named("outputs", self.model.outputs, *self._arguments(x, data)))
        self._clips.update({n: v.clip or () for n, v in outputs.items() if isinstance(v, Total)})
        return (
            self.item_terms(x, data).cost,
            Ordered({n: _numbers(f"output {n!r}", share_of(v)) for n, v in outputs.items()}),
            self.item_breakdown(x, data),
        )

    def item_breakdown(self, x: jax.Array, data: Data) -> Named:
        parts = call_named("breakdown", self.model.breakdown, *self._arguments(x, data))
        return Ordered({n: _scalar(f"breakdown {n!r}", share_of(v)) for n, v in parts.items()})

    def item_integer_range(self, name: str, data: Data) -> Box:
        """An integer variable's start, and the least and greatest whole value that it may have."""
        return self._whole_range(name, self._parameters(data), data.bounds)

    def item_integer_ends(self, data: Data) -> tuple[Named, Named]:
        """Whether each integer variable is on the model's own lower bound, and on its upper."""
        p = self._parameters(data)
        ranges = {name: self._whole_range(name, p, {}) for name in self.integers}
        return (
            {name: p[name] <= own.lower for name, own in ranges.items()},
            {name: p[name] >= own.upper for name, own in ranges.items()},
        )

    def _arguments(self, x: jax.Array, data: Data) -> tuple[Values, Values]:
        variables, p = self.variables.unpack(x), self._parameters(data)
        # The model need have no derivative in a variable that is held, such as a count of cycles.
        variables |= {name: lax.stop_gradient(variables[name]) for name in self.integers}
        return Values("variable", variables, self.model.parameters), p

    def _parameters(self, data: Data) -> Values:
        """The model's `p`, which also holds the value of each integer variable."""
        values: dict[str, Real] = {**data.common, **data.of_item, "_items": self.items}
        for name in self.integers:
            p = Values("parameter", values)
            start, lowest, highest = self._whole_range(name, p, data.bounds)
            whole = jnp.round(values.get(name, start))
            values[name] = jnp.maximum(jnp.minimum(whole, highest), lowest)
        return Values("parameter", values, self.model.variables)

    def _declared(self, name: str, p: Values, bounds: Mapping[str, Bounds]) -> Box:
        """A variable's start, and its bounds as narrowed by `bounds`."""

        def value_of(field: str) -> jax.Array:
            setting, what = getattr(self.model.variables[name], field), f"the {field} of {name!r}"
            return _numbers(what, call_user(what, setting, p) if callable(setting) else setting)

        start, lower, upper = map(value_of, Box._fields)
        if ends := bounds.get(name):
            lower, upper = jnp.maximum(lower, ends.lower), jnp.minimum(upper, ends.upper)
        return Box(start, lower, upper)

    def _whole_range(self, name: str, p: Values, bounds: Mapping[str, Bounds]) -> Box:
        start, low, high = (
            _scalar(f"integer {name!r}", v) for v in self._declared(name, p, bounds)
        )
        return Box(start, jnp.ceil(low), jnp.floor(high))

    def _settings(self, data: Data) -> dict[str, Box]:
        p = self._parameters(data)
        settings = {name: self._declared(name, p, data.bounds) for name in self.model.variables}
        for name in self.integers:  # with no whole value between its bounds, they cross
            _, low, high = settings[name]
            settings[name] = Box(p[name], jnp.maximum(p[name], low), jnp.minimum(p[name], high))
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
        self.is_integer = self.variables.repeat({n: n in self.integers for n in shapes}, bool)

    def _item_box(self, data: Data) -> Box:
        return self._packed(self._settings(data))

    def item_open_box(self, data: Data) -> Box:
        """The box in which an integer variable is any real number that rounds into its range."""
        settings, p = self._settings(data), self._parameters(data)
        for name in self.integers:
            start, lowest, highest = self._whole_range(name, p, data.bounds)
            settings[name] = Box(start, lowest - 0.499, highest + 0.499)
        return self._packed(settings)

    def _packed(self, settings: Mapping[str, Box]) -> Box:
        start, lower, upper = (
            self.variables.pack({name: three[index] for name, three in settings.items()})
            for index in range(3)
        )
        return Box(jnp.clip(start, lower, upper), lower, upper)

    def _stated(self, x: jax.Array, data: Data) -> Mapping[str, Constraint]:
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

    def _learn_terms(self) -> None:
        jax.eval_shape(self._learn_constraints, *self.item_specs)
        traced, _ = jaxprs.trace(self.item_terms, *self.item_specs)
        if self.is_multi_item:
            self._check_items_are_apart(traced, *self.item_specs)

    def _learn_constraints(self, x: jax.Array, data: Data) -> None:
        shapes: dict[bool, dict[str, Shape]] = {True: {}, False: {}}
        constraints = self._stated(x, data)
        for name, constraint in constraints.items():
            # With one item, a total is an ordinary constraint.
            is_shared = isinstance(constraint.value, Total) and self.is_multi_item
            shape = _common_shape(f"constraint {name!r}", *_sides(name, constraint))
            shapes[is_shared][name] = shape
        self.relations = {name: constraint.relation for name, constraint in constraints.items()}
        self.shared = Constraints(shapes[True], self.relations)
        self.constraints = Constraints(shapes[False], self.relations)

    def _item_terms(self, x: jax.Array, data: Data) -> Terms:
        objective = call_user("the objective", self.model.objective, *self._arguments(x, data))
        sides = {name: _sides(name, c) for name, c in self._stated(x, data).items()}
        values, limits = ({name: pair[side] for name, pair in sides.items()} for side in (0, 1))
        value, limit = self.constraints.pack(values), self.constraints.pack(limits)
        return Terms(
            cost=self.sense * _scalar("the objective", share_of(objective)),
            constraints=self.constraints.sign * (value - limit),
            coupling=self.shared.sign * self.shared.pack(values),
            constraint_sizes=abs(value) + abs(limit),
            limits=self.shared.sign * self.shared.pack(limits),
        )

    def _check_items_are_apart(self, traced: jaxprs.Jaxpr, x: jax.Array, item: Data) -> None:
        """Catch the two slips that would silently change a multi-item model's meaning."""
        for equation in traced.equations():
            if equation.name == "reduce_sum" and equation.settings.get("axes") == ():
                raise InputError(
                    "the model takes jnp.sum of a single number. A multi-item model is written for "
                    "one item: the objective is summed for you, and total(...) sums a constraint"
                )
        for name in self.shared.shapes:

            def limit(x: jax.Array, data: Data, name: str = name) -> jax.Array:
                return _sides(name, self._stated(x, data)[name])[1]

            each = jax.tree.map(lambda spec: _spec((2, *spec.shape)), (x, item.of_item))
            for_all = jax.vmap(limit, (0, ITEM_AXES), out_axes=None)
            try:
                jax.eval_shape(for_all, each[0], item._replace(of_item=each[1]))
            except ValueError:
                raise InputError(
                    f"the limit of shared constraint {name!r} differs from item to item; it may "
                    "use only parameters that all items share"
                ) from None


class _Draft(Problem):
    """See `Problem.draft`."""

    def __init__(self, exact: Problem) -> None:
        vars(self).update(vars(exact))
        self._built = {_Draft: self}
        traces: dict[Hashable, object] = {}

        def both(x: Array, data: Data) -> tuple[Terms, Report]:
            return exact.item_terms(x, data), exact.item_report(x, data)

        def part(index: int, x: Array, data: Data) -> Any:
            (cost, *rest), is_sound = deferred.Draft(both, (x, data), traces).part(index)
            # The product spoils the derivatives, and the sum a cost that is a constant zero.
            spoiled = jnp.where(is_sound, 0.0, jnp.nan)
            return cost * (1 + spoiled) + spoiled, *rest

        self.item_terms = jax.jit(lambda x, data: Terms(*part(0, x, data)))
        self.item_report = jax.jit(lambda x, data: part(1, x, data))
        jax.eval_shape(self.item_terms, *self.item_specs)


def _spec(shape: Shape) -> Any:
    """A stand-in for an array, to trace with."""
    return jax.ShapeDtypeStruct(shape, jnp.result_type(float))


def _sides(name: str, constraint: Constraint) -> tuple[jax.Array, jax.Array]:
    what = f"constraint {name!r}"
    return _numbers(what, share_of(constraint.value)), _numbers(what, constraint.limit)


def _numbers(what: str, value: object) -> jax.Array:
    try:
        if value is not None and not jnp.iscomplexobj(array := jnp.asarray(value)):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be a real number, not {type(value).__name__}")


def _scalar(what: str, value: object) -> jax.Array:
    array = _numbers(what, value)
    if array.size != 1:
        raise InputError(f"{what} must be one number, but has shape {array.shape}")
    return array.reshape(())


def _common_shape(what: str, *arrays: jax.Array) -> Shape:
    shapes = {array.shape for array in arrays} - {()}
    if len(shapes) > 1:
        raise InputError(f"{what} mixes the shapes {' and '.join(map(str, sorted(shapes)))}")
    return shapes.pop() if shapes else ()
