"""Peak memory and time of large sweeps through the command line, on Linux or macOS.

    python -m benchmarks.scale [--points 1e7 1e8] [--format parquet] [--folder DIR]

Each size is a process of its own, timed from its start to its exit, after a small sweep has filled
the compilation cache. 10^8 points need about 3 GB of disk in Parquet.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet

from benchmarks.machine import conditions


class Run(NamedTuple):
    points: int
    optimal: int
    seconds: float
    peak_bytes: int
    file_bytes: int


def measure(points: int, out: Path) -> Run:
    inner = 10 ** (int(math.log10(points)) // 2)
    command = [sys.executable, "-m", "jaxinv", "sweep", "preparation-time", "--out", str(out)]
    command += ["--grid", f"base_demand=240:360:{max(points // inner, 2)}"]
    command += ["--grid", f"unit_cost=20:30:{max(inner, 2)}"]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status:
        sys.exit(f"the sweep of {points:,} points failed")
    if out.suffix == ".csv":
        record = json.loads(Path(f"{out}.sweep.json").read_bytes())
    else:
        record = json.loads(pyarrow.parquet.read_metadata(out).metadata[b"jaxinv"])
    size = out.stat().st_size
    out.unlink()
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(record["rows"], record["counts"].get("optimal", 0), seconds, peak, size)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--points", type=float, nargs="+", default=[1e7, 1e8])
    parser.add_argument("--format", choices=["parquet", "csv"], default="parquet")
    parser.add_argument("--folder", default=".", help="on the disk to be measured")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=given.folder) as folder:
        out = Path(folder) / f"scale.{given.format}"
        measure(10_000, out)
        runs = [measure(int(points), out) for points in given.points]
    print("| points | optimal | seconds | times the first | rows a second | peak MB | file MB |")
    print("|---|---|---|---|---|---|---|")
    for run in runs:
        print(
            f"| {run.points:,} | {run.optimal:,} | {run.seconds:.1f} "
            f"| {run.seconds / runs[0].seconds:.1f} | {run.points / run.seconds:,.0f} "
            f"| {run.peak_bytes / 1e6:,.0f} | {run.file_bytes / 1e6:,.0f} |"
        )
    print(f"\n{conditions('jax', 'pyarrow').splitlines()[0]} One run each, start-up included.")


if __name__ == "__main__":
    main()
