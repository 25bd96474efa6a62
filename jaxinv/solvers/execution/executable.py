"""Compiles a function ahead of its first call, unless an earlier process has done so."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.experimental import serialize_executable

from jaxinv import jaxprs, lanes, store


class _Executable:
    """Compiled code in a form that can be pickled."""

    def __init__(self, call: jax.stages.Compiled, devices: int) -> None:
        self.call, self._devices = call, devices

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return _loaded, (serialize_executable.serialize(self.call), self._devices)


def _loaded(serialized: tuple[Any, ...], devices: int) -> _Executable:
    (code, arguments, results), own = serialized, jax.local_devices()[:devices]
    call = serialize_executable.deserialize_and_load(
        code, arguments, results, execution_devices=own
    )
    return _Executable(call, devices)


def compiled(
    name: str | None, function: Callable[[], Callable[..., object]], *specs: object
) -> Callable[..., Sequence[jax.Array]]:
    """`function()` for arguments like `specs`. `name` is as for `store.kept`."""

    def build() -> _Executable:
        call = lanes.jit(function()).lower(*specs).compile()
        shardings = jax.tree.leaves(call.output_shardings)
        return _Executable(call, max((len(own.device_set) for own in shardings), default=1))

    return store.kept(name and f"{name} {jaxprs.hardware()}", build).call
