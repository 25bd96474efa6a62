"""The built-in examples as text, which can be listed without building a model or importing JAX."""

import tomllib
from pathlib import Path

from jaxinv.errors import check_names

_EXAMPLES = Path(__file__).parent.parent / "examples"


def example_names() -> list[str]:
    """The built-in examples. NAME/VARIANT is stored as NAME.VARIANT.toml."""
    return sorted(path.stem.replace(".", "/") for path in _EXAMPLES.glob("*.toml"))


def example_study(name: str) -> str:
    """The text of an example's study file."""
    check_names("example", [name], example_names())
    return example_path(name).read_text(encoding="utf-8")


def example_description(name: str) -> str:
    """What an example is about, without building its model."""
    return tomllib.loads(example_study(name))["description"]


def example_path(name: str) -> Path:
    return _EXAMPLES / f"{name.replace('/', '.')}.toml"
