"""The public surface as plain data, taken through public names alone.

`python -m tests.surface` prints it. In a description, a dictionary may gain keys, a list may gain
entries between its own, a list under "required" may only shrink, and all else must stay.
"""

import csv
import functools
import inspect
import json
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

import click
import jax
import numpy as np
from click.testing import CliRunner

import jaxinv as ji
import jaxinv.cli
from jaxinv import plots, treatments, uncertainty
from tests.reference.first_release.shop import model as shop

CACHE = "jax_enable_compilation_cache"
OPERATORS = "len iter getitem array neg add radd sub rsub mul rmul truediv rtruediv pow"
BOXES = ji.Model({"boxes": ji.Variable(2, 1, 3, True)}, minimize=lambda x, p: (x.boxes - 2.2) ** 2)


def breaks(old, new, path=""):
    """Each way in which `new` would fail a program that was written against `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from breaks(value, new[key], f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif path.endswith("/required"):
        yield from (f"{path} gained {name}" for name in new if name not in old)
    elif old != ([n for n in new if n in old] if type(old) is type(new) is list else new):
        yield f"{path} was {old!r}, and is {new!r}"


def signature(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # inherited from a built-in type
        return {}
    found = {"required": []}
    for position, p in enumerate(p for p in parameters if p.name != "self"):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            found["*" if p.kind is p.VAR_POSITIONAL else "**"] = {}
        elif not p.name.startswith("_"):
            own = found[f"{p.name}="] = {}
            if p.kind is not p.KEYWORD_ONLY:
                own["position"] = position
            if p.kind is not p.POSITIONAL_ONLY:
                own["by name"] = True
            if p.default is p.empty:
                found["required"].append(p.name)
            elif isinstance(p.default, Mapping):
                own["default"] = list(p.default)
            elif isinstance(p.default, str | float | int | tuple | None):
                own["default"] = repr(p.default)
    return found


def members(thing):
    """Of a class or an object. What `list`, `tuple` or `Exception` lends is left to Python."""
    kind = thing if inspect.isclass(thing) else type(thing)
    builtin = next(base for base in kind.__mro__ if base.__module__ == "builtins")
    operators = [f"__{name}__" for name in OPERATORS.split()]
    found = {"is a": {base.__name__: {} for base in builtin.__mro__[:-1]}}
    fields = getattr(kind, "__dataclass_fields__", ())
    for name in sorted({*dir(thing), *fields} - set(dir(builtin))):
        if name in operators:
            found[name] = {}
        elif not name.startswith("_"):
            method = inspect.getattr_static(kind, name, None)
            found[name] = signature(method) if inspect.isfunction(method) else {}
    if builtin is tuple:
        found["unpacks as"] = ", ".join(kind._fields)
    return found


def exports():
    found = {}
    for module in (ji, plots, treatments, uncertainty):
        things = {name: getattr(module, name) for name in module.__all__}
        classes = {name: thing for name, thing in things.items() if inspect.isclass(thing)}
        for name, thing in things.items():
            found[f"{module.__name__}.{name}"] = signature(thing)
        for name, kind in classes.items():
            own = found[f"{module.__name__}.{name}."] = members(kind)
            own["is a"] |= {base: {} for base in classes if issubclass(kind, classes[base])}
    return found


def commands(command=jaxinv.cli.main):
    found, position = {"required": []}, 0
    for p in command.params:
        own = {"repeats": True} if p.multiple else {}
        if type(p.default) in (str, int, float):
            own["default"] = p.default
        if isinstance(p.type, click.Choice):
            own["choices"] = {choice: {} for choice in p.type.choices}
        if isinstance(p, click.Argument):
            names, position = [f"argument {position}"], position + 1
        else:
            names, own["takes a value"] = [*p.opts, *p.secondary_opts], not p.is_flag
        found |= dict.fromkeys(names, own)
        found["required"] += names[:1] * p.required
    return found | {name: commands(own) for name, own in getattr(command, "commands", {}).items()}


def run(*arguments):
    """The command's standard output. It leaves the user's compilation cache alone."""
    was_enabled = jax.config.values[CACHE]
    jax.config.update(CACHE, False)
    try:
        result = CliRunner().invoke(jaxinv.cli.main, [*map(str, arguments)], catch_exceptions=False)
    finally:
        jax.config.update(CACHE, was_enabled)
    assert result.exit_code == 0, result.output
    return result.stdout


def target(folder, name="shop"):
    """A file that names one of the models here, so that it is compiled only once."""
    (file := Path(folder) / "my.py").write_text("from tests.surface import BOXES, shop\n")
    return f"{file}:{name}"


def examples():
    models = {name: ji.load(name) for name in re.findall(r"^\S+", run("models"), re.MULTILINE)}
    return {
        name: {"variables": list(model.variables), "parameters": sorted(model.parameters)}
        for name, model in models.items()
    }


@functools.cache
def _results():
    cycle = ji.Cycle(ji.Phase("sell", -1.0, until=1.0), start=1.0, steps=8)
    best, found = ji.solve(shop), ji.sensitivity(shop, vary=["setup", "demand"], samples=8)
    compared = ji.compare(shop, methods=["grg"], runs=2, box={"lot": (1, 200)})
    checked = ji.check(shop, at={"lot": best.variables["lot"]}, samples=4)
    return {
        "Model": shop,
        "Variable": shop.variables["lot"],
        "Parameter": shop.parameters["setup"],
        "Cycle": cycle,
        "Phase": ji.Phase("sell", -1.0, until=1.0),
        "Cycle.integrate": cycle.integrate(),
        "Cycle.path": cycle.path(),
        "Goal": treatments.Goal(at_least=1, tolerance=1),
        "grid": ji.grid(setup=[1]),
        "samples": ji.samples(1, setup=(1, 2)),
        "solve": best,
        "solve.status": best.status,
        "solve.certificate": best.certificate,
        "solve.evaluations": best.evaluations,
        "solve.integer_search": ji.solve(BOXES).integer_search,
        "sensitivity": found,
        "sensitivity.sobol": found.sobol,
        "multistart": ji.multistart(shop, starts=2, box={"lot": (1, 200)}),
        "compare": compared,
        "compare.histories": compared.histories["grg"],
        "check": checked,
        "check.findings": checked.findings["claim"],
        "read_items": ji.read_items(
            shop, {"setup": [1], "demand": [2], "holding": [3]}, {"shelf": 4}
        ),
    }


def results():
    return {name: members(result) for name, result in _results().items()}


def statuses():
    status = _results()["solve"].status
    return {str(type(status)(np.int8(code))): code for code in range(len(status.NAMES))}


def _shape(value):
    if isinstance(value, dict):
        return {key: _shape(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list):
        return {"each": _shape(value[0])} if value and value[0] is not None else {}
    return {bool: "flag", str: "text"}.get(type(value), "number")


def outputs():
    """The JSON keys and the columns of the commands, and the columns of tables in Python."""
    with tempfile.TemporaryDirectory() as folder:
        model, items, out = target(folder), Path(folder, "items.csv"), Path(folder, "out.csv")
        items.write_text("item,setup,demand,holding,shelf\nbolt,8,1300,1,200\n")
        box, vary = ("--box", "lot=1:200"), ("--vary", "setup", "--vary", "demand")

        def keys(*arguments):
            document = json.loads(run(*arguments, "--json"))
            return _shape(document) | {"keys": sorted(document)}

        def header(*arguments):
            run(*arguments, "--out", out)
            line = next(csv.reader(out.read_text(encoding="utf-8-sig").splitlines()))
            out.unlink()
            return line

        grid = ("--grid", "setup=1,2", "--grid", "demand=50")
        found = {
            "solve --json": keys("solve", model),
            "solve --json, whole values": keys("solve", target(folder, "BOXES")),
            "solve --json --starts": keys("solve", model, "--starts", 2, *box),
            "solve --json --items": keys("solve", model, "--items", items),
            "sensitivity --json": keys("sensitivity", model, *vary, "--samples", 8),
            "compare --json": keys("compare", model, "--method", "grg", "--runs", 2, *box),
            "check --json": keys("check", model, "--at", f"lot={20800**0.5}", "--samples", 4),
            "solve --out": header("solve", model, "--items", items),
            "sensitivity --out": header("sensitivity", model, *vary, "--samples", 8),
            "sweep --out": header("sweep", model, *grid, "--outputs", "--multipliers"),
        }
    return found | {"Solution.to_frame": list(_results()["solve"].to_frame().columns)}


PARTS = {part.__name__: part for part in (exports, commands, examples, results, statuses, outputs)}

if __name__ == "__main__":
    # A line an entry, so that the file stays short and a difference shows where it is.
    parts = (
        ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part().items())
        for part in PARTS.values()
    )
    print("{" + ",\n".join(f'"{n}": {{\n{p}\n}}' for n, p in zip(PARTS, parts, strict=True)) + "}")
