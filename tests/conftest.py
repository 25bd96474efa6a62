import jax
import pytest

# Importing jaxinv also turns on 64-bit mode, before any test builds an array.
from jaxinv.analysis import batch
from jaxinv.solvers.effort import Effort

jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture
def small_chunks(monkeypatch):
    """So that a modest sweep has several."""
    monkeypatch.setitem(batch._CPU_LANES, Effort.LIGHT, 256)
