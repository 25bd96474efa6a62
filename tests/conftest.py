import jax

import jaxinv  # noqa: F401  (turns on 64-bit mode before any test builds an array)

jax.config.update("jax_numpy_rank_promotion", "raise")
