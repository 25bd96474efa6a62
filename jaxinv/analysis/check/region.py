"""Random feasible policies. Each moves one item, and leaves the others at an anchor policy."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.arrays import Named
from jaxinv.model import Model
from jaxinv.model.problem import ITEM_AXES, Box, Data, Problem
from jaxinv.solvers import DIVERGENT, Solution, is_usable, search_box, tolerances
from jaxinv.solvers.api import at_policy
from jaxinv.solvers.inputs import Inputs, Tree
from jaxinv.solvers.kkt.linearization import typical_values
from jaxinv.table import number

_DRAWS_A_SAMPLE = 16
_NEAREST = 0.03  # the least share of the way from the anchor to a point of the search box
_BLOCK = 128
_ENTRIES_SHOWN = 6


class Samples(NamedTuple):
    item: np.ndarray
    x: np.ndarray

    def take(self, which: np.ndarray | slice | list[int]) -> "Samples":
        return Samples(self.item[which], self.x[which])


class Region:
    """A problem's feasible region, less its equalities, which no random policy meets."""

    def __init__(self, problem: Problem, inputs: Inputs, policy: Named) -> None:
        """The anchor is the model's start, but for the variables in `policy`."""
        self.problem, self.data = problem, inputs.data(problem)
        self.values = {**inputs.parameters, **inputs.derived}
        self.box = jax.tree.map(np.asarray, problem.box(self.data))
        self.anchor = np.asarray(problem.overwritten(self.box.start, policy))
        first = search_box.at_the_start(self.box)
        followed, _ = search_box.followed(problem, {}, self.box, first, self.anchor)
        self._centres = np.stack([followed, first])
        self.typical = np.asarray(typical_values(self.box))
        self.is_free = self.box.lower < self.box.upper
        self.has_equalities = "==" in problem.relations.values()
        self.terms = self.mapped("terms", problem.item_terms)
        at_anchor = self.terms(Samples(np.arange(problem.items), self.anchor))
        self._coupling_of_others = at_anchor.coupling.sum(0) - at_anchor.coupling
        self._anchor_costs = at_anchor.cost

    def mapped(
        self, key: str, function: Callable[[jax.Array, Data], Tree]
    ) -> Callable[[Samples], Tree]:
        """`function(x, data)` at each sample, in blocks of one size so that it compiles once."""
        compiled = self.problem.cached(
            ("check", key), lambda: jax.jit(jax.vmap(function, (0, ITEM_AXES)))
        )
        data = jax.tree.map(np.asarray, self.data)

        def at(samples: Samples) -> Tree:
            count, blocks = len(samples.item), []
            for first in range(0, max(count, 1), _BLOCK):
                block = samples.take(np.arange(first, first + _BLOCK) % count)
                blocks.append(compiled(jnp.asarray(block.x), data.item(block.item)))
            return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)

        return at

    def judge(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's cost, and whether it is feasible."""
        item, terms, margin = samples.item, self.terms(samples), tolerances().noise
        within = (self.box.lower[item] <= samples.x) & (samples.x <= self.box.upper[item])
        own = (
            terms.constraints <= margin * terms.constraint_sizes
        ) | self.problem.constraints.is_equality
        excess = terms.coupling + self._coupling_of_others[item] - terms.limits
        shared = (excess <= margin * abs(terms.limits)) | self.problem.shared.is_equality
        return np.asarray(terms.cost), within.all(1) & own.all(1) & shared.all(1)

    def gains(self, samples: Samples) -> np.ndarray:
        """By how much each sample beats the anchor."""
        return np.subtract(self._anchor_costs[samples.item], self.terms(samples).cost)

    def sample(self, count: int, random: np.random.Generator) -> Samples:
        """Up to `count` feasible policies, at all distances from the anchor."""
        found: list[Samples] = []
        for _ in range(_DRAWS_A_SAMPLE):
            item = random.integers(self.problem.items, size=count)
            box, anchor = Box(*(side[item] for side in self.box)), self.anchor[item]
            # In turn from the search box about the anchor, and from that about the start.
            centre = self._centres[np.arange(count) % 2, item]
            shares = random.random(anchor.shape)
            far = np.asarray(search_box.point_in(self.problem, {}, box, centre, shares))
            drawn = Samples(item, anchor + _NEAREST ** random.random((count, 1)) * (far - anchor))
            found.append(drawn.take(self.judge(drawn)[1]))
            if sum(len(part.item) for part in found) >= count:
                break
        return Samples(*map(np.concatenate, zip(*found, strict=True))).take(slice(count))

    def scale(self, samples: Samples) -> np.ndarray:
        """Each variable's size, or 0 if it is fixed."""
        size = np.maximum(abs(samples.x), 1e-3 * self.typical[samples.item])
        return size * self.is_free[samples.item]

    def policy(self, item: int, x: np.ndarray) -> Named:
        """All items' variables, as `evaluate` takes them."""
        whole = self.anchor.copy()
        whole[item] = x
        return self.problem.by_variable(whole)

    def span(self, samples: Samples) -> str:
        """The least and greatest value of each variable, in words."""
        low, high = map(self.problem.variables.unpack, (samples.x.min(0), samples.x.max(0)))
        return ", ".join(
            f"{name} from {number(low[name].min(), 3)} to {number(high[name].max(), 3)}"
            for name in low
            if name not in self.problem.integers
        )

    def words(self, item: int, x: np.ndarray) -> str:
        def shown(value: np.ndarray) -> str:
            entries = [number(entry, 6) for entry in np.ravel(value)[:_ENTRIES_SHOWN]]
            return ",".join(entries + ["…"] * (np.size(value) > _ENTRIES_SHOWN))

        text = " ".join(f"{n}={shown(v)}" for n, v in self.problem.variables.unpack(x).items())
        return f"item {item + 1}: {text}" if self.problem.items > 1 else text


def region_around(model: Model, given: Named, solution: Solution) -> Region:
    """The region about the solution, or about the start if that failed or ran away."""
    problem, inputs = at_policy(model, given, solution.variables)
    is_settled = is_usable(solution) and solution.status.code not in DIVERGENT
    return Region(problem, inputs, solution.variables if is_settled else {})
