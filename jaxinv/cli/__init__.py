"""The `jaxinv` command line: one command a file.

Help and usage errors must not wait for JAX or NumPy. So a command's file imports what needs them
inside its functions, once the arguments have been accepted.
"""

import click

from jaxinv.cli.cache import keep_compiled_programs
from jaxinv.cli.check import check
from jaxinv.cli.compare import compare
from jaxinv.cli.models import models
from jaxinv.cli.plot import plot
from jaxinv.cli.program import Program, Run
from jaxinv.cli.report import report
from jaxinv.cli.sensitivity import sensitivity
from jaxinv.cli.solve import solve
from jaxinv.cli.sweep import sweep
from jaxinv.cli.template import template

__all__ = ["main"]


@click.group(
    "jaxinv",
    cls=Program,
    commands=[models, template, solve, sweep, sensitivity, compare, check, plot, report],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    examples=[
        "jaxinv models",
        "jaxinv solve two-stage --set budget=1000",
        "jaxinv sweep preparation-time --grid base_demand=150:450:100 --out demand.csv",
    ],
)
@click.version_option(package_name="jaxinv")
@click.pass_context
def main(ctx: click.Context) -> None:
    """Solve production-inventory models, and certify each optimum.

    Exit status: 0 done, 1 no certified optimum or a failed check, 2 bad input.
    """
    ctx.ensure_object(Run).prepare = keep_compiled_programs  # not yet, as it imports JAX
