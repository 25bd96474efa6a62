"""What a command does about long waits: it tells of them, and lets Ctrl-C cut them short."""

import os
import signal
import subprocess
import sys
import time
import types
from pathlib import Path

import jax
import pytest

from jaxinv.cli import compiling, messages
from jaxinv.cli.progress import Progress

TRACING = "/jax/core/compile/jaxpr_trace_duration"

# It traces until the test has seen the notice, and then stays in XLA for good.
ENDLESS = """
import sys, jax

jax.config.update("jax_cpu_enable_async_dispatch", False)

def endless(x):
    sys.stdin.readline()
    return jax.lax.while_loop(lambda x: x < 2, jax.numpy.cos, x)

program = jax.jit(endless).lower(0.0).compile()
print("running")
program(0.0)
"""


@pytest.fixture
def clock(monkeypatch):
    clock = types.SimpleNamespace(now=0.0)
    monkeypatch.setattr(compiling, "time", types.SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def follow(clock, stretches, until):
    """Compile during each (from, to), and let the notice look four times a second."""
    notice = compiling.Notice()
    for quarter in range(4 * until):
        clock.now = quarter / 4
        for began, ended in stretches:
            if clock.now in (began, ended):
                (notice.begin if clock.now == began else notice.end)(TRACING)
        notice.update()


@pytest.mark.parametrize(
    ("stretches", "seconds"),
    [
        ([], []),
        ([(1, 2.5), (10, 11.5), (20, 21.5)], []),
        ([(1, 40)], [2, 32]),
        ([(1, 2), (2.5, 2.75), (3, 4)], [2]),
        ([(1, 40), (2, 3)], [2, 32]),
    ],
)
def test_a_log_is_told_of_long_waits_only(clock, capsys, stretches, seconds):
    follow(clock, stretches, until=70)
    assert capsys.readouterr().err.splitlines() == [f"Compiling, {n} s so far" for n in seconds]


def screen(written):
    """The lines that a terminal would show."""
    lines = []
    for line in written.split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        lines.append(shown.rstrip())
    return lines


def test_a_terminal_keeps_one_line_of_status_below_the_messages(clock, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with Progress(1000):
        follow(clock, [(0, 9)], until=4)
        messages.tell("Warning: w")
        written = capsys.readouterr().err
        assert screen(written) == ["Warning: w", "Compiling, 4 s so far  Solving 1,000 points"]
        compiling.Notice().update()
    assert screen(written + capsys.readouterr().err) == ["Warning: w", ""]


def test_jax_reports_the_beginning_and_the_end_of_each_step(monkeypatch):
    monkeypatch.setattr(compiling, "Notice", lambda notice=compiling.Notice(): notice)  # noqa: B008
    during = []
    with compiling.told_when_long():
        jax.jit(lambda: during.append(compiling.Notice()._running) or 1)()
    assert (during, compiling.Notice()._running) == ([1], 0)


def test_a_long_wait_is_told_and_ctrl_c_ends_it_leaving_the_old_file(tmp_path):
    Path(tmp_path, "endless.py").write_text(ENDLESS)
    (out := tmp_path / "old.json").write_text("old")
    # A job started in the background inherits an ignored Ctrl-C; one that has a handler does not.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(
        [sys.executable, "-m", "jaxinv", "solve", f"{tmp_path / 'endless.py'}:m", "--out", out],
        env={**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false"},
        text=True,
        **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
    ) as process:
        signal.signal(signal.SIGINT, previous)
        try:
            assert process.stderr.readline().startswith("Compiling, ")
            print(file=process.stdin, flush=True)
            assert "running\n" in process.stderr
            assert len(os.listdir(tmp_path)) == 3
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "\nInterrupted.\n")
        finally:
            process.kill()
    assert process.returncode == 130
    assert (sorted(os.listdir(tmp_path)), out.read_text()) == (["endless.py", "old.json"], "old")
