"""Every use of JAX's internals, behind an interface that is the same for each JAX release.

Nothing here asks for a version number. What a release may change is looked up or tried, and what
is not recognised is reported as such, so that the caller can fall back or refuse.
"""

import functools
import hashlib
import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from jax.extend import core, source_info_util
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")

_CALLBACK = 10**6  # the operations that a call to Python is taken to be worth
# JAX names a function as "NAME at FILE:LINE". In custom_derivatives it only wraps someone else's.
_LIBRARY_CODE = re.compile(
    " at (?:{})(?!.*custom_derivatives)".format(
        "|".join(re.escape(os.path.dirname(file) + os.sep) for file in (jax.__file__, __file__))
    )
)
_markers: set[core.Primitive] = set()

# Tracing


def is_traced(tree: object) -> bool:
    """Whether any value is abstract, as under jit, vmap or grad."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def untransformed() -> AbstractContextManager[None]:
    """A context in which calls run at once, as they would outside any jit, vmap or grad."""
    return jax.core.eval_context()


def is_transformed() -> bool:
    """Whether the caller runs under jit, vmap or grad, even on values that are all known."""
    current = core.find_top_trace(())
    with untransformed():
        return current is not core.find_top_trace(())


def marker(name: str) -> Callable[[jax.Array], jax.Array]:
    """An identity function that shows in a jaxpr as a primitive `name`, unknown to interpreters."""
    primitive = core.Primitive(name)
    _markers.add(primitive)
    primitive.def_impl(lambda value: value)
    primitive.def_abstract_eval(lambda aval: aval)
    mlir.register_lowering(primitive, lambda _, value: [value])
    batching.defvectorized(primitive)
    ad.defjvp(primitive, lambda tangent, _: tangent)
    return primitive.bind


def operation(
    name: str,
    plain: Callable[..., Sequence[jax.Array]],
    shapes: Callable[..., Sequence["Aval"]],
    batched: Callable[..., Sequence[jax.Array]],
    changes: Callable[..., Sequence[jax.Array | None]],
    transposed: Callable[..., Sequence[jax.Array | None]],
) -> Callable[..., list[jax.Array]]:
    """A new primitive with a list of results. Each rule also takes its settings, by name.

    Args:
        plain, shapes: the results of the operands, and the results' shapes.
        batched: of the operands and whether each has a leading axis, the results with that axis.
        changes: of the operands and their tangents, the results' tangents. None stands for zero.
        transposed: of the results' cotangents, the operands and whether it is linear in each, the
            cotangents of the linear ones.
    """
    primitive = core.Primitive(name)
    primitive.multiple_results = True

    def abstract(*operands: Any, **settings: Any) -> list[Any]:
        found = shapes(*operands, **settings)
        return [jax.core.ShapedArray(spec.shape, spec.dtype) for spec in found]

    def under_vmap(operands: Any, axes: Any, **settings: Any) -> tuple[Any, list[int]]:
        pairs = zip(operands, axes, strict=True)
        leading = [jax.numpy.moveaxis(own, axis, 0) if axis else own for own, axis in pairs]
        found = batched(leading, tuple(axis is not None for axis in axes), **settings)
        return found, [0] * len(found)

    def forward(operands: Any, tangents: Any, **settings: Any) -> tuple[Any, list[Any]]:
        results = primitive.bind(*operands, **settings)
        given = [None if type(own) is ad.Zero else own for own in tangents]
        return results, [
            ad.Zero(jax.typeof(result).to_tangent_aval()) if change is None else change
            for result, change in zip(results, changes(operands, given, **settings), strict=True)
        ]

    def backward(weights: Any, *operands: Any, **settings: Any) -> Sequence[jax.Array | None]:
        are_linear = tuple(map(ad.is_undefined_primal, operands))
        known = [own.aval if ad.is_undefined_primal(own) else own for own in operands]
        return transposed(list(map(ad.instantiate_zeros, weights)), known, are_linear, **settings)

    primitive.def_impl(plain)
    primitive.def_abstract_eval(abstract)
    mlir.register_lowering(primitive, mlir.lower_fun(plain, multiple_results=True))
    batching.primitive_batchers[primitive] = under_vmap
    ad.primitive_jvps[primitive], ad.primitive_transposes[primitive] = forward, backward
    return primitive.bind


def count_as_library(folder: str) -> None:
    """Have `Equation.place` name the line that calls into `folder`, and none inside it."""
    source_info_util.register_exclusion(folder)


# Reading a traced function


class Aval(Protocol):
    """An abstract value: the shape and type of an array, without its numbers."""

    shape: tuple[int, ...]
    dtype: np.dtype


class Equation(NamedTuple):
    """One operation of a jaxpr.

    `settings` has exactly the keys that `_SETTINGS` lists, and for each of `CALLS` a `body`. If
    JAX gave other settings, `unknown` says which, and only `bind` can be trusted with it.
    """

    name: str
    settings: dict[str, Any]
    unknown: str
    operands: list[Aval]
    results: list[Aval]
    original: core.JaxprEqn

    def bind(self, *operands: jax.typing.ArrayLike) -> Any:
        """The operation as JAX runs it, which gives one array or a list of them."""
        primitive = self.original.primitive
        with self.original.ctx.manager:
            found = primitive.bind(*operands, **primitive.get_bind_params(self.original.params))
        return list(found) if primitive.multiple_results else found

    @property
    def place(self) -> str:
        """The line of the user's code that led to it."""
        return source_info_util.summarize(self.original.source_info)


