"""Keeps traced and compiled programs on disk, beside JAX's own persistent cache if that is on.

An entry's name is a digest of all that went into it, so a stale one is never asked for. One that is
damaged, or cannot be read or written, costs only the time to build it again.
"""

import contextlib
import hashlib
import os
import pickle
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import jax

from jaxinv.release import tracer_digest

Kept = TypeVar("Kept")

MAX_BYTES = 2**29  # past this, the entries that have gone unused longest are dropped


def folder() -> Path | None:
    """None while the store is off."""
    root = jax.config.values["jax_compilation_cache_dir"]
    is_on = jax.config.values["jax_enable_compilation_cache"] and root and "://" not in str(root)
    return Path(root) / "jaxinv" if is_on else None


def kept(name: str | None, build: Callable[[], Kept]) -> Kept:
    """`build()`, or what it gave an earlier process that had the same software and settings.

    `name` must tell apart all else that the result depends on. With None, nothing is kept.
    """
    if name is None or (place := folder()) is None:
        return build()
    settings = sorted(jax.config.values.items()), os.environ.get("XLA_FLAGS")
    conditions = tracer_digest(), jax.default_backend(), settings
    path = place / hashlib.sha256(repr((name, conditions)).encode()).hexdigest()
    # The checksum of the compressed stream finds damage before any of it is run.
    with contextlib.suppress(Exception):
        found = pickle.loads(zlib.decompress(path.read_bytes()))
        with contextlib.suppress(OSError):
            path.touch()
        return found
    built = build()
    with contextlib.suppress(Exception):
        _write(path, zlib.compress(pickle.dumps(built), 1))
    return built


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds code that will run
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(content)
    os.replace(file.name, path)
    entries = [(entry.stat(), entry) for entry in path.parent.iterdir()]
    room = MAX_BYTES
    for state, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
        if (room := room - state.st_size) < 0:
            entry.unlink()
