"""Interval arithmetic on any JAX function, by interpreting its jaxpr."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core, source_info_util

from jaxinv.errors import InputError
from jaxinv.uncertainty import enclosure_rules as rules
from jaxinv.uncertainty.enclosure_rules import Span, UnsupportedError, span

_MONOTONE_SUFFIX = "_monotone_by_sign"
_CALLS = {
    "jit": "jaxpr",
    "checkpoint": "jaxpr",
    "remat2": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}


def enclose(function: Callable[[Any], Any], low: Any, high: Any) -> tuple[Any, Any]:
    """Bounds on `function(tree)` for every tree between the pytrees `low` and `high`.

    Each operation is replaced by its range over its operands' intervals, so the bounds depend on
    how the formula is written, and are wider than the true range where an interval appears twice.
    Whatever `function` closes over is crisp. The bounds are ordinary JAX code, to be jitted,
    vmapped and differentiated. Rounding is not directed: an end may be off by rounding error.

    A division by an interval that holds 0, or an interval partly outside a function's domain,
    gives NaN at both ends. An operation with no interval rule raises InputError.

    An elementwise `jax.custom_jvp` function whose name ends in `_monotone_by_sign` declares that
    it is monotone in each argument while no argument changes sign. It is evaluated at the ends,
    and at 0 if that lies between them, which gives its true range and keeps its derivative rule.
    """
    if _layout(low) != _layout(high):
        raise InputError("the low and high ends of intervals must have the same names and shapes")
    spans = list(map(_as_span, jax.tree.leaves(low), jax.tree.leaves(high)))
    example = jax.tree.unflatten(jax.tree.structure(low), [interval.low for interval in spans])
    # A fresh function, since JAX would reuse a trace with what was closed over the last time.
    closed, shapes = jax.make_jaxpr(lambda tree: function(tree), return_shape=True)(example)
    try:
        results = _run(closed, *spans)
    except _PlacedError as error:
        place = f", at {error.place}" if error.place else ""
        raise InputError(f"interval arithmetic does not support {error}{place}") from None
    # 0 × ∞ leaves NaN at one end only.
    results = [rules.checked(out) if isinstance(out, Span) else span(out) for out in results]
    rebuild = functools.partial(jax.tree.unflatten, jax.tree.structure(shapes))
    return (
        rebuild([jnp.asarray(result.low) for result in results]),
        rebuild([jnp.asarray(result.high) for result in results]),
    )


class _PlacedError(Exception):
    """An unsupported operation, with the line of the user's code that led to it."""

    place = ""


def _layout(tree: Any) -> tuple[Any, list[tuple[int, ...]]]:
    leaves, structure = jax.tree.flatten(tree)
    return structure, [jnp.shape(leaf) for leaf in leaves]


def _as_span(low: Any, high: Any) -> Span:
    dtype = jnp.result_type(low, high, float)
    return rules.between(jnp.asarray(low, dtype), jnp.asarray(high, dtype))


