"""The operations that pick entries by an index, or find one, as choices among scalars."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxinv.jaxprs import Aval
from jaxinv.lanes.graph import BOOL, Graph, Node, NotScalarError
from jaxinv.lanes.nodes import Ints, Nodes, as_nodes, each

_MAX_CHOICES = 256  # for an index that is not known when compiling
_UPDATES = {"scatter-add": "add", "scatter-max": "max", "scatter-min": "min"}


class Indexing:
    """Part of the interpreter: a method `_on_NAME` handles the primitive NAME."""

    graph: Graph

    def _choose(self, index: Nodes, cases: Sequence[Nodes]) -> Nodes:
        """The case of this number, or else the nearest."""
        chosen = cases[0]
        for number, case in enumerate(cases[1:], 1):
            threshold = as_nodes([self.graph.constant(number, index.flat[0].dtype)], ())
            reached = each(functools.partial(self.graph.apply, "ge", BOOL), index, threshold)
            chosen = each(self.graph.select, reached, case, chosen)
        return chosen

    def _on_dynamic_slice(
        self, aval: Aval, array: Nodes, *starts: Nodes, slice_sizes: Ints
    ) -> Nodes:
        """Choose among all the possible slices; a known start folds to one of them."""
        for axis, (start, size) in enumerate(zip(starts, slice_sizes, strict=True)):
            slices = [
                array.take(range(first, first + size), axis)
                for first in range(array.shape[axis] - size + 1)
            ]
            array = self._choose(start, slices)
        return array

    def _on_dynamic_update_slice(
        self, aval: Aval, array: Nodes, part: Nodes, *starts: Nodes
    ) -> Nodes:
        def updated(corner: tuple[int, ...]) -> Nodes:
            if (axis := len(corner)) == array.ndim:
                whole = array.copy()
                whole[tuple(map(slice, corner, np.add(corner, part.shape)))] = part[()]
                return whole
            room, start = array.shape[axis] - part.shape[axis], starts[axis].item()
            if start.op == "constant":
                return updated((*corner, int(np.clip(start.value, 0, room))))
            return self._choose(
                starts[axis], [updated((*corner, first)) for first in range(room + 1)]
            )

        return updated(())

    def _on_gather(self, aval: Aval, array: Nodes, indices: Nodes, **params: Any) -> Nodes:
        def taken(known: np.ndarray) -> np.ndarray:
            with jax.ensure_compile_time_eval():
                places = np.arange(array.size).reshape(array.shape)
                return np.asarray(lax.gather(places, known, **{**params, "fill_value": -1}))

        if all(node.op == "constant" for node in indices.flat):
            if ((places := taken(_known(indices))) < 0).any():
                raise NotScalarError("an index out of range")
            return array.ravel()[places]

        # Each index chooses along one axis, and is clipped to it.
        numbers, sizes = params["dimension_numbers"], params["slice_sizes"]
        if (
            len(axes := numbers.start_index_map) != 1
            or params["mode"] == lax.GatherScatterMode.FILL_OR_DROP
        ):
            raise NotScalarError("an index that is not known when compiling")
        if (count := array.shape[axes[0]] - sizes[axes[0]] + 1) > _MAX_CHOICES:
            raise NotScalarError("too many choices for an index")
        cases = [array.ravel()[taken(np.full(indices.shape, n))] for n in range(count)]
        return self._choose(np.expand_dims(indices[..., 0], numbers.offset_dims), cases)

    def _scatter(
        self, name: str, array: Nodes, indices: Nodes, updates: Nodes, **params: Any
    ) -> Nodes:
        """At known places, which are those that the matching gather would read."""
        numbers = params["dimension_numbers"]
        window = iter(updates.shape[axis] for axis in numbers.update_window_dims)
        single = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
        sizes = [1 if axis in single else next(window) for axis in range(array.ndim)]
        with jax.ensure_compile_time_eval():
            places = np.arange(array.size).reshape(array.shape)
            reading = lax.GatherDimensionNumbers(*numbers)
            mode = "clip" if params["mode"] == lax.GatherScatterMode.CLIP else "fill"
            places = np.asarray(
                lax.gather(places, _known(indices), reading, sizes, mode=mode, fill_value=-1)
            )
        if name == "scatter" and params["update_jaxpr"] is not None:
            raise NotScalarError("a function applied at an index")
        whole = array.copy().ravel()
        for place, update in zip(places.flat, updates.flat, strict=True):
            if place >= 0 and name in _UPDATES:
                whole[place] = self.graph.apply(_UPDATES[name], update.dtype, whole[place], update)
            elif place >= 0:
                whole[place] = update
        return whole.reshape(array.shape)

    def _extreme(self, op: str, aval: Aval, array: Nodes, axes: Ints) -> Nodes:
        """The first place of the greatest or least entry, or of a NaN."""
        apply, select = self.graph.apply, self.graph.select

        def place_in(row: Nodes) -> Node:
            best, place = row[0], self.graph.constant(0, aval.dtype)
            for number, node in enumerate(row[1:], 1):
                is_no_better = apply(op, BOOL, node, best)
                stays = apply("or", BOOL, is_no_better, apply("ne", BOOL, best, best))
                best = select(stays, best, node)
                place = select(stays, place, self.graph.constant(number, aval.dtype))
            return place

        rows = np.moveaxis(array, axes[0], -1).reshape(math.prod(aval.shape), -1)
        return as_nodes(list(map(place_in, rows)), aval.shape)

    def _on_argmax(self, aval: Aval, array: Nodes, *, axes: Ints) -> Nodes:
        return self._extreme("le", aval, array, axes)

    def _on_argmin(self, aval: Aval, array: Nodes, *, axes: Ints) -> Nodes:
        return self._extreme("ge", aval, array, axes)


def _known(array: Nodes) -> np.ndarray:
    if any(node.op != "constant" for node in array.flat):
        raise NotScalarError("an index that is not known when compiling")
    return np.array([node.value for node in array.flat], int).reshape(array.shape)
