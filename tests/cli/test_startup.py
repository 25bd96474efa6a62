"""What a new process imports, and what `import jaxinv` promises although it is lazy."""

import ast
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import jaxinv as ji
from jaxinv.cli import options
from jaxinv.solvers.registry import SOLVERS


def python(script, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    command = [sys.executable, "-W", "error", "-c", script]
    done = subprocess.run(command, env=inherited | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_help_usage_errors_and_the_examples_need_neither_jax_nor_numpy():
    python("""
import sys
from click.testing import CliRunner
from jaxinv.cli import main

def helps(command, path=""):
    yield f"{path} --help"
    for name, own in getattr(command, "commands", {}).items():
        yield from helps(own, f"{path} {name}")

answered = [*helps(main), "--version", "models", "models eoq --study"]
refused = [
    "",
    "slove",
    "solve",
    "solve eoq --set demand",
    "solve eoq --sheet a",
    "sweep eoq --out t.csv",
    "plot stock eoq",
    "models --study",
]
for line in answered + refused:
    assert CliRunner().invoke(main, line).exit_code == 2 * (line in refused), line
    assert not {"jax", "numpy"} & set(sys.modules), line
""")


def test_the_help_lists_the_registered_solvers():
    registered = [(name, solver.max_iterations) for name, solver in SOLVERS.items()]
    assert list(options.ITERATIONS_BY_METHOD.items()) == registered


@pytest.mark.parametrize(
    ("imports", "environment", "dtype"),
    [
        ("import jax, jaxinv", {}, "float64"),
        # Libraries look for JAX without importing it.
        ("import jaxinv, importlib.util as u; u.find_spec('jax'); import jax.numpy", {}, "float64"),
        ("import jaxinv, jax", {"JAX_ENABLE_X64": "0"}, "float32"),
        ("import jaxinv, jax; jax.config.update('jax_enable_x64', False)", {}, "float32"),
    ],
)
def test_64_bit_mode_is_on_unless_the_user_says_otherwise(imports, environment, dtype):
    script = f"""
import os, sys
{imports}
print(jax.dtypes.result_type(float), os.environ.get("JAX_ENABLE_X64"))
# A name's first use may come under jit, where an array made on import would be left abstract.
assert not jax.make_jaxpr(lambda: exec("from jaxinv import *", {{}}))().eqns
print(jax.dtypes.result_type(float))
hooks = [*sys.meta_path, jax.__loader__, jax.__spec__.loader]
assert "jaxinv" not in {{type(hook).__module__ for hook in hooks}}
"""
    told = python(script, **environment).split()
    assert told == [dtype, str(environment.get("JAX_ENABLE_X64")), dtype]


def test_names_modules_and_pickles_work_before_any_import():
    script = f"""
import pickle, jaxinv as ji
assert set(ji.__all__) <= set(dir(ji))
assert not any(hasattr(ji, name) for name in ("slove", "__main__", "a.b", ""))
print(pickle.loads({pickle.dumps(ji.DifferentialEvolution(seed=7))!r}).seed)
print(ji.treatments.__name__, ji.errors.InputError is ji.InputError)
"""
    assert python(script).split() == ["7", "jaxinv.treatments", "True"]


def test_a_type_checker_sees_what_a_program_gets():
    nodes = ast.walk(ast.parse(Path(ji.__file__).read_text(encoding="utf-8")))
    declared = {
        alias.name: node.module.removeprefix("jaxinv.")
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxinv.")
        for alias in node.names
    }
    assert declared == ji._HOMES and sorted(declared) == ji.__all__
