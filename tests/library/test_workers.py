"""Parallel evaluation, timeouts and Ctrl-C."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from library_helpers import (
    assert_same,
    both_algorithms,
    bowl,
    gone,
    in_batches,
    seeded_bowl,
    wait_until,
)
from threadpoolctl import ThreadpoolController

import stars

pytestmark = [pytest.mark.timeout(120), pytest.mark.filterwarnings("ignore:workers sit idle")]
PAPER = {"budget": 60, "rng": 0, **in_batches("paper", 10)}


def script(folder, text):
    (folder / "script.py").write_text(textwrap.dedent(text))
    return subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )


@pytest.mark.slow
@both_algorithms
def test_with_seeds_every_kind_of_worker_gives_the_serial_run(algorithm):
    lock = threading.Lock()  # no pickle can hold it, but a fork can

    def locked(x, seed):
        with lock:
            return seeded_bowl(x, seed)

    options = {"budget": 120, "rng": 1, "seeded": True, **in_batches(algorithm)}
    serial = stars.minimize(seeded_bowl, np.zeros(3), **options)
    assert_same(stars.minimize(locked, np.zeros(3), workers=3, **options), serial)
    for kind in (ThreadPoolExecutor, ProcessPoolExecutor):
        with kind(2) as pool:
            for way in (
                {"workers": pool},
                {"workers": pool.map},
                {"workers": pool, "vectorized": True},
            ):
                parallel = stars.minimize(
                    lambda x, seed: seeded_bowl(x, seed), np.zeros(3), **way, **options
                )
                assert_same(parallel, serial)


@contextmanager
def dask_client(**size):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**size, **local) as cluster,
        distributed.Client(cluster.scheduler_address) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_dask_cluster_is_an_executor():
    with dask_client(n_workers=2, threads_per_worker=1) as client:

        def fun(x, seed):
            return np.sum((x - 1) ** 2) + np.sin(seed)

        parallel = stars.minimize(fun, [0, 0], seeded=True, workers=client.get_executor(), **PAPER)
        assert_same(parallel, stars.minimize(fun, [0, 0], seeded=True, **PAPER))
        # Equal calls are separate samples, which Dask must not merge.
        noise = stars.minimize(
            lambda x: np.random.default_rng().normal(), [0], workers=client, **PAPER
        )
        assert noise.fun_stderr > 0.01
        with pytest.raises(ZeroDivisionError):
            stars.minimize(lambda x: 1 / 0, [0], workers=client, **PAPER)

        def with_the_global_generator():
            np.random.seed(0)
            return stars.minimize(lambda x: np.random.normal(), [0], workers=client, **PAPER)

        assert_same(with_the_global_generator(), with_the_global_generator())


@pytest.mark.slow
def test_dask_uses_all_threads_of_the_cluster_and_loses_nothing_at_max_time(tmp_path):
    with dask_client(n_workers=1, threads_per_worker=8, processes=False, protocol="tcp") as client:
        parts = stars.minimize(
            lambda x: np.full(len(x), len(x)),
            [0],
            vectorized=True,
            workers=client,
            budget=64,
            **in_batches("paper", 32),
        )
        assert parts.fun == 64 / 8

        def slow(x, seed):
            time.sleep(0.05 + seed % 7 / 50)
            (tmp_path / str(seed)).touch()
            return 1.0

        options = {"seeded": True, "max_time": 0.7, **in_batches("paper", 500)}
        result = stars.minimize(slow, [0], workers=client, **options)
        wait_until(lambda: not any(client.processing().values()))
        time.sleep(0.3)  # what was cancelled would end by now
    assert result.status == stars.Status.TIME_SPENT
    assert 8 <= result.nfev == len(list(tmp_path.iterdir())) < 500


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gcc"), reason="this needs a compiler with OpenMP")
def test_workers_run_an_openmp_library_that_the_parent_has_used(tmp_path):
    (tmp_path / "count.c").write_text(
        "int count(void) { int k = 0;\n#pragma omp parallel num_threads(2) reduction(+:k)\n"
        "k += 1; return k; }"
    )
    build = ["gcc", "-fopenmp", "-shared", "-fPIC", "count.c", "-o", "count.so"]
    subprocess.run(build, cwd=tmp_path, check=True)
    process = script(
        tmp_path,
        f"""
        import ctypes, stars
        fun = lambda x: ctypes.CDLL("./count.so").count()
        print(fun(0), stars.minimize(fun, [0], workers=2, timeout=20, **{PAPER}).fun)
        """,
    )
    assert process.communicate(timeout=100)[0] == "2 2.0\n"


@pytest.mark.slow
def test_a_notebooks_function_reaches_a_spawned_process():
    cell = f"""
