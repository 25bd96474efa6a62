"""Tolerances, as powers of the machine epsilon so that they follow the precision."""

from typing import NamedTuple

import jax.numpy as jnp


class Tolerances(NamedTuple):
    """All are relative. The figures are those of 64-bit mode."""

    noise: float  # 4e-15: the rounding error of a short calculation
    restored: float  # 2e-12: a constraint that the solver holds is met
    pivot: float  # 1e-10: a smaller entry of a tableau is zero
    flat: float  # 2e-9: a smaller curvature is zero
    feasible: float  # 1e-8: the certificate's limit on violations
    optimal: float  # 9e-8: its limit on the distance to the optimum
    probe: float  # 1e-4: how far away it checks that the curvature holds
    near_zero: float  # 1e-6: below this share of its typical value, a variable counts as zero
    tiny: float  # 1e-154: a safe divisor


def tolerances() -> Tolerances:
    limits = jnp.finfo(jnp.result_type(float))
    eps = float(limits.eps)
    return Tolerances(
        noise=16 * eps,
        restored=eps**0.75,
        pivot=eps**0.64,
        flat=eps**0.55,
        feasible=eps**0.51,
        optimal=eps**0.45,
        probe=eps**0.25,
        near_zero=eps**0.38,
        tiny=float(limits.tiny) ** 0.5,
    )
