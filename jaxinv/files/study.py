"""Study files: a built-in model's name and its data, in TOML. Reading one never runs code."""

import codecs
import reprlib
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from jaxinv.errors import InputError, check_names
from jaxinv.model import Model
from jaxinv.model.values import check_shape, count_items
from jaxinv.models import NAMES, built_in_model

FORMAT = 1
MAX_BYTES = 16 * 2**20
_KEYS = ("format", "model", "description", "parameters")


def read_study(path: Path) -> Model:
    """The model that the study names, with its data. Parameters it leaves out have no value."""
    try:
        return _build(_parse(_read_text(path)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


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
        raise InputError(f"not valid TOML: {error}") from None
    except RecursionError:
        raise InputError("lists or tables are nested too deeply") from None


def _build(study: dict[str, Any]) -> Model:
    # The version comes first: a later format's keys are not misspellings.
    version = study.get("format", FORMAT)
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
    description = study.get("description", model.description)
    if not isinstance(description, str):
        raise InputError("'description' must be text in quotes")
    values = study.get("parameters", {})
    _check_values(model, values)
    model = model.with_values(values)
    model.description = description
    return model


def _check_values(model: Model, values: Any) -> None:
    if not isinstance(values, dict):
        raise InputError("'parameters' must be a table, headed [parameters]")
    check_names("parameter", values, model.parameters)
    for name, value in values.items():
        for entry in value if isinstance(value, list) else [value]:
            if type(entry) not in (int, float):
                raise InputError(
                    f"parameter {name!r} holds {reprlib.repr(entry)}, which is not a number"
                )
        check_shape(name, model.parameters[name], np.shape(value))
    count_items(
        model.parameters, {name: np.shape(values.get(name, 0)) for name in model.parameters}
    )
