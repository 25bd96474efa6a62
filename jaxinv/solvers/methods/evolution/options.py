"""The options of differential evolution, as users give them and as the search reads them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxinv.arrays import Numeric
from jaxinv.errors import check_names
from jaxinv.jaxprs import is_traced
from jaxinv.model.values import check_number

STRATEGIES = ("rand/1/bin", "best/1/bin")
MAX_POPULATION = 100_000


class Settings(NamedTuple):
    """The options that can change without compiling again."""

    seed: int
    crossover: float
    least_mutation: float
    most_mutation: float
    from_best: float
    tolerance: float


@dataclass(frozen=True, kw_only=True)
class DifferentialEvolution:
    """`method="de"` with options. The same options and seed give the same result.

    Attributes:
        population: members; by default 10 a variable, from 40 to 400.
        mutation: F. With a pair (low, high), each generation draws its own F (dither).
        crossover: CR.
        strategy: "rand/1/bin", or "best/1/bin", which is quicker and more often trapped.
        tolerance: it stops when the members' objectives agree to this share. At 0 it runs on to
            `max_iterations` generations.
        polish: whether GRG finishes from the best member. Without it, few results are certified.
        box: by variable, the (low, high) in which the first population is drawn.
    """

    population: int | None = None
    mutation: float | tuple[float, float] = 0.7
    crossover: float = 0.9
    strategy: str = "rand/1/bin"
    seed: int = 0
    tolerance: float = 1e-9
    polish: bool = True
    box: Mapping[str, tuple[Numeric, Numeric]] | None = None

    def __post_init__(self) -> None:
        check_names("strategy", [self.strategy], STRATEGIES)
        if self.population is not None:
            check_number("population", self.population, 4, MAX_POPULATION, whole=True)
        least, most = self._mutations
        check_number("mutation", least, 0, 2)
        check_number("mutation", most, 0 if is_traced(least) else least, 2)
        check_number("crossover", self.crossover, 0, 1)
        check_number("seed", self.seed, 0, 2**31 - 1, whole=True)
        check_number("tolerance", self.tolerance, 0, 1)

    @property
    def _mutations(self) -> Any:
        is_pair = isinstance(self.mutation, tuple | list) and len(self.mutation) == 2
        return self.mutation if is_pair else (self.mutation,) * 2

    def _settings(self) -> Settings:
        reals = self.crossover, *self._mutations, self.strategy == "best/1/bin", self.tolerance
        return Settings(self.seed, *(1.0 * real for real in reals))
