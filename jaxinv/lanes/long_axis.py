"""Scalar code for one problem of many items, in which the items are the lanes.

The long axis is any axis as long as the number of items. It is stored as one entry, whose node
stands for every item. This is valid if no array has two such axes and nothing moves along one.
"""

import math

import jax
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxinv.jaxprs import Equation
from jaxinv.lanes.graph import Graph, Node, NotScalarError
from jaxinv.lanes.nodes import Nodes, as_nodes, each
from jaxinv.lanes.scalarize import Interpreter

_REDUCTIONS = {f"reduce_{how}": how for how in ("sum", "max", "min", "and", "or")}
# By primitive, the setting that names the axes along which it moves entries.
_MOVES_ALONG = {
    "concatenate": "dimension",
    **dict.fromkeys(("cummax", "cummin", "cumprod", "cumsum"), "axis"),
    **dict.fromkeys(("argmax", "argmin"), "axes"),
    "reduce_prod": "axes",
    "rev": "dimensions",
    "split": "axis",
    "unstack": "axis",
}


class LongAxisInterpreter(Interpreter):
    def __init__(self, graph: Graph, length: int) -> None:
        super().__init__(graph)
        self._length = length

    def long_axis(self, shape: tuple[int, ...]) -> int | None:
        axes = [axis for axis, size in enumerate(shape) if size == self._length]
        if len(axes) > 1:
            raise NotScalarError("two long axes")
        return axes[0] if axes else None

    def constants(self, value: ArrayLike, dtype: DTypeLike | None = None) -> Nodes:
        if (axis := self.long_axis(np.shape(value))) is None:
            return super().constants(value, dtype)
        array = np.moveaxis(np.asarray(value, dtype), axis, -1)
        self.graph.check_room(array.size // self._length)
        dtype, nodes = jax.dtypes.canonicalize_dtype(array.dtype), []
        for column in array.reshape(-1, self._length):
            if (column == column[0]).all():
                nodes.append(self.graph.constant(column[0], dtype))
            else:
                nodes.append(self.graph.input(dtype, is_wide=True))
                self.tables[nodes[-1]] = column.astype(dtype)
        return as_nodes(nodes, self.held(np.shape(value)))

    def _equation(self, equation: Equation, args: list[Nodes]) -> Nodes | list[Nodes]:
        name, params = equation.name, equation.settings
        shapes = [aval.shape for aval in equation.operands]
        axis = self.long_axis(shapes[0]) if shapes else None
        moved = np.atleast_1d(params[_MOVES_ALONG[name]]) if name in _MOVES_ALONG else ()
        if (axis is not None and axis in moved) or params.get("length") == self._length:
            raise NotScalarError(f"{name} along the long axis")
        is_placed = name.startswith("scatter") or name in ("dynamic_update_slice", "tile")
        if is_placed and any(
            self._length in own.shape for own in (*equation.operands, *equation.results)
        ):
            raise NotScalarError(f"{name} with a long axis")
        if name == "iota":
            aval = equation.results[0]
            return self.constants(np.indices(aval.shape)[params["dimension"]], aval.dtype)
        how = None
        if name in _REDUCTIONS and axis in params["axes"]:
            how = _REDUCTIONS[name]
        elif name == "dot_general" and axis in params["dimension_numbers"][0][0]:
            how = "sum"
        elif name == "slice" and axis is not None and params["limit_indices"][axis] == 1:
            how = "first" if params["start_indices"][axis] == 0 else None
        if name in ("reshape", "slice", "pad", "dynamic_slice", "gather") and not how:
            equation = self._keeping_the_axis(equation, shapes)

        results = super()._equation(equation, args)
        return each(lambda node: self._across(how, node), results) if how else results

    def _keeping_the_axis(self, equation: Equation, shapes: list[tuple[int, ...]]) -> Equation:
        """The equation with the long axis's size set to 1. Raises if it alters that axis."""
        name, params, result = equation.name, equation.settings, equation.results[0]
        before, after = self.long_axis(shapes[0]), self.long_axis(result.shape)
        in_other_operand = any(self._length in shape for shape in shapes[1:])
        if in_other_operand or (before is None) != (after is None):
            raise NotScalarError(f"{name} makes or breaks the long axis")
        if before is None:
            return equation
        if name == "reshape":
            is_kept = math.prod(shapes[0][:before]) == math.prod(result.shape[:after])
            is_kept &= params["dimensions"] is None
        elif name == "pad":
            is_kept = not any(params["padding_config"][before])
        else:
            key = "limit_indices" if name == "slice" else "slice_sizes"
            is_kept = params[key][before] == self._length and (name == "gather" or before == after)
            sizes = tuple(1 if axis == before else n for axis, n in enumerate(params[key]))
            equation = equation._replace(settings={**params, key: sizes})
        if not is_kept:
            raise NotScalarError(f"{name} along the long axis")
        return equation

    def _across(self, how: str, node: Node) -> Node:
        if how == "sum" and not node.is_wide:
            count = self.graph.constant(self._length, node.dtype)
            return self.graph.apply("mul", node.dtype, node, count)
        return self.graph.across(how, node)
