"""`preparation-time` with its paper's general demand k(a + b q^(1−β)), which has no closed form.

Mahapatra, Bera and Maiti (2012) state this demand, and then solve β = 0. The costs here come from
integrating the same cycle.
"""

from jaxinv.arrays import Real
from jaxinv.cycle import Cycle
from jaxinv.model import Model, Parameter, Values
from jaxinv.models import preparation_time


def _cycle(x: Values, p: Values) -> Cycle:
    return Cycle(*preparation_time.phases(x, p, lambda q: q ** (1 - p.stock_saturation)))


def _breakdown(x: Values, p: Values) -> dict[str, Real]:
    return preparation_time.costs_of(_cycle(x, p).integrate(), p)


_linear = preparation_time.model

model = Model(
    name="general-demand",
    description="The preparation-time cycle with demand that grows as a power of the stock",
    variables=_linear.variables,
    parameters={
        **_linear.parameters,
        "stock_saturation": Parameter(
            symbol="β", meaning="how the effect of stock on demand wears off", at_least=0, below=1
        ),
    },
    minimize=lambda x, p: sum(_breakdown(x, p).values()),
    constraints=_linear.constraints,  # the backlog does not depend on β
    outputs=lambda x, p: preparation_time.peaks_of(_cycle(x, p).integrate()),
    breakdown=_breakdown,
    requires=_linear.requires,
    cycle=_cycle,
)
