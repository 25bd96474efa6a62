"""Keep compiled programs between runs, so that a repeated command starts at once."""

import os
import tempfile
import warnings


def keep_compiled_programs() -> None:
    """Turn on JAX's persistent cache, unless its folder cannot be written.

    JAX's own environment variables take precedence.
    """
    import jax  # not at the top, as `--help` imports this file
    import platformdirs

    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    if jax.config.values["jax_compilation_cache_dir"] is None:
        folder = platformdirs.user_cache_path("jaxinv", appauthor=False) / "compiled"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds code that will run
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    # JAX compiles afresh when an entry cannot be read or written, so only time is lost.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
