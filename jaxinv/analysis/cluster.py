"""Solves a sweep's points on the workers of a Dask scheduler, and brings the rows back in order."""

import concurrent.futures
import contextlib
import functools
import hashlib
import os
import pickle
import sys
import sysconfig
import threading
import warnings
from collections.abc import Generator, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from jaxinv.analysis import pace
from jaxinv.analysis.job import Job, Rows
from jaxinv.analysis.sweep import Plan
from jaxinv.errors import InputError
from jaxinv.release import source_digest

SECONDS_TO_CONNECT = 10
# A task should outlast its round trip of some milliseconds, and its rows should stay small.
_CHUNKS_A_TASK, _CELLS_A_TASK = 16, 2**21
_TASKS_A_THREAD, _MOST_TASKS = 2, 64
_PLANS_KEPT = 4
# A task is text for `eval`, since Dask unpickles a function before it runs it. A scheduler without
# jaxinv would refuse that, and a worker would die of it; this way the worker's error comes back.
_MODULE = f"__import__('importlib').import_module({__name__!r})"

# On a worker: by the digest of a packed job, that job and its compiled plan.
_prepared: dict[str, tuple[Job, Plan]] = {}
_preparing = threading.Lock()


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask; install it with: pip install distributed") from None
    if not (isinstance(address, str) and address.strip()):
        raise InputError("give the address of a Dask scheduler, such as tcp://127.0.0.1:8786")
    try:
        with warnings.catch_warnings():
            # Dask also misses NumPy and pandas on a scheduler, which needs neither.
            warnings.filterwarnings("ignore", r"(?s)Mismatched(?!.*\| (dask|distributed|python) )")
            client = distributed.Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


def solve_on(client: Any, job: Job, plan: Plan, start: int) -> Generator[Rows, None, None]:
    """The rows from `start` on. The scheduler gives a lost worker's tasks to the others."""
    from distributed import KilledWorker

    packed, count = _packed(job), len(job.points)
    digest = hashlib.sha256(packed).hexdigest()
    cells = sum(leaf.size for leaf in jax.tree.leaves(job.solve(plan, 0, 1))) * plan.chunk_size
    chunks = min(_CHUNKS_A_TASK, _CELLS_A_TASK // cells)

    def tasks() -> int:
        return min(_TASKS_A_THREAD * max(sum(client.nthreads().values()), 1), _MOST_TASKS)

    class Task:
        def __init__(self, first: int, stop: int) -> None:
            call = f"{_MODULE}._solve(*arguments)", {"arguments": [digest, sent, first, stop]}
            self._future = client.submit(eval, *call, pure=False)

        def result(self) -> pace.Timed[Rows]:
            try:
                return self._future.result()
            except Exception as error:
                if self._future.status != "error" or isinstance(error, InputError | KilledWorker):
                    raise
                raise InputError(_failure_of_worker(client, error)) from error

        def cancel(self) -> None:
            self._future.release()

    try:
        # Sent as a task, which the scheduler can run again; scattered data dies with its worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = client.submit(bytes, packed, key=f"jaxinv-job-{digest}")
        if not client.nthreads():
            warnings.warn("the cluster has no workers yet; waiting for one", stacklevel=1)
        chunks = max(min(chunks, count // plan.chunk_size // (4 * tasks())), 1)
        yield from pace.in_order(Task, range(start, count), chunks * plan.chunk_size, tasks)
    except KilledWorker:
        raise InputError(
            "several workers died on the same points; their logs may tell why, such as memory"
        ) from None
    except InputError:
        raise
    except Exception as error:
        is_lost = isinstance(error, OSError | concurrent.futures.CancelledError)
        if is_lost or client.status != "running":
            raise InputError("the connection to the Dask scheduler was lost") from error
        raise


def _failure_of_worker(client: Any, error: Exception) -> str:
    places = ""
    with contextlib.suppress(Exception):  # the cause is worth telling even without the place
        answers = client.run(eval, f"{_MODULE} and None", {}, on_error="return")
        places = ", ".join(sorted(address for address, fault in answers.items() if fault))
    worker = f"a worker ({places})" if places else "a worker"
    if not isinstance(error, ImportError):
        return f"{worker} failed with {type(error).__name__}: {error}"
    return (
        f"{worker} lacks a package that the sweep needs: {error}. Give every worker the model's "
        'packages and this release of jaxinv, with pip install ".[cluster]" in its clone'
    )


def _packed(job: Job) -> bytes:
    """The job, with the code of every module that is no installed package."""
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if name not in registered and _is_users_own(name, module)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return pickle.dumps((_conditions(), job.fingerprint(), cloudpickle.dumps(job)))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"the model cannot be sent to a cluster: {error}") from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users_own(name: str, module: Any) -> bool:
    attributes = getattr(module, "__dict__", {})  # asking a lazy module would import it
    file = attributes.get("__file__")
    if not isinstance(file, str) or attributes.get("__name__") != name:
        return False
    return (
        file.lower().endswith(".py")
        and name.partition(".")[0] != "jaxinv"
        and not file.startswith(sysconfig.get_path("stdlib"))
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
    )


def _share_the_gpu() -> None:
    """JAX would take three quarters of a GPU as it starts, and leave the next worker none."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def _conditions() -> str:
    python = ".".join(map(str, sys.version_info[:2]))
    precision = jax.numpy.result_type(float)
    release = f"{version('jaxinv')} (code {source_digest()[:8]})"
    return f"jaxinv {release}, JAX {jax.__version__} in {precision}, Python {python}"


def _solve(digest: str, packed: bytes, start: int, stop: int) -> pace.Timed[Rows]:
    with _preparing:  # or each of the worker's threads would compile its own copy
        if digest not in _prepared:
            _prepared[digest] = _unpacked(packed)
            if len(_prepared) > _PLANS_KEPT:
                del _prepared[next(iter(_prepared))]
        job, plan = _prepared[digest]
    return pace.timed(functools.partial(job.solve, plan), start, stop)


def _unpacked(packed: bytes) -> tuple[Job, Plan]:
    _share_the_gpu()
    conditions, fingerprint, pickled = pickle.loads(packed)
    if conditions != _conditions():
        raise InputError(f"a worker runs {_conditions()}, but the sweep needs {conditions}")
    job = pickle.loads(pickled)
    if job.fingerprint() != fingerprint:
        raise InputError("the model's formulas differ on a worker; install the same packages there")
    return job, job.plan()
