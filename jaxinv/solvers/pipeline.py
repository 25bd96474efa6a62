"""The one path from a model and its values to a judged Solution, for every method.

It only puts stages together. Running them is the caller's: `solve` runs one problem, and a sweep
runs blocks of them.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.errors import InputError, check_names
from jaxinv.model import Model, integers
from jaxinv.model.values import as_numbers, check_number, is_traced
from jaxinv.solvers import hints, stages
from jaxinv.solvers import implicit as derivatives
from jaxinv.solvers.methods.enumeration import solver as rounds
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.registry import (
    MAX_ITERATIONS,
    DifferentialEvolution,
    Method,
    name_of,
    with_options,
)
from jaxinv.solvers.result.solution import Solution
from jaxinv.solvers.result.status import Code
from jaxinv.solvers.stages import Execute, Named, Proposal

# Past this many combinations of whole values, a polish keeps those that evolution found.
_MAX_POLISHED = 4096


def hints_for(model: Model, method: Method, max_iterations: int | None) -> dict[str, Any]:
    """The checked options of a method, as values."""
    limit = MAX_ITERATIONS[name_of(method)] if max_iterations is None else max_iterations
    check_number("max_iterations", limit, 1, 10**8, whole=True)
    given = {hints.MAX_ITERATIONS: limit}
    if isinstance(method := with_options(method), DifferentialEvolution):
        given |= method._hints() | box_hints(model, method.box)
    return given


def box_hints(model: Model, box: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(box or {}, Mapping):
        raise InputError("give a box as a dictionary from variables' names to (low, high)")
    check_names("variable", box or {}, model.variables)
    given: dict[str, Any] = {}
    for name, ends in (box or {}).items():
        if not (isinstance(ends, tuple | list) and len(ends) == 2):
            raise InputError(f"the box of {name!r} must be a pair (low, high), not {ends!r}")
        low, high = (as_numbers(f"the box of {name!r}", end) for end in ends)
        fits = len({low.shape, high.shape} - {()}) < 2
        if not (is_traced(ends) or (fits and np.all((low < high) & np.isfinite(high - low)))):
            raise InputError(f"the box of {name!r} needs finite ends with low < high, not {ends!r}")
        given |= {hints.LOW + name: low, hints.HIGH + name: high}
    return given


def answer(
    execute: Execute, method: Method, model: Model, fixed: Named, columns: Named
) -> Solution:
    fixed, columns = with_preliminaries(execute, model, fixed, columns)
    if is_traced(fixed):  # only `solve` can be transformed, and it has no columns
        return derivatives.differentiable(
            lambda values: _by_method(execute, method, model, values, {}), model, fixed
        )
    return _by_method(execute, method, model, fixed, columns)


def _by_method(
    execute: Execute, method: Method, model: Model, fixed: Named, columns: Named
) -> Solution:
    if isinstance(method := with_options(method), DifferentialEvolution):
        return _by_evolution(execute, method, model, fixed, columns)
    if method == "grg":
        run = functools.partial(execute, stages.OPTIMIZE)
    else:
        run = functools.partial(_by_descent, execute)
    return rounds.over_whole_values(run, model, fixed, columns)


def with_preliminaries(
    execute: Execute, model: Model, fixed: Named, columns: Named
) -> tuple[Named, Named]:
    """`fixed` and `columns`, with the values that the model takes from earlier solves.

    Those are GRG's from the usual start, so that every method and run is set the same problem.
    """
    if (first := model._preliminary) is None:
        return fixed, columns
    usual = {hints.RUN: 0, hints.MAX_ITERATIONS: MAX_ITERATIONS["grg"]}
    own_fixed, own_columns = _overwritten(fixed, usual), _overwritten(columns, usual)
    found = [
        answer(execute, "grg", first.model, {**own_fixed, **s}, own_columns) for s in first.settings
    ]
    return _with_rows(fixed, columns, first.derive(found))


def solves_a_point(method: Method, model: Model, fixed: Named, columns: Named) -> int:
    """The most rows that one point grows into."""
    count = rounds.count_combinations(model, fixed, columns)
    return 1 if name_of(method) == "de" and count > _MAX_POLISHED else count


def _overwritten(values: Named, changes: Named) -> dict[str, Any]:
    """Of the same shapes and types, so that compiled code is shared."""
    return {name: v * 0 + changes[name] if name in changes else v for name, v in values.items()}


def _with_rows(fixed: Named, columns: Named, found: Named) -> tuple[Named, Named]:
    """With values that have one row for each row of the columns, if there are any."""
    rest = {name: value for name, value in fixed.items() if name not in found}
    return (rest, {**columns, **found}) if columns else ({**rest, **found}, columns)


def _by_descent(execute: Execute, model: Model, fixed: Named, columns: Named) -> Solution:
    proposal = execute(stages.DESCEND, model, fixed, columns)
    return _judged(execute, proposal, model, fixed, columns)


def _judged(
    execute: Execute, proposal: Proposal, model: Model, fixed: Named, columns: Named
) -> Solution:
    policy = hints.by_variable(hints.START, proposal.variables) | {hints.REASON: proposal.reason}
    fixed, columns = _with_rows(fixed, columns, policy)
    plain = ({**hints.without_hints(v), **_among(policy, v)} for v in (fixed, columns))
    return _with_work_of(proposal, execute(stages.JUDGE, model, *plain))


def _among(values: Named, names: Named) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in names}


def _with_work_of(proposal: Proposal, solution: Solution) -> Solution:
    return dataclasses.replace(
        solution,
        iterations=solution.iterations + proposal.iterations,
        evaluations=jax.tree.map(lambda a, b: a + b, solution.evaluations, proposal.evaluations),
    )


def _by_evolution(
    execute: Execute, options: DifferentialEvolution, model: Model, fixed: Named, columns: Named
) -> Solution:
    """Integer variables evolve with the rest. A polish then tries their neighbours too."""
    whole = [name for name, variable in model.variables.items() if variable.integer]
    centres = {name: integers.hidden_names(name).centre for name in whole}
    starts = {hints.START + name: fixed[key] for name, key in centres.items() if key in fixed}
    fixed = {name: value for name, value in fixed.items() if name not in centres.values()}
    unset = dict.fromkeys(whole, 0.0)
    proposal = execute(stages.evolve(options.population), model, fixed | starts | unset, columns)
    xp = jnp if is_traced(proposal) else np
    chosen = _among(proposal.variables, unset)
    at_chosen = _with_rows(fixed, columns, chosen)

    def settled(solution: Solution, *vague: Code) -> Solution:
        """What is feasible and not certified is the best found."""
        if whole and solution.integer_search is None:
            vague = (*vague, Code.OPTIMAL)
        is_best = xp.isfinite(proposal.cost) & xp.isin(
            solution.status.code, np.array(vague, np.int8)
        )
        code = xp.where(is_best, Code.BEST_FOUND.array, solution.status.code)
        return dataclasses.replace(solution, status=solution.status._recoded(code))

    def unpolished() -> Solution:
        return settled(_judged(execute, proposal, model, *at_chosen), Code.NOT_A_NUMBER)

    if not options.polish:
        return unpolished()

    polish = functools.partial(execute, stages.POLISH)
    real = {name: value for name, value in proposal.variables.items() if name not in whole}
    # The limit's column keeps the rows of a model that has only integer variables.
    start = hints.by_variable(hints.START, real)
    start[hints.MAX_ITERATIONS] = xp.zeros_like(proposal.iterations, int) + MAX_ITERATIONS["grg"]
    fixed, columns = _with_rows(fixed, columns, start)
    fixed, columns = ({**hints.without_hints(v), **_among(start, v)} for v in (fixed, columns))
    if whole and rounds.count_combinations(model, fixed, columns) <= _MAX_POLISHED:
        rows = np.size(proposal.cost)
        fixed |= {centres[name]: xp.reshape(value, (rows, -1)) for name, value in chosen.items()}
        found = rounds.over_whole_values(polish, model, fixed, columns)
    else:
        found = polish(model, *_with_rows(fixed, columns, chosen))
    vague = (Code.SADDLE, Code.FLAT, Code.STALLED, Code.OUT_OF_ITERATIONS, Code.NOT_A_NUMBER)
    found = settled(_with_work_of(proposal, found), *vague)

    # From a point with no slope, such as a cusp, GRG steps aside and may end up worse.
    tol, cost = tolerances(), -found.objective if model.maximizes else found.objective
    is_kept = cost <= proposal.cost + tol.optimal * abs(proposal.cost) + tol.restored
    is_lost = xp.isfinite(proposal.cost) & ~(
        is_kept & (found.certificate.feasibility <= tol.feasible)
    )
    if not (is_traced(is_lost) or is_lost.any()):
        return found
    before = dataclasses.replace(unpolished(), integer_search=found.integer_search)

    def pick(old: Any, new: Any) -> Any:
        extra = np.ndim(old) - np.ndim(is_lost)
        return xp.where(xp.reshape(is_lost, np.shape(is_lost) + (1,) * extra), old, new)[()]

    return jax.tree.map(pick, before, found)