class Effort(NamedTuple):
    steps: int  # operations on arrays
    work: int  # operations on their entries
    bytes: int  # the most held at once


class Jaxpr:
    """A traced function, with the `consts` that it closes over."""

    def __init__(self, original: Any) -> None:
        # JAX 0.10 wraps some jaxprs together with their constants; later ones hold their own.
        self._jaxpr = getattr(original, "jaxpr", original)
        self.consts = list(getattr(original, "consts", ()))
        self.arguments: list[Aval] = [variable.aval for variable in self._jaxpr.invars]
        self.results: list[Aval] = [atom.aval for atom in self._jaxpr.outvars]
        self.size, self.has_effects = len(self._jaxpr.eqns), bool(self._jaxpr.effects)

    @property
    def name(self) -> str:
        return self._jaxpr.debug_info.func_name

    @property
    def is_monotone_by_sign(self) -> bool:
        """Whether it is one of JAX's own functions, and monotone on either side of 0."""
        source = self._jaxpr.debug_info.func_src_info
        return self.name in _MONOTONE_BY_SIGN and os.path.dirname(jax.__file__) in source

    def without_consts(self) -> Callable[..., list[jax.Array]]:
        """The function itself, taking a list of values for `consts` before its arguments."""
        return functools.partial(jax.core.eval_jaxpr, self._jaxpr)

    def interpret(
        self,
        apply: Callable[[Equation, list[T]], Sequence[T]],
        literal: Callable[[np.ndarray], T],
        consts: Sequence[T],
        arguments: Sequence[T],
        skip_unused: bool = False,
    ) -> list[T]:
        """Evaluate it on values of any type `T`. `apply` gives the results of one equation."""
        jaxpr = self._jaxpr
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *arguments], strict=True))

        def read(atom: core.Var | core.Literal) -> T:
            if isinstance(atom, core.Literal):
                return literal(np.asarray(atom.val, atom.aval.dtype))  # type: ignore[attr-defined]
            return values[atom]

        for original in _used(jaxpr) if skip_unused else jaxpr.eqns:
            results = apply(_equation(original), [read(atom) for atom in original.invars])
            values.update(zip(original.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def effort(self, depth: int = 0) -> Effort:
        """An estimate, for a function that runs inside `depth` loops."""
        equations = _used(self._jaxpr)
        last_use = {id(a): n for n, equation in enumerate(equations) for a in equation.invars}
        last_use |= dict.fromkeys(map(id, self._jaxpr.outvars), len(equations))
        freed = [0] * (len(equations) + 1)
        steps, work, held, most = 0, 0, 0, 0
        for number, equation in enumerate(equations):
            name, params = equation.primitive.name, equation.params
            inner = [
                Jaxpr(j).effort(depth + (name == "while")) for j in core.jaxprs_in_params(params)
            ]
            entries = max(map(_size, (*equation.invars, *equation.outvars)), default=0)
            steps += assumed_turns(depth) + params.get("length", 1) * sum(
                own.steps for own in inner
            )
            work += assumed_turns(depth) * (_CALLBACK if "callback" in name else entries)
            work += params.get("length", 1) * sum(own.work for own in inner)
            for variable in equation.outvars:
                held += (size := 8 * _size(variable))
                freed[last_use.get(id(variable), number)] += size
            most = max(most, held + sum(own.bytes for own in inner))
            held -= freed[number]
        return Effort(steps, work, most)

    def is_told_by_words(self) -> bool:
        """Whether `words` sees all that it does, as it cannot with a callback, a user's own rule
        for a derivative, or an operation that is not JAX's."""
        return all(map(_is_told, self.equations()))

    def equations(self) -> Iterator[Equation]:
        """Every equation, those of the functions that it calls included."""
        for original in self._jaxpr.eqns:
            yield _equation(original)
            for inner in core.jaxprs_in_params(original.params):
                yield from Jaxpr(inner).equations()


def assumed_turns(depth: int) -> int:
    """How often a step inside `depth` loops of unknown length is taken to run, for estimates."""
    return 10 * 3 ** (depth - 1) if depth else 1


def trace(function: Callable[..., object], *args: Any) -> tuple[Jaxpr, Any]:
    """The jaxpr of `function`, which takes the leaves of `args`, and its results' shapes."""
    original, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    return Jaxpr(original), shapes


def _size(atom: Any) -> int:
    return math.prod(getattr(atom.aval, "shape", ()))


def _is_told(equation: Equation) -> bool:
    original = equation.original
    if original.effects or "callback" in equation.name or "ffi" in equation.name:
        return False
    if equation.name in ("custom_jvp_call", "custom_vjp_call"):
        rules = [v for v in original.params.values() if hasattr(v, "debug_info")]
        return all(_LIBRARY_CODE.search(rule.debug_info.func_src_info) for rule in rules)
    return (
        equation.name in CALLS
        or original.primitive in _markers
        or original.primitive in _jaxs_own()
    )


@functools.cache
def _jaxs_own() -> frozenset[core.Primitive]:
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("jax._src.")]
    found = (value for module in modules for value in list(vars(module).values()))
    return frozenset(value for value in found if type(value) is core.Primitive)


def _used(jaxpr: core.Jaxpr) -> list[core.JaxprEqn]:
    wanted, used = set(map(id, jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if not wanted.isdisjoint(map(id, equation.outvars)):
            wanted.update(map(id, equation.invars))
            used.append(equation)
    return used[::-1]


# Primitives and their settings, which differ between JAX releases


def _horner(x: jax.Array, *coefficients: jax.Array) -> jax.Array:
    value = functools.reduce(lambda total, lower: total * x + lower, coefficients[::-1])
    return value + jax.lax.full_like(x, 0)


# By primitive, the setting that holds the function it calls.
_BODIES = {
    "jit": "jaxpr",
    "remat2": "jaxpr",  # jax.checkpoint
    "closed_call": "call_jaxpr",
    "eval_jaxpr": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}
# Primitives that releases after JAX 0.10 added. Each is read as a call to its formula.
_FORMULAS: dict[str, Callable[..., jax.Array]] = {
    "fmuladd": lambda a, b, c: a * b + c,
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "polynomial": _horner,
}
CALLS = frozenset({*_BODIES, *_FORMULAS})
# JAX 0.12 computes the normal distribution from a float's bits, which intervals cannot follow.
_MONOTONE_BY_SIGN = {"_ndtr", "_ndtri", "_log_ndtr", "exp_neg_sq", "exp_neg_half_sq"}

# By primitive, the settings that its result depends on. One that is not listed has none.
_SETTINGS = {
    name: frozenset(settings.split())
    for names, settings in {
        "argmax argmin": "axes",
        "broadcast_in_dim": "broadcast_dimensions",
        "concatenate iota": "dimension",
        "cond": "branches",
        "bitcast_convert_type convert_element_type": "new_dtype",
        "cummax cummin cumprod cumsum": "axis reverse",
        "custom_jvp_call": "num_consts",
        "dot_general": "dimension_numbers",
        "dynamic_slice": "slice_sizes",
        "gather": "dimension_numbers slice_sizes mode fill_value",
        "integer_pow": "y",
        "pad": "padding_config",
        "reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum": "axes",
        "reduce_precision": "exponent_bits mantissa_bits",
        "reshape rev squeeze": "dimensions",
        "round": "rounding_method",
        "scan": "jaxpr num_consts num_carry length reverse",
        "scatter scatter-add scatter-max scatter-min": "dimension_numbers mode update_jaxpr",
        "slice": "start_indices limit_indices strides",
        "split": "sizes axis",
        "stack unstack": "axis",
        "subroutine": "body levels",
        "tile": "reps",
        "transpose": "permutation",
        "while": "cond_jaxpr cond_nconsts body_jaxpr body_nconsts",
    }.items()
    for name in names.split()
}
# These are advice to the compiler, or repeat what the result's shape and type say.
_IDLE_SETTINGS = frozenset(
    """accuracy dtype index_dtype indices_are_sorted name new_sizes out_sharding precision
    preferred_element_type shape sharding unique_indices unroll update_consts weak_type""".split()  # noqa: SIM905
)


def _equation(original: Any) -> Equation:
    name = original.primitive.name
    operands = [atom.aval for atom in original.invars]
    results = [variable.aval for variable in original.outvars]
    try:
        settings, unknown = _settings(name, original.params, operands, results), ""
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        settings, unknown = {}, str(error) or type(error).__name__
    return Equation(name, settings, unknown, operands, results, original)


def _settings(
    name: str, given: Mapping[str, Any], operands: list[Aval], results: list[Aval]
) -> dict[str, Any]:
    if name == "scan" and "ft_in" in given:
        given = _with_counts(**given)
    expected = _SETTINGS.get(name, frozenset())
    if missing := expected - given.keys():
        raise LookupError(f"without the setting {min(missing)}")
    settings = {key: given[key] for key in expected}
    if name in _BODIES:  # its other settings say how to compile or differentiate the body
        return {**settings, "body": _body(Jaxpr(given[_BODIES[name]]), operands, results)}
    for key in given.keys() - expected - _IDLE_SETTINGS:
        if given[key] is not None:  # which is how JAX leaves an option off
            raise LookupError(f"with the setting {key}")
    if name in _FORMULAS:
        return {"body": _body(trace(_FORMULAS[name], *operands)[0], operands, results)}
    for key in expected & {"jaxpr", "cond_jaxpr", "body_jaxpr"}:
        settings[key] = Jaxpr(settings[key])
    if name == "cond":
        settings["branches"] = [Jaxpr(branch) for branch in settings["branches"]]
    return settings


def _with_counts(ft_in: Any, ft_out: Any, **others: Any) -> dict[str, Any]:
    """A scan's settings as in JAX 0.10. Later releases describe its operands by a tree."""
    consts, carry, _ = ft_in.unpack()
    carried, _ = ft_out.unpack()
    if len(carried) != len(carry):
        raise ValueError("with a state that is not all carried")
    return {**others, "num_consts": len(consts), "num_carry": len(carry)}


def _body(body: Jaxpr, operands: list[Aval], results: list[Aval]) -> Jaxpr:
    def shapes(*groups: list[Aval]) -> list[list[tuple[tuple[int, ...], np.dtype]]]:
        return [[(aval.shape, aval.dtype) for aval in group] for group in groups]

    if shapes(body.arguments, body.results) != shapes(operands, results):
        raise ValueError("with a body that does not fit its operands")
    return body


def words(value: object) -> Iterator[str]:
    """Plain data and jaxprs as text to hash: exact in every constant, with no memory address."""
    if isinstance(value, Jaxpr):
        yield "[2"
        yield from _words_of_equations(value._jaxpr)
        yield from words([np.asarray(constant) for constant in value.consts])
    elif isinstance(getattr(value, "jaxpr", None), Jaxpr):  # the body of a subroutine
        yield from words(value.jaxpr)  # type: ignore[attr-defined]
    elif isinstance(value, core.ClosedJaxpr):
        yield from words(Jaxpr(value))
    elif isinstance(value, core.Jaxpr):
        yield from _words_of_equations(value)
    elif isinstance(value, Mapping):
        yield from words([(key, value[key]) for key in sorted(value)])
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}"
        for entry in value:
            yield from words(entry)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif value is None or isinstance(value, str | int | float | np.generic | np.dtype):
        yield str(value)
    # Such as a gather's dimensions, or the tree of a scan's operands.
    elif type(value).__module__.startswith(("jax._src.lax", "jax._src.flattree")):
        yield re.sub(r"0x[0-9a-f]+", "", repr(value))
    else:
        yield type(value).__name__


def _words_of_equations(jaxpr: core.Jaxpr) -> Iterator[str]:
    numbers: dict[core.Var, int] = {}

    def named(atoms: Iterable[core.Var | core.Literal]) -> list[np.ndarray | int]:
        return [
            np.asarray(atom.val)
            if isinstance(atom, core.Literal)
            else numbers.setdefault(atom, len(numbers))
            for atom in atoms
        ]

    yield from words(named([*jaxpr.constvars, *jaxpr.invars]))
    for equation in jaxpr.eqns:
        # Settings that are None come and go between releases of JAX.
        settings = {k: v for k, v in equation.params.items() if v is not None and k != "name"}
        atoms = named(equation.invars), named(equation.outvars)
        yield from words([equation.primitive.name, settings, *atoms])
    yield from words(named(jaxpr.outvars))


# What the compiler can do

# The StableHLO instructions that XLA compiles to scalar code, and structural ones such as `func`.
_SCALAR_INSTRUCTIONS = frozenset(
    """abs acos acosh add and asin asinh atan atan2 atanh bitcast_convert broadcast_in_dim cbrt ceil
    clamp compare constant convert cosh cosine digamma divide erf erf_inv erfc exp2 exponential
    exponential_minus_one floor fma func is_finite lgamma log log2 log_plus_one maximum minimum
    multiply negate not or power remainder round_nearest_afz round_nearest_even rsqrt select
    shift_left shift_right_arithmetic shift_right_logical sign sine sinh sqrt subtract tan tanh
    xor""".split()  # noqa: SIM905
)


def is_scalar_code(function: Callable[..., jax.Array], dtypes: Sequence[np.dtype]) -> bool:
    """Whether `function` of single numbers lowers to plain instructions, with no custom call."""
    specs = [jax.ShapeDtypeStruct((), dtype) for dtype in dtypes]
    text = jax.jit(function).lower(*specs).as_text()
    instructions = re.findall(r'^\s*(?:%\S+ = )?"?\w+\.(\w+)', text, re.MULTILINE)
    return bool(instructions) and _SCALAR_INSTRUCTIONS.issuperset(instructions)


@functools.cache
def hardware() -> str:
    """A digest of the devices that XLA compiles for, with the features of a processor."""
    from jax._src.lib import xla_client

    devices = jax.local_devices()
    described = xla_client.get_topology_for_devices(devices).fingerprint()
    return hashlib.sha256(f"{described} {devices[0].client.platform_version}".encode()).hexdigest()


def jit_hastily(function: Callable[..., T]) -> Callable[..., T]:
    """`jax.jit` without optimising, for code that runs for less time than that would take."""
    options = known_options(xla_backend_optimization_level=0, xla_cpu_use_fusion_emitters=False)
    return jax.jit(function, compiler_options=None if is_transformed() else options)


def known_options(**options: int | str) -> dict[str, int | str]:
    """Those of the compiler's `options` that this release accepts."""
    return {name: value for name, value in options.items() if _accepts(name, value)}


@functools.cache
def _accepts(name: str, value: int | str) -> bool:
    return holds(lambda: jax.jit(lambda: (), compiler_options={name: value}).lower().compile())


def holds(trial: Callable[[], object]) -> bool:
    """Whether `trial()` is true, and raises nothing."""
    # A new thread is outside the caller's transformations, meshes and other contexts.
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(trial)
    return outcome.exception() is None and bool(outcome.result())
