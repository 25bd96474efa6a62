"""A cycle's integration beside diffrax's: accuracy, compile time and speed.

    python -m benchmarks.integration

Each case is a run until a time, then depletion until the stock is gone. What is measured is what a
solver needs: the mean stock with its first two derivatives in the run time, for a batch.
"""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import jaxinv as ji
from jaxinv.table import Table

PRODUCTION, BATCH, TOLERANCE = 250.0, 256, 1e-10
Outflow = Callable[[Any, Any], Any]
# Each works on NumPy and JAX values, and is defined a little past zero for the adaptive solvers.
OUTFLOWS: dict[str, Outflow] = {
    "linear": lambda t, q: 100 + 0.5 * q,
    "power of stock": lambda t, q: 100 + 5 * (abs(q) + 1e-40) ** 0.5,
    "Weibull": lambda t, q: 100 + 0.3 * (t + 1e-40) ** 0.5 * q,
}


def by_jaxinv(outflow: Outflow, run_time: Any) -> Any:
    cycle = ji.Cycle(
        ji.Phase("run", lambda t, q: PRODUCTION - outflow(t, q), until=run_time),
        ji.Phase("depletion", lambda t, q: -outflow(t, q), until_stock=0),
    ).integrate()
    return cycle.held / cycle.length


def by_diffrax(outflow: Outflow, run_time: Any) -> Any:
    import diffrax
    import optimistix

    def phase(supply: float, start: Any, end: Any, state: Any, event: Any = None) -> Any:
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: jnp.stack([supply - outflow(t, y[0]), y[0]])),
            diffrax.Dopri8(),
            start,
            end,
            1e-3,
            state,
            stepsize_controller=diffrax.PIDController(rtol=TOLERANCE, atol=TOLERANCE),
            adjoint=diffrax.ForwardMode(),
            event=event,
            throw=False,
        )
        return solution.ts[-1], solution.ys[-1]

    is_empty = diffrax.Event(lambda t, y, *_, **__: y[0], optimistix.Newton(1e-12, 1e-12))
    _, peak = phase(PRODUCTION, 0.0, run_time, jnp.zeros(2))
    length, last = phase(0.0, run_time, 100.0, peak, is_empty)
    return last[1] / length


def by_scipy(outflow: Outflow, run_time: float) -> float:
    """The reference. Depletion is integrated over the stock, so it needs no event."""
    accuracy = {"method": "DOP853", "rtol": 3e-14, "atol": 1e-20}
    peak, area = solve_ivp(
        lambda t, y: [PRODUCTION - outflow(t, y[0]), y[0]], (0, run_time), [0, 0], **accuracy
    ).y[:, -1]
    length, area = solve_ivp(
        lambda q, y: np.array([-1, -q]) / outflow(y[0], q), (peak, 0), [run_time, area], **accuracy
    ).y[:, -1]
    return area / length


def measure(method: Callable[[Outflow, Any], Any], outflow: Outflow) -> dict[str, float]:
    def with_slope(run_time: Any) -> Any:
        return jax.jvp(lambda t: method(outflow, t), [run_time], [1.0])

    def expansion(run_time: Any) -> Any:
        (value, _), (_, curvature) = jax.jvp(with_slope, [run_time], [1.0])
        return value, curvature

    run_times, began = jnp.linspace(1.0, 2.0, BATCH), time.process_time()
    compiled = jax.jit(jax.vmap(expansion)).lower(run_times).compile()
    compile_seconds, seconds = time.process_time() - began, []
    for _ in range(3):
        began = time.process_time()
        values, curvatures = jax.block_until_ready(compiled(run_times))
        seconds.append(time.process_time() - began)
    step = 0.01
    around = np.array([by_scipy(outflow, 1 + step * offset) for offset in range(-2, 3)])
    curvature = around @ [-1, 16, -30, 16, -1] / (12 * step**2)
    return {
        "error of value": abs(float(values[0]) / around[2] - 1),
        "error of curvature": abs(float(curvatures[0]) / curvature - 1),
        "compile, CPU s": compile_seconds,
        "CPU ms a cycle": 1e3 * min(seconds) / BATCH,
    }


if __name__ == "__main__":
    methods = {"jaxinv": by_jaxinv, "diffrax": by_diffrax}
    table = Table(
        {"outflow": case, "method": name, **measure(method, outflow)}
        for case, outflow in OUTFLOWS.items()
        for name, method in methods.items()
    )
    print(table.to_markdown(digits=2))
