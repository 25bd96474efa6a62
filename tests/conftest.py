import gc

import jax
import pytest

# Importing jaxinv also turns on 64-bit mode, before any test builds an array.
from jaxinv.solvers.execution import blocks

jax.config.update("jax_numpy_rank_promotion", "raise")
# Tracing makes millions of lasting objects, which the collector would otherwise walk over and over.
gc.set_threshold(100_000, 50, 100)


@pytest.fixture
def small_chunks(monkeypatch):
    """So that a modest sweep has several."""
    monkeypatch.setattr(blocks, "_BLOCKS_PER_CALL", 16)
