"""Time `jaxinv solve two-stage` as a whole process, beside importing JAX and nothing else."""

import os
import subprocess
import sys
import tempfile

import click

from benchmarks.machine import conditions
from benchmarks.measure import REPEATS, timed


@click.command(help=__doc__)
def main() -> None:
    click.echo(conditions("jax"))
    solve = ["-m", "jaxinv", "solve", "two-stage"]
    times: dict[str, list[float]] = {"import jax": [], "first solve": [], "repeated solve": []}
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as cache:
            for label, arguments in zip(times, (["-c", "import jax"], solve, solve), strict=True):
                times[label].append(timed(_run, arguments, cache)[0])
    click.echo("\n| process | seconds | × import jax |\n|---|---:|---:|")
    for label, seconds in times.items():
        click.echo(
            f"| {label} | {min(seconds):.2f} | {min(seconds) / min(times['import jax']):.1f} |"
        )


def _run(arguments: list[str], cache: str) -> None:
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": cache}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)


if __name__ == "__main__":
    main()
