"""The built-in models: formulas without data, one a file, each imported when first asked for."""

import importlib

from jaxinv.errors import check_names
from jaxinv.model import Model

NAMES = ("inspection-errors", "preparation-time", "two-stage", "unreliable-process")


def built_in_model(name: str) -> Model:
    """The model called `name`. Its parameters have no values; the examples supply them."""
    check_names("model", [name], NAMES)
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").model
