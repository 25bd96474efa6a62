"""What this release's compiler can do, and the hardware that it compiles for."""

import functools
import hashlib
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np

from jaxinv.jaxprs.tracing import is_transformed

T = TypeVar("T")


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