import concurrent.futures, multiprocessing, stars
def fun(x):
    return 3.0
with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    print(stars.minimize(fun, [0], workers=pool, **{PAPER}).fun)
"""
    assert subprocess.check_output([sys.executable, "-c", cell], text=True, timeout=100) == "3.0\n"


def test_the_solver_takes_one_blas_thread_and_the_objective_keeps_its_own():
    def threads():
        return {pool["num_threads"] for pool in blas.info()}

    import scipy.linalg  # noqa: F401

    blas, seen = ThreadpoolController().select(user_api="blas"), {}
    with blas.limit(limits=2):
        stars.minimize(
            lambda x: seen.update(objective=threads()) or 0.0,
            [0],
            algorithm="paper",
            samples=lambda radius: seen.update(solver=threads()) or 1,
            budget=9,
        )
        assert seen == {"objective": {2}, "solver": {1}} and threads() == {2}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_lambdas_and_exceptions_work_without_fork_or_a_main_guard(method, tmp_path):
    process = script(
        tmp_path,
        f"""
        import multiprocessing, stars
        multiprocessing.set_start_method({method!r})

        class Diverged(Exception):
            def __init__(self, step, size):
                super().__init__(f"step {{step}} has size {{size}}")

        def check(x):
            if x[0] != 0:
                raise Diverged(3, 1e9)
            return 1.0

        try:
            stars.minimize(lambda x: check(x), [0], workers=2, **{PAPER})
        except Diverged as error:
            print(error, "after", error.result.nfev)
        """,
    )
    assert process.communicate(timeout=100)[0] == "step 3 has size 1000000000.0 after 10\n"


@pytest.mark.slow
@pytest.mark.parametrize("pool", [None, ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_exception_arrives_as_itself_and_loses_no_finished_evaluation(pool, tmp_path):
    class Diverged(Exception):
        def __init__(self, step, size):
            super().__init__(f"step {step} has size {size}")
            self.step, self.handle = step, threading.Lock()

    optimizer = stars.Optimizer([0, 0], seeded=True, **PAPER)
    optimizer.ask()
    unlucky = optimizer.seeds[2]

    def fun(x, seed):
        if seed == unlucky and not (tmp_path / "mended").exists():
            wait_until(lambda: len(list(tmp_path.iterdir())) > 8)
            raise Diverged(3, 7)
        (tmp_path / str(seed)).touch(exist_ok=False)
        return seeded_bowl(x, seed)

    with (
        (pool or ThreadPoolExecutor)(2) as executor,
        pytest.raises(Diverged, match=r"^step 3 has size 7") as raised,
    ):
        stars.resume(fun, optimizer, workers=executor if pool else 2)
    assert raised.value.step == 3
    assert raised.value.result.nfev == len(list(tmp_path.iterdir())) > 8
    (tmp_path / "mended").touch()
    unbroken = stars.minimize(seeded_bowl, [0, 0], seeded=True, **PAPER)
    assert_same(stars.resume(fun, raised.value.result.optimizer), unbroken)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["Ctrl-C", "kill"])
def test_workers_end_with_their_parent_and_ctrl_c_keeps_what_has_finished(ending, tmp_path):
    process = script(
        tmp_path,
        f"""
        import os, pathlib, signal, time, stars
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def fun(x):
            if x[0] != 0:
                pathlib.Path(f"{{os.getpid()}}.busy").touch()
                time.sleep({1000 if ending == "Ctrl-C" else 1})
            return 1.0

        result = stars.minimize(fun, [0], workers=2, **{PAPER})
        print(result.status.name, result.nfev)
        """,
    )
    try:
        wait_until(lambda: len(list(tmp_path.glob("*.busy"))) == 2)
        if ending == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "INTERRUPTED 10\n"
    finally:
        process.kill()
    wait_until(lambda: all(gone(int(path.stem)) for path in tmp_path.glob("*.busy")))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_timeout_ends_a_hung_evaluation_and_its_children(workers, tmp_path):
    def fun(x):
        try:
            (tmp_path / "hung").touch(exist_ok=False)
        except FileExistsError:
            return bowl(x)
        child = subprocess.Popen(["sleep", "1000"])
        (tmp_path / "hung").write_text(f"{os.getpid()} {child.pid}")
        return child.wait()

    result = stars.minimize(fun, [0, 0], timeout=2, workers=workers, **PAPER)
    assert (result.success, result.nfev, result.nbad) == (True, 60, 1)
    wait_until(lambda: all(gone(int(pid)) for pid in (tmp_path / "hung").read_text().split()))


@pytest.mark.slow
def test_on_an_executor_a_hung_evaluation_is_left_behind():
    release, calls = threading.Event(), iter(range(100))

    def fun(x):
        return release.wait(100) if next(calls) == 5 else bowl(x)

    with ThreadPoolExecutor(1) as pool:
        result = stars.minimize(fun, [0, 0], timeout=1, workers=pool, **PAPER)
    release.set()
    assert (result.success, result.nfev, result.nbad) == (True, 60, 1)


@pytest.mark.slow
def test_an_objective_that_crashes_its_process():
    def fun(x, seed):
        return os._exit(3) if seed % 10 == 0 else bowl(x)

    options = {"seeded": True, **PAPER}
    as_nan = stars.minimize(lambda x, seed: bowl(x) if seed % 10 else np.nan, [0, 0], **options)
    assert as_nan.nbad
    assert_same(stars.minimize(fun, [0, 0], workers=2, errors="skip", **options), as_nan)
    with pytest.raises(BrokenProcessPool, match="exit code 3"):
        stars.minimize(fun, [0, 0], workers=2, **options)


@pytest.mark.slow
def test_a_seeded_global_generator_repeats_and_workers_do_not_echo_each_other(tmp_path):
    def run(seed):
        def fun(x):
            (tmp_path / f"{seed}-{(noise := np.random.normal())}").touch()
            return bowl(x) + noise

        np.random.seed(seed)
        return stars.minimize(fun, [0, 0], workers=2, **PAPER)

    state = np.random.get_state()
    assert_same(run(0), run(0))
    assert len(list(tmp_path.iterdir())) == 60
    assert run(1).fun != run(0).fun
    np.random.set_state(state)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity")
def test_all_cores_means_those_allowed():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert stars.minimize(lambda x: os.getpid(), [0], workers=-1, **PAPER).fun == os.getpid()
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize(("batch_size", "expected"), [(1, 1), (8, 0)])
def test_idle_workers_are_pointed_out_once(batch_size, expected):
    with ThreadPoolExecutor(8) as pool, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        stars.minimize(bowl, [0, 0], workers=pool, batch_size=batch_size, budget=150, rng=0)
    assert ["batch_size" in str(warning.message) for warning in said] == [True] * expected
    assert all(warning.filename == __file__ for warning in said)


@pytest.mark.slow
@pytest.mark.parametrize(("spread", "expected"), [(0.05, 0), (1.5, 1)])
def test_workers_that_wait_for_a_slow_one_are_pointed_out_once(spread, expected, monkeypatch):
    clock, luck = SimpleNamespace(now=0.0, monotonic=lambda: clock.now), np.random.default_rng(0)

    def run(self, jobs, deliver, stop):
        """Eight workers take the jobs in turn, on a clock that nothing else moves."""
        free, ends = [clock.now] * 8, []
        for job in jobs:
            free[worker := np.argmin(free)] += luck.lognormal(0, spread)
            ends.append((free[worker], job))
        for clock.now, job in sorted(ends, key=lambda end: end[0]):
            deliver(job, [bowl(job.x) + luck.normal()])

    monkeypatch.setattr("stars.library.workers.idleness.time", clock)
    monkeypatch.setattr("stars.library.workers.executors.OnExecutor.run", run)
    with ThreadPoolExecutor(8) as pool, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        stars.minimize(bowl, [0, 0], workers=pool, batch_size=8, budget=240, rng=0)
    assert [("batch_size=32" in str(one.message), one.filename) for one in said] == [
        (True, __file__)
    ] * expected
