"""Blocks of rows that run in step: how large they are, and the program that runs several a call."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import lax

from jaxinv.lanes.fusion import spare_lanes

Many = Callable[[list[jax.Array]], Sequence[jax.Array]]

# A call cannot be interrupted, so it is held to about a third of a second.
_CPU_WORK, _GPU_WORK = 2e9, 2e12
_BLOCKS_PER_CALL = 128
_ITEMS_PER_BLOCK = 2048  # on a CPU, of problems with many items
_GPU_LANES = 2**17
_BYTES, _SHARE_OF_DEVICE = 2**30, 1 / 8  # the most for a block; other processes may share a GPU


class Layout(NamedTuple):
    block: int  # rows
    blocks: int  # in a call, on each device
    devices: int

    @property
    def size(self) -> int:
        """The rows of a call."""
        return self.block * self.blocks * self.devices

    def counts(self, rows: int) -> np.ndarray:
        """How many blocks each device runs for the first `rows`."""
        before = self.blocks * np.arange(self.devices, dtype=np.int32)
        return np.clip(math.ceil(rows / self.block) - before, 0, self.blocks)


def on_a_cpu(work: float, row_bytes: int, lanes: int, items: int) -> Layout:
    """For rows that each take so many operations and so much memory."""
    block = _power_of_two(
        lanes, _CPU_WORK / work, _BYTES / row_bytes, _ITEMS_PER_BLOCK / (items or 1)
    )
    blocks = _power_of_two(_BLOCKS_PER_CALL, _CPU_WORK / work / block, _BYTES / row_bytes / block)
    # Spare lanes that hold rows of their own cost nothing.
    return Layout(block + (0 if items else spare_lanes(block)), blocks, jax.local_device_count())


def on_a_gpu(work: float, row_bytes: int, rows: int) -> Layout:
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", np.inf)
    room = min(_BYTES, _SHARE_OF_DEVICE * memory) / row_bytes
    return Layout(
        _power_of_two(_GPU_LANES, rows, _GPU_WORK / work, room), 1, jax.local_device_count()
    )


def _power_of_two(*limits: float) -> int:
    return 2 ** math.floor(math.log2(max(min(limits), 1)))


def padded(column: np.ndarray, layout: Layout) -> np.ndarray:
    """To the size of a call. The last row fills its block, and no block after that is read."""
    if len(column) == layout.size:
        return column
    whole = np.zeros((layout.size, *column.shape[1:]), column.dtype)
    whole[: len(column)] = column
    whole[len(column) : layout.block * math.ceil(len(column) / layout.block)] = column[-1]
    return whole


def in_blocks(many: Many, varies: Sequence[bool], layout: Layout) -> Callable[..., list[jax.Array]]:
    """`many` on as many blocks as `Layout.counts` says, so that one program serves any length."""
    block, many = layout.block, jax.jit(many)  # traced once, for its shapes and for the loop

    def program(leaves: list[jax.Array], count: jax.Array) -> list[jax.Array]:
        def of_block(index: jax.Array) -> Sequence[jax.Array]:
            return many(
                [
                    lax.dynamic_slice_in_dim(leaf, index * block, block) if own else leaf
                    for leaf, own in zip(leaves, varies, strict=True)
                ]
            )

        def fill(index: jax.Array, results: list[jax.Array]) -> list[jax.Array]:
            pairs = zip(results, of_block(index), strict=True)
            return [lax.dynamic_update_slice_in_dim(*pair, index * block, 0) for pair in pairs]

        if layout.size == block:
            return list(many(leaves))
        size, shapes = block * layout.blocks, jax.eval_shape(of_block, np.int32(0))
        # XLA would fill one array for all that begin alike, and copy it to each.
        fills = [(count[0] > place).astype(spec.dtype) for place, spec in enumerate(shapes)]
        empty = [lax.broadcast(f, (size, *s.shape[1:])) for f, s in zip(fills, shapes, strict=True)]
        return lax.fori_loop(np.int32(0), count[0], fill, empty)

    if layout.devices == 1:
        return program
    # Each device takes an equal share of the rows. They never talk, and compile once for all.
    mesh, split = jax.sharding.Mesh(np.array(jax.local_devices()), "devices"), jax.P("devices")
    arguments = [split if own else jax.P() for own in varies], split
    return jax.shard_map(program, mesh=mesh, in_specs=arguments, out_specs=split, check_vma=False)
