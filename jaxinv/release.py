"""Which code is running. The version number cannot tell, as it stays the same between releases."""

import functools
import hashlib
import platform
from importlib.metadata import version
from pathlib import Path


@functools.cache
def source_digest() -> str:
    """A digest of jaxinv's own code, wherever it lies and whatever its line endings."""
    package = Path(__file__).parent
    files = {file.relative_to(package).as_posix(): file for file in package.rglob("[!.]*.py")}
    digest = hashlib.sha256(version("jaxinv").encode())
    for name in sorted(files):
        digest.update(b"\0".join([b"", name.encode(), *files[name].read_bytes().splitlines()]))
    return digest.hexdigest()


def tracer_digest() -> str:
    """A digest of the software that traces a model's formulas and computes their constants."""
    parts = [source_digest(), *map(version, ("jax", "jaxlib", "numpy", "scipy"))]
    parts += [platform.python_version(), platform.system(), platform.machine()]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()
