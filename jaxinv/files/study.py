"""Study files: a built-in model, its data and its treatments, in TOML. They never run code."""

import codecs
import re
import reprlib
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from jaxinv.errors import InputError, check_names
from jaxinv.files import entries
from jaxinv.model import Model
from jaxinv.model.values import check_shape, count_items
from jaxinv.models import NAMES, built_in_model

FORMAT = 1
MAX_BYTES = 16 * 2**20
_KEYS = ("format", "model", "description", "parameters", "treatment")


def read_study(path: Path) -> Model:
    """The study's model, treated and with its data. Parameters it leaves out have no value."""
    with entries.located(path):
        return _build(_parse(_read_text(path)))


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the study file: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"a study file may hold at most {MAX_BYTES // 2**20} MiB")
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not readable text; save the file as UTF-8") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}{_lookalike_at(error, text)}") from None
    except RecursionError:
        raise InputError("lists or tables are nested too deeply") from None


def _lookalike_at(error: ValueError, text: str) -> str:
    """Pasted text can hold a no-break space or a curly quote, which the eye does not catch."""
    if not (place := re.search(r"line (\d+), column (\d+)\)$", str(error))):
        return ""
    line, column = map(int, place.groups())
    character = text.split("\n")[line - 1][column - 1 : column]
    name = "" if character.isascii() else unicodedata.name(character, "")
    return f"; retype the {name.lower()} there" if name else ""


def _build(study: dict[str, Any]) -> Model:
    # The version comes first: a later format's keys are not misspellings.
    version = study.get("format", FORMAT)
    if isinstance(version, str):
        raise entries.refusal("'format'", "a number without quotes", version)
    if type(version) is not int or version != FORMAT:
        raise InputError(
            f"'format' is {reprlib.repr(version)}, but this version of jaxinv reads format {FORMAT}"
        )
    check_names("key", study, _KEYS)
    if "format" not in study:
        raise InputError(f"the key 'format' is missing; begin the file with format = {FORMAT}")
    if not isinstance(study.get("model"), str):
        raise InputError(f"'model' must name a built-in model in quotes: {', '.join(NAMES)}")
    model = built_in_model(study["model"])
    description = entries.text("'description'", study.get("description", model.description))
    values = study.get("parameters", {})
    if not isinstance(values, dict):
        raise InputError("'parameters' must be a table, headed [parameters]")
    if "treatment" in study or any(isinstance(value, dict) for value in values.values()):
        model = _treated(model, values, study.get("treatment", []))
    else:
        model = _with_entries(model, values)
    model.description = description
    return model


def _treated(model: Model, values: dict[str, Any], treatments: Any) -> Model:
    # Imported here, so that a crisp study does not wait for them.
    from jaxinv.files.treatment_tables import apply_treatments
    from jaxinv.files.uncertain_values import read_uncertain

    own, added, numbers = {}, {}, {}
    for name, entry in values.items():
        if isinstance(entry, dict):
            check_names("parameter", [name], model.parameters)
            with entries.located(f"parameter {name!r}"):
                number = numbers[name] = read_uncertain(entry)
            own[name] = np.broadcast_to(number.parts()["centre"], number.shape).tolist()
        elif name in model.parameters:
            own[name] = entry
        else:  # such as a spread or a level, which exists only once the model is treated
            added[name] = entry
    return _with_entries(apply_treatments(_with_entries(model, own), treatments, numbers), added)


def _with_entries(model: Model, given: dict[str, Any]) -> Model:
    check_names("parameter", given, model.parameters)
    values = {name: entries.numbers(f"parameter {name!r}", entry) for name, entry in given.items()}
    for name, value in values.items():
        check_shape(name, model.parameters[name], np.shape(value))
    model = model.with_values(values)
    count_items(model.parameters, {name: np.shape(p.value) for name, p in model.parameters.items()})
    return model
