"""Solve every problem with every solver, and count the verdicts."""

import argparse
import collections
import json
from pathlib import Path

import jax

from benchmarks.hock_schittkowski import problems
from benchmarks.hock_schittkowski.judge import Verdict, judge
from benchmarks.hock_schittkowski.solvers import SOLVERS, Answer


def answer_of(solver: str, problem: problems.Problem, folder: Path | None) -> Answer:
    if folder is None:
        return SOLVERS[solver](problem)
    file = folder / f"{solver}-{problem.number}.json"
    if not file.exists():
        folder.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(SOLVERS[solver](problem)))
    return Answer(*json.loads(file.read_text()))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.hock_schittkowski", description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help="the problems; all by default")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--keep", type=Path, help="a folder in which answers are kept and reused")
    options = parser.parse_args()

    counts: dict[str, collections.Counter] = {s: collections.Counter() for s in options.solvers}
    for problem in problems.load(options.numbers):
        for solver in options.solvers:
            verdict, reason = judge(problem, answer_of(solver, problem, options.keep))
            counts[solver][verdict] += 1
            print(f"HS{problem.number:<4}{solver:6}{verdict.value}: {reason}", flush=True)
        jax.clear_caches()  # a hundred compiled solvers exhaust a process's memory maps

    print("\n| solver |", " | ".join(verdict.value for verdict in Verdict), "|")
    print("|---" * (1 + len(Verdict)) + "|")
    for solver, count in counts.items():
        print(f"| {solver} |", " | ".join(str(count[verdict]) for verdict in Verdict), "|")


if __name__ == "__main__":
    main()
