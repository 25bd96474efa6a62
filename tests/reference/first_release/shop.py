"""The model of the stored sweeps, as a user of the first release wrote it."""

import jaxinv as ji


def costs(x, p):
    return {"ordering": p.setup * p.demand / x.lot, "holding": p.holding * x.lot / 2}


model = ji.Model(
    variables={"lot": ji.Variable(start=100.0, lower=1.0)},
    parameters={
        "setup": ji.Parameter(8.0, above=0),
        "demand": 1300.0,
        "holding": 1.0,
        "shelf": 200.0,
    },
    minimize=lambda x, p: sum(costs(x, p).values()),
    constraints=lambda x, p: {"shelf": ji.at_most(x.lot, p.shelf)},
    outputs=lambda x, p: {"orders": p.demand / x.lot},
    breakdown=costs,
)
