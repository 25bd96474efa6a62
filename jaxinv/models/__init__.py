"""The built-in models: formulas without data, one paper a file, imported when first asked for."""

import pkgutil

from jaxinv.errors import check_names
from jaxinv.model import Model

_PLACES = {
    "finite-horizon": "finite_horizon:model",
    "infinite-horizon": "finite_horizon:infinite_model",
    "inspection-errors": "inspection_errors:model",
    "preparation-time": "preparation_time:model",
    "two-stage": "two_stage:model",
    "unreliable-process": "unreliable_process:model",
}
NAMES = tuple(_PLACES)


def built_in_model(name: str) -> Model:
    """The model called `name`. Its parameters have no values; the examples supply them."""
    check_names("model", [name], NAMES)
    return pkgutil.resolve_name(f"{__name__}.{_PLACES[name]}")
