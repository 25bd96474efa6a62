"""What a stored sweep says about itself, and whether two sweeps are the same."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import jax
import numpy as np

from jaxinv.analysis.job import Job
from jaxinv.analysis.points import Crossed, Grid, Points, Samples
from jaxinv.files.sweeps.columns import Labels
from jaxinv.release import tracer_digest
from jaxinv.solvers import solver_for

FORMAT = 1
Record = dict[str, Any]
_MOST_LISTED = 10_000
_POINTS_A_READ = 2**16
# With the formulas, the keys that make a sweep what it is, and what a difference in each is called.
_IDENTITY = {
    "precision": "precision",
    "sense": "sense",
    "data": "parameter values",
    "points": "points",
    "labels": "labels",
    "method": "method",
    "fields": "columns",
}


def record_of(job: Job, labels: Labels) -> Record:
    solver = solver_for(job.method)
    method = {"name": solver.name, "max_iterations": job.max_iterations or solver.max_iterations}
    method |= vars(solver.options) if solver.options else {}
    record = {
        "format": FORMAT,
        "versions": {"jaxinv": version("jaxinv"), "jax": jax.__version__},
        "model": job.model.name,
        "description": job.model.description,
        "sense": "maximize" if job.model.maximizes else "minimize",
        "variables": list(job.model.variables),
        "formulas": job.fingerprint(),
        "tracer": tracer_digest(),
        "data": job.fixed_values(),
        "rows": len(job.points),
        "points": factors_of(job.points),
        "labels": {name: _digest(json.dumps(list(w)).encode()) for name, w in labels.items()},
        "method": method,
        "precision": jax.numpy.result_type(float).name,
        "fields": sorted(job.fields),
    }
    return json.loads(json.dumps(record, default=_plain))  # as it will be when read back


def difference(stored: Record, wanted: Record) -> str | None:
    """How the stored sweep differs in more than its formulas, as the end of a sentence."""
    if stored.get("format") != FORMAT:
        return f"a sweep in format {stored.get('format')}, and this release reads format {FORMAT}"
    names = [name for key, name in _IDENTITY.items() if stored.get(key) != wanted[key]]
    if not names:
        return None
    if has_same_formulas([stored], wanted) is False:
        names.insert(0, "model formulas")
    return f"another sweep, which differs in its {', '.join(names)}"


def has_same_formulas(writers: Sequence[Record], wanted: Record) -> bool | None:
    """Whether the record and the blocks in `writers` are of this model; None if they cannot tell.

    The same software traces one model in one way, but other software may trace it in another.
    """
    alike = [writer for writer in writers if writer.get("tracer") == wanted["tracer"]]
    if any(writer.get("formulas") == wanted["formulas"] for writer in alike or writers):
        return True
    return False if alike else None


def _plain(value: object) -> object:
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()


def factors_of(points: Points) -> list[Record]:
    """The sets of points whose every combination is taken, with the last varying fastest."""
    if isinstance(points, Crossed):
        return factors_of(points.outer) + factors_of(points.inner)
    if isinstance(points, Grid):
        return [{"names": [n], "count": len(v), **_axis(v)} for n, v in points.axes.items()]
    factor = {"names": list(points.columns(0, 1)), "count": len(points)}
    if isinstance(points, Samples):
        sequence = _digest(points.origin.tobytes() + points.directions.tobytes())
        details = {"seed": points.seed, "ranges": points.ranges, "sha256": sequence}
        return [{**factor, "kind": "sobol", **details}]
    digest = hashlib.sha256()
    for start in range(0, len(points), _POINTS_A_READ):
        for values in points.columns(start, min(start + _POINTS_A_READ, len(points))).values():
            digest.update(np.ascontiguousarray(values, "<f8").data)
    return [{**factor, "kind": "table", "sha256": digest.hexdigest()}]


def _axis(values: np.ndarray) -> Record:
    if not np.isfinite(values).all():  # JSON has no such numbers
        return {"kind": "list", "sha256": _digest(values.tobytes())}
    if values.ndim == 1:
        low, high = values[0], values[-1]
        with np.errstate(all="ignore"):
            if np.array_equal(values, np.linspace(low, high, len(values))):
                return {"kind": "linear", "low": low, "high": high}
            if low * high > 0 and np.array_equal(values, np.geomspace(low, high, len(values))):
                return {"kind": "log", "low": low, "high": high}
    if values.size > _MOST_LISTED:
        return {"kind": "list", "sha256": _digest(values.tobytes())}
    return {"kind": "list", "values": values}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
