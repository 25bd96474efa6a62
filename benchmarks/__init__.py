"""jaxinv beside its peers. Run a benchmark with `python -m benchmarks.NAME`."""
