"""Spares the tracing of a formula that is called again and again."""

from collections.abc import Callable
from typing import Any

import jax

# Where JAX has a choice of times to inline, `True` means one that is too late.
_AT_ONCE: Any = getattr(getattr(jax, "Inline", None), "JAX_EARLY", True)


def traced_once(function: Callable[..., Any], static_argnums: tuple[int, ...] = ()) -> Any:
    """Like `jax.jit`, but it leaves no call in the caller's trace, so no fingerprint sees it."""
    return jax.jit(function, static_argnums=static_argnums, inline=_AT_ONCE)
