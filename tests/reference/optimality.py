"""A check of local optimality that shares no code with jaxinv.

It tests the second-order conditions on the NumPy formulas, with complex-step gradients,
finite-difference Hessians, and multipliers of its own from SciPy's non-negative least squares.
Every variable is taken to be at least 0.
"""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

TOLERANCE = 1e-6


def faults(formula, maximizes, data, variables, objective):
    """For each row, why its variables are not a local optimum of that value, or else ""."""
    count = len(objective)
    point = np.hstack([np.reshape(values, (count, -1)) for values in variables.values()])
    # A variable at or near 0 is measured against the others.
    scale = np.maximum(point, 1e-4 * point.max(axis=1, keepdims=True))

    def functions(step):
        """The cost, then the constraints as excesses over 0: all relative to their size."""
        moved = point + scale * step
        x = dict(zip(variables, np.hsplit(moved, len(variables)), strict=True))
        value, limits = formula(SimpleNamespace(**x), SimpleNamespace(**data))
        cost = (-value if maximizes else value) / abs(objective[:, None])
        excesses = [left / right - 1 for left, right in limits.values()]
        return np.hstack([cost, *excesses, -moved / scale])

    steps = np.eye(point.shape[1])

    def gradients(at):
        return np.stack([functions(at + 1e-30j * step).imag * 1e30 for step in steps], axis=-1)

    hessians = np.stack([gradients(1e-6 * s) - gradients(-1e-6 * s) for s in steps], axis=-1) / 2e-6
    costs = np.sign(-objective if maximizes else objective)
    return np.array(
        [_fault(*row) for row in zip(costs, functions(0.0), gradients(0.0), hessians, strict=True)]
    )


def _fault(claimed_cost, values, gradients, hessians):
    if not abs(values[0] - claimed_cost) < 1e-8:
        return "wrong objective"
    if not values[1:].max() < 1e-8:
        return "infeasible"
    active = 1 + np.flatnonzero(values[1:] > -TOLERANCE)
    prices = nnls(gradients[active].T, -gradients[0])[0] if active.size else np.zeros(0)
    slope = gradients[0] + prices @ gradients[active]
    curvature = hessians[0] + np.tensordot(prices, hessians[active], 1)
    free = null_space(gradients[active[prices > 0]]) if prices.any() else np.eye(len(slope))
    reduced = free.T @ curvature @ free
    if np.any(np.linalg.eigvalsh(reduced) <= 0):
        return "wrong curvature"
    # Across the active constraints the slope must vanish; along them, so must Newton's step.
    newton_step = np.linalg.solve(reduced, free.T @ slope)
    across = slope - free @ (free.T @ slope)
    if not np.linalg.norm([*newton_step, *across]) < 10 * TOLERANCE:
        return "not stationary"
    return ""