def _run(program: Any, *arguments: Any) -> list[Any]:
    """Evaluate a jaxpr, closed or not, on values of which any may be a Span."""
    jaxpr, consts = getattr(program, "jaxpr", program), getattr(program, "consts", ())
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *arguments], strict=True))

    def read(atom: Any) -> Any:
        if isinstance(atom, core.Literal):  # as NumPy, so that its sign is known when tracing
            return np.asarray(atom.val, atom.aval.dtype)[()]  # type: ignore[attr-defined]
        return values[atom]

    for equation in _needed(jaxpr):
        results = _evaluate(equation, [read(atom) for atom in equation.invars])
        results = results if equation.primitive.multiple_results else [results]
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _needed(jaxpr: core.Jaxpr) -> list[Any]:
    """The equations that the results depend on. A derivative leaves many that they do not."""
    wanted, needed = set(map(id, jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if not wanted.isdisjoint(map(id, equation.outvars)):
            wanted.update(map(id, equation.invars))
            needed.append(equation)
    return needed[::-1]


def _evaluate(equation: Any, operands: list[Any]) -> Any:
    def bind(*crisp: Any) -> Any:
        with equation.ctx.manager:
            settings = equation.primitive.get_bind_params(equation.params)
            return equation.primitive.bind(*crisp, **settings)

    if not _any_span(operands):
        return bind(*operands)
    name = equation.primitive.name
    try:
        return _extend(name, bind, operands, equation.params)
    except UnsupportedError as cause:
        error = _PlacedError(f"the operation {name!r}" + (f" ({cause})" if cause.args else ""))
        error.place = source_info_util.summarize(equation.source_info)
        raise error from None
    except _PlacedError as error:
        # A jitted function remembers the place of its first call, which may not be this one.
        if name == "jit" or not error.place:
            error.place = source_info_util.summarize(equation.source_info)
        raise


def _extend(name: str, bind: rules.Bind, operands: list[Any], settings: dict[str, Any]) -> Any:
    if name in rules.RULES:
        return rules.RULES[name](bind, *operands)
    if name in rules.RULES_WITH_SETTINGS:
        return rules.RULES_WITH_SETTINGS[name](bind, *operands, **settings)
    if name == "custom_jvp_call" and _is_declared_monotone(operands, **settings):
        return rules.monotone_by_sign(bind, *operands)
    if name in _CALLS:
        return _run(settings[_CALLS[name]], *operands)
    if name in _CONTROL_FLOW:
        return _CONTROL_FLOW[name](*operands, **settings)
    raise UnsupportedError


def _any_span(values: Sequence[Any]) -> bool:
    return any(isinstance(value, Span) for value in values)


def _is_declared_monotone(operands: list[Any], call_jaxpr: Any, num_consts: int, **_: Any) -> bool:
    # The declaration says nothing of the values that the function closes over.
    name = call_jaxpr.jaxpr.debug_info.func_name
    return name.endswith(_MONOTONE_SUFFIX) and not _any_span(operands[:num_consts])


def _widened(values: Sequence[Any], patterns: Sequence[Any]) -> list[Any]:
    """The values, each as a Span if its pattern is one."""
    pairs = zip(values, patterns, strict=True)
    return [span(value) if isinstance(pattern, Span) else value for value, pattern in pairs]


def _cond(index: Any, *operands: Any, branches: Any, **settings: Any) -> list[Any]:
    if settings.get("branches_platforms"):
        raise UnsupportedError("a branch on the platform")

    # A result that is crisp in every branch stays so, as it may serve as an index.
    shapes = [jax.eval_shape(functools.partial(_run, branch, *operands)) for branch in branches]
    patterns = functools.reduce(_widened, shapes)
    options = [lambda b=branch: _widened(_run(b, *operands), patterns) for branch in branches]
    if not isinstance(index, Span):
        return jax.lax.switch(index, options)

    def blank() -> list[Any]:
        return jax.tree.map(lambda out: jnp.zeros(out.shape, out.dtype), patterns)

    # A branch that cannot be taken is not run, so its NaN stays out of the derivatives too.
    results = [
        jax.lax.cond((index.low <= number) & (number <= index.high), option, blank)
        for number, option in enumerate(options)
    ]
    return [rules.select(jax.lax.select_n, index, *cases) for cases in zip(*results, strict=True)]


def _settled(step: Callable[[list[Any]], list[Any]], carry: Sequence[Any]) -> list[Any]:
    """A loop's first state, with a Span wherever some step puts one. A counter stays crisp."""
    carry = list(carry)
    while True:
        wider = _widened(carry, jax.eval_shape(step, carry))
        if _layout(wider) == _layout(carry):
            return carry
        carry = wider


def _scan(
    *operands: Any, jaxpr: Any, num_consts: int, num_carry: int, **settings: Any
) -> list[Any]:
    consts, sequences = operands[:num_consts], operands[num_consts + num_carry :]

    def step(carry: list[Any], entries: Any) -> tuple[list[Any], list[Any]]:
        results = _run(jaxpr, *consts, *carry, *entries)
        return _widened(results[:num_carry], carry), results[num_carry:]

    def any_step(carry: list[Any]) -> list[Any]:
        return step(carry, jax.tree.map(lambda s: jnp.zeros(s.shape[1:], s.dtype), sequences))[0]

    start = _settled(any_step, operands[num_consts : num_consts + num_carry])
    loop = {key: settings[key] for key in ("length", "reverse")}
    carry, stacked = jax.lax.scan(step, start, sequences, **loop)
    return [*carry, *stacked]


def _while(
    *operands: Any, cond_jaxpr: Any, body_jaxpr: Any, cond_nconsts: int, body_nconsts: int
) -> list[Any]:
    state_at = cond_nconsts + body_nconsts

    def goes_on(state: list[Any]) -> Any:
        (condition,) = _run(cond_jaxpr, *operands[:cond_nconsts], *state)
        if isinstance(condition, Span) or jnp.ndim(condition):
            raise UnsupportedError("a number of steps that is not one crisp number")
        return condition

    def step(state: list[Any]) -> list[Any]:
        return _widened(_run(body_jaxpr, *operands[cond_nconsts:state_at], *state), state)

    return jax.lax.while_loop(goes_on, step, _settled(step, operands[state_at:]))


_CONTROL_FLOW: dict[str, Callable[..., list[Any]]] = {"cond": _cond, "scan": _scan, "while": _while}
