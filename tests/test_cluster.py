"""A sweep on a Dask scheduler and two worker processes, all on loopback."""

import socket
import subprocess
import sys

import distributed
import jax
import numpy as np
import pyarrow.parquet as pq
import pytest

import jaxinv as ji
from jaxinv.analysis import cluster

MODEL = """
import jaxinv as ji
import cluster_test_costs

model = ji.Model(
    variables={"lot": ji.Variable(start=100.0, lower=1.0)},
    parameters={"setup": 8.0, "demand": 1300.0},
    minimize=lambda x, p: cluster_test_costs.ordering(x, p) + x.lot / 2,
)
"""
NEIGHBOUR = "def ordering(x, p):\n    return p.setup * p.demand / x.lot\n"
SETUP, DEMAND = np.linspace(1, 40, 500), np.linspace(100, 2000, 600)


@pytest.fixture
def workers(tmp_path):
    """The scheduler's address, and its workers' processes."""
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        processes=True,
    ) as scheduler:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0", f"--local-directory={tmp_path}"]
        processes = [subprocess.Popen(command, cwd=tmp_path) for _ in range(2)]
        try:
            scheduler.wait_for_workers(2, timeout=120)
            yield scheduler.scheduler_address, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


def test_a_sweep_outlives_a_worker_and_needs_no_files_there(
    workers, tmp_path, monkeypatch, small_chunks
):
    address, processes = workers
    (folder := tmp_path / "own").mkdir()
    (folder / "my.py").write_text(MODEL)
    (folder / "cluster_test_costs.py").write_text(NEIGHBOUR)
    model, grid = ji.load(f"{folder}/my.py:model"), ji.grid(setup=SETUP, demand=DEMAND)
    solve_on, stretches = cluster.solve_on, []

    def with_a_loss(*arguments):
        for rows in solve_on(*arguments):
            stretches.append(len(rows[1].objective))
            if len(stretches) == 2:
                processes[0].kill()
            yield rows

    monkeypatch.setattr(cluster, "solve_on", with_a_loss)
    counts = ji.sweep_to_file(model, grid, tmp_path / "far.parquet", cluster=address)
    assert counts == {"optimal": len(grid)}
    assert len(stretches) > 8  # so that the worker was lost with work still to hand out
    table = pq.read_table(tmp_path / "far.parquet")
    np.testing.assert_allclose(table["lot"], np.sqrt(2 * np.outer(SETUP, DEMAND).ravel()), 1e-6)
    ji.sweep_to_file(model, grid, tmp_path / "near.parquet")
    assert table.equals(pq.read_table(tmp_path / "near.parquet"))


def test_a_worker_in_another_precision_is_refused():
    job = cluster.Job(ji.load("eoq"), ji.grid(demand=[1]), {}, "grg", None, ("status",))
    packed = cluster._packed(job)
    with jax.enable_x64(False), pytest.raises(ji.InputError, match=r"float32.*needs.*float64"):
        cluster._unpacked(packed)


def test_a_missing_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ji.InputError, match="no Dask scheduler"), cluster.connected(address):
            pass


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ji.InputError, match=r'pip install "jaxinv\[cluster\]"'):
        ji.sweep_to_file(ji.load("eoq"), {"demand": [1]}, tmp_path / "t.csv", cluster="scheduler")
