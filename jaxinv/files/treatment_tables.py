"""The `[[treatment]]` tables of a study file, each a call of a function in `jaxinv.treatments`."""

import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

from jaxinv import treatments
from jaxinv.errors import InputError, check_names
from jaxinv.files import entries
from jaxinv.model import Model
from jaxinv.uncertainty import Uncertain


class _Kind(NamedTuple):
    treat: Callable[..., Model]
    options: Mapping[str, entries.Reader[object]]  # by the function's own argument names
    required: tuple[str, ...] = ()


def _goal(what: str, entry: object) -> treatments.Goal:
    if not isinstance(entry, dict):
        raise entries.refusal(what, "a table such as { at_least = 90, tolerance = 10 }", entry)
    readers = dict.fromkeys(("at_least", "at_most", "tolerance", "weight"), entries.number)
    with entries.located(what):
        return treatments.Goal(**entries.read_keys(entry, readers, ["tolerance"]))


_NUMBERS = {"parameters": entries.names}  # reaches the function as `numbers`
_SUMMARY = {**_NUMBERS, "by": entries.text, "possibility_weight": entries.level}
_LEVELS = dict.fromkeys(
    ("probability", "possibility", "necessity", "credibility", "trust", "possibility_weight"),
    entries.level,
)
KINDS = {
    "summarize": _Kind(treatments.summarize, _SUMMARY),
    "defuzzify": _Kind(treatments.defuzzify, {**_SUMMARY, "arithmetic": entries.text}),
    "expect": _Kind(treatments.expect, {**_NUMBERS, "nodes": entries.whole_number}),
    "hold": _Kind(
        treatments.hold, {**_NUMBERS, "constraint": entries.text, **_LEVELS}, ("constraint",)
    ),
    "interval-objective": _Kind(
        treatments.interval_objective,
        {**_NUMBERS, "optimize": entries.text, "arithmetic": entries.text},
    ),
    "global-criterion": _Kind(
        treatments.global_criterion,
        {"objectives": entries.table_of(entries.text), "power": entries.number},
        ("objectives",),
    ),
    "pareto-front": _Kind(
        treatments.pareto_front, {"objectives": entries.table_of(entries.text)}, ("objectives",)
    ),
    "fuzzy-goals": _Kind(
        treatments.fuzzy_goals,
        {"goals": entries.table_of(_goal), "drop": entries.names},
        ("goals",),
    ),
}
# Each treatment wraps the functions of the one before, and some multiply their work.
MAX_TREATMENTS = 32
_INTERVAL_OUTPUTS = ("centre", "worst", "best")


def apply_treatments(
    model: Model, tables: object, numbers: Mapping[str, Uncertain], *, skip_idle: bool = False
) -> Model:
    """The crisp model left by the treatments in turn, which must take all of `numbers`.

    With `skip_idle`, a treatment whose data are all crisp is skipped with a warning, not refused.
    """
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise InputError("each treatment must be a table headed [[treatment]], in double brackets")
    if len(tables) > MAX_TREATMENTS:
        raise InputError(f"a study may hold at most {MAX_TREATMENTS} treatments")
    untreated = list(numbers)
    lost_outputs: set[str] = set()
    for position, table in enumerate(tables, 1):
        with entries.located(f"treatment {position}"):
            name = _kind_named_in(table)
        with entries.located(f"treatment {position} ({name})"):
            kind = KINDS[name]
            given = {key: entry for key, entry in table.items() if key != "kind"}
            options = entries.read_keys(given, kind.options, kind.required)
            needed = options.get("objectives", options.get("goals", ()))
            is_idle = not lost_outputs.isdisjoint(needed)
            chosen = options.pop("parameters", tuple(untreated))
            if skip_idle and "parameters" in kind.options:
                check_names("parameter", chosen, model.parameters)
                chosen = tuple(key for key in chosen if key in numbers)
                is_idle = not chosen
            if is_idle:
                lost_outputs.update(_INTERVAL_OUTPUTS if name == "interval-objective" else ())
                message = f"Treatment {position} ({name}) is left out, as its data are crisp."
                warnings.warn(message, stacklevel=2)
                continue
            if "parameters" in kind.options:
                _check_choice(model, chosen, numbers)
                options["numbers"] = {key: numbers[key] for key in chosen}
                untreated = [key for key in untreated if key not in chosen]
            model = kind.treat(model, **options)
    for name in untreated:
        raise InputError(
            f"parameter {name!r} is uncertain, but no treatment takes it; add a [[treatment]] "
            'table, such as one with kind = "summarize"'
        )
    return model


def _kind_named_in(table: Mapping[str, object]) -> str:
    if "kind" not in table:
        raise InputError(f"the key 'kind' is missing; give one of {', '.join(KINDS)}")
    name = entries.text("'kind'", table["kind"])
    check_names("kind", [name], KINDS)
    return name


def _check_choice(model: Model, chosen: tuple[str, ...], numbers: Mapping[str, Uncertain]) -> None:
    check_names("parameter", chosen, model.parameters)
    for name in chosen:
        if name not in numbers:
            raise InputError(f"parameter {name!r} has no uncertain value in [parameters]")
    if not chosen:
        raise InputError(
            "it has no uncertain parameter to take; to take one again, name it in 'parameters'"
        )
