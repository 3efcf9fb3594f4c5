"""One random search, with any mix of bad habits. No habit changes the points that it asks for."""

import ctypes
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from stars.problems import Problem

HABITS = (
    "threads",
    "catches",
    "mutates",
    "keeps state",
    "prints",
    "changes the process",
    "reports",
)
# What it does after `after` evaluations. With None it goes on to the end of the budget.
FAILURES = (
    "raises",
    "exits",
    "hangs",
    "segfaults",
    "aborts",
    "alarms",
    "dies",
    "forks",
    "forks and waits",
    "pickles",
)
OVERRUNS = ("overruns", "retries for ever", "raises its own error", "returns an unpaid point")
BUSY = "import time\nwhile time.process_time() < {}: pass"

runs_so_far = []


def bowl(log):
    """It writes down every point at which it is evaluated."""

    def f(x):
        with Path(log).open("a") as file:
            print(*x.tolist(), file=file)
        return float(np.sum((x - 1) ** 2))

    return Problem("bowl", [0.0, 3.0], f=f, minimum=0, bounds=[(-5, 5)] * 2)


def search(fun, x0, *, budget, bounds, rng, report, settings, habits=(), ending=None, after=0):
    step, batch = settings["step"], settings["batch"]
    step *= 1 + len(runs_so_far) + ("UNRULY" in os.environ) + (np.geterr()["over"] == "raise")
    x, best, spent = x0.copy(), np.inf, 0
    if "keeps state" in habits:
        runs_so_far.append(x)
    if "mutates" in habits:
        settings["step"], x0[:], bounds[:] = 1e-9, 1, 0
    if "changes the process" in habits:
        os.environ["UNRULY"] = "yes"
        np.seterr(over="raise")
        os.chdir(os.sep)
    if "prints" in habits:
        os.write(1, b"\xff progress\n" * 100)
        print("progress", file=sys.stderr)

    def evaluate(points):
        if "threads" not in habits:
            return fun(points)
        with ThreadPoolExecutor(2) as pool:
            return pool.submit(fun, points).result()

    while spent < budget or ending in OVERRUNS:
        if ending in FAILURES and spent >= after:
            fail(ending, fun, x)
        size = batch if ending in OVERRUNS else min(batch, budget - spent)
        points = x + step * rng.normal(size=(size, x.size))
        try:
            values = evaluate(given := points.copy())
        except BaseException:
            if ending == "raises its own error":
                raise RuntimeError("the objective failed") from None
            if ending == "returns an unpaid point":
                with suppress(BaseException):
                    report([1, 1])
                return [1, 1]
            if ending == "retries for ever":
                continue
            if "catches" in habits:
                return x
            raise
        spent += size
        if values.min() < best:
            x, best = points[values.argmin()], values.min()
        if "reports" in habits:
            report(named := x.copy())
            named[:] = 1
        if "mutates" in habits:
            given[:], values[:] = 1, -1
    return x


def fail(how, fun, x):
    if how == "raises":
        raise GeneratorExit("no Exception")
    if how == "exits":
        sys.exit(3)
    if how == "hangs":
        threading.Event().wait()
    if how == "segfaults":
        ctypes.string_at(0)
    if how == "aborts":
        os.abort()
    if how == "alarms":
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGALRM)
    if how == "dies":
        os._exit(0)
    if how == "pickles":
        pickle.dumps(fun)
    fork = multiprocessing.get_context("fork")
    values = fork.Queue()
    child = fork.Process(target=lambda: values.put(fun(x * 0 + 1)))
    child.start()
    values.get() if how == "forks and waits" else child.join()


def many_threads(fun, x0, *, rng):
    with ThreadPoolExecutor(8) as pool:
        while True:
            list(pool.map(fun, x0 + rng.normal(size=(16, x0.size))))


def slow_bowl():
    return Problem("slow", [0.0, 3.0], f=lambda x: time.sleep(0.001) or x @ x)


def bowl_in_a_program():
    def f(x):
        subprocess.run([sys.executable, "-S", "-c", BUSY.format(0.3)], check=True)
        return x @ x

    return Problem("program", [1.0], f=f)


def works_in(fun, x0, *, place):
    """Spends 0.3 CPU-seconds there, or none of its own."""
    command = [sys.executable, "-S", "-c", BUSY.format(0.3)]
    if place == "a program":
        subprocess.run(command, check=True)
    if place in ("a program that stays", "a program that outlives a crash"):
        command[-1] += "\nprint(flush=True); time.sleep(600)"
        (program := subprocess.Popen(command, stdout=subprocess.PIPE)).stdout.readline()
        Path("pid").write_text(str(program.pid))
    if place == "a program that outlives a crash":
        os.abort()
    if place == "an import":
        import slow_to_load  # noqa: F401
    fun(x0)
