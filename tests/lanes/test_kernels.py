"""Kernels are cut and padded for the processor's sake, and compute the same."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

from jaxinv import jaxprs, lanes
from jaxinv.lanes import cutting
from jaxinv.lanes.graph import BOOL, Graph, reachable

FLOAT = np.dtype(float)


def kernels(function, *args):
    """The shapes of each kernel's arrays."""
    traced, _ = jaxprs.trace(function, *args)
    found = (each for each in traced.equations() if each.name == "reduce_window")
    return [[aval.shape for aval in each.results] for each in found]


def smoothed(weights):
    def step(state):
        return state[0] + 1, jnp.sqrt(1 + (weights * state[1] + 1) ** 3 / (2 + weights)).sum() / 30

    return lax.while_loop(lambda state: state[0] < 4 * weights[0], step, (0, weights[1]))


def test_a_loop_that_reads_many_values_is_cut_and_a_round_count_of_lanes_is_padded(monkeypatch):
    monkeypatch.setattr(cutting, "_MAX_ARRAYS", 48)
    weights = np.random.default_rng(0).random((128, 30))
    found = kernels(lanes.vmap(smoothed), weights)
    assert max(map(len, found)) <= 24
    assert {shape for shapes in found for shape in shapes} == {(136, 1)}
    ours = lanes.jit(lanes.vmap(smoothed))(weights)
    jax.tree.map(assert_allclose, ours, jax.vmap(smoothed)(weights))


def test_a_loop_makes_cheap_invariants_again_from_those_that_it_reads():
    def orbit(a, x):
        def inner(y):
            return lax.while_loop(lambda v: v < 9 * a[0], lambda v: v * (a[0] * a[1]) + a[1], y)

        def outer(y):
            return y + inner(y / 9) * -(a[0] * a[1]) * -a[1] + a[0]

        return lax.while_loop(lambda y: y < 99 * a[1], outer, x) + a[0] * a[1]

    a, x = np.random.default_rng(0).uniform(1, 2, (2, 9, 2))
    assert_allclose(lanes.jit(lanes.vmap(orbit))(a, x[:, 0]), jax.vmap(orbit)(a, x[:, 0]))


def test_a_sum_over_a_round_count_of_items_has_no_spare_lanes():
    x = np.random.default_rng(0).random(256)
    shares = lanes.jit(lanes.single(lambda a, x: a * x / x.sum(), 256))(2.0, x)
    assert_allclose(shares, 2 * x / x.sum())


@pytest.mark.parametrize("seed", range(10))
def test_pieces_keep_the_order_of_dependence_and_the_limits(seed, monkeypatch):
    monkeypatch.setattr(cutting, "_MAX_ARRAYS", 40)
    monkeypatch.setattr(cutting, "_SCALAR", 1e6)
    random, graph = np.random.default_rng(seed), Graph(10_000)
    values = [graph.input(FLOAT) for _ in range(5)]
    for _ in range(500):
        one, other, third = (values[-min(n, len(values))] for n in random.geometric(0.2, 3))
        larger = graph.select(graph.apply("gt", BOOL, one, third), one, other)
        values += [graph.input(FLOAT)] * (random.random() < 0.2)
        values.append(graph.apply("sub", FLOAT, larger, values[-1]))
    needed = set(values[::-37])
    nodes = [node for node in reachable(list(needed), lambda _: False) if node.args]

    pieces = cutting.pieces(nodes, needed, max_size=90, has_lanes=True)
    assert sorted((n for piece in pieces for n in piece), key=lambda n: n.number) == nodes
    left = set(nodes)
    for piece in pieces:
        for node in piece:
            assert left.isdisjoint(node.args)
            left.remove(node)
        read = {arg for node in piece for arg in node.args}.difference(piece)
        written = needed.union(arg for node in left for arg in node.args).intersection(piece)
        slots = sum(
            max(sum(node.dtype == dtype for node in group) for group in (read, written))
            for dtype in (FLOAT, BOOL)
        )
        assert len(piece) <= 90
        assert len(read) + slots == cutting._arrays(piece, written, len(piece))[0, 1] <= 40
