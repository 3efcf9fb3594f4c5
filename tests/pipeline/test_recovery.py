"""Interruptions, damaged files and failing jobs."""

import errno
import os
import re
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import PATIENCE, TINY

import stars
from stars._files import write_npz, write_text

pytestmark = pytest.mark.slow

# Its runs wait for as long as the file "hold" exists, so that a test can strike mid-job.
WAITING_SOLVER = """
import pathlib, time

def solve(fun, x0, rng):
    if len(x0) == 5:
        pathlib.Path("waiting").touch()
        while pathlib.Path("hold").exists():
            time.sleep(0.05)
    fun(x0 + rng.normal(size=(20, len(x0))))
"""


def start_and_hold(workflow):
    (workflow.folder / "waits.py").write_text(WAITING_SOLVER)
    (workflow.folder / "hold").touch()
    variants = [*TINY["variants"], {"name": "waits", "python": "waits.py:solve"}]
    process = workflow.start("results/tiny/runs.csv", variants=variants, job_seconds=1000)
    deadline = time.monotonic() + PATIENCE
    while not (workflow.folder / "waiting").exists():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)
    return process


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_study_ends_with_the_same_bytes(workflow, blow):
    process = start_and_hold(workflow)
    finished = workflow.stamps()
    os.killpg(process.pid, blow)
    process.communicate(timeout=PATIENCE)
    (workflow.folder / "hold").unlink()
    assert len(finished) == 10
    assert len(workflow.collect()) == 2
    resumed = (workflow.results / "runs.csv").read_bytes()

    shutil.rmtree(workflow.folder / "results")
    workflow.collect()
    assert (workflow.results / "runs.csv").read_bytes() == resumed


def test_a_live_runs_lock_is_left_alone(workflow):
    process = start_and_hold(workflow)
    try:
        output = workflow.run("results/tiny/runs.csv", succeeds=False)
        assert "Another Snakemake is running" in output
        assert list(workflow.folder.glob(".snakemake/locks/*"))
    finally:
        (workflow.folder / "hold").unlink()
        process.communicate(timeout=PATIENCE)
    assert process.returncode == 0


def test_another_machines_lock_gets_an_instruction(workflow):
    (workflow.folder / ".snakemake/locks").mkdir(parents=True)
    (workflow.folder / ".snakemake/locks/0.output.lock").write_text(
        "results/runs/a/b/c-seeds0.npz\n"
    )
    (workflow.folder / ".snakemake/stars.alive").write_text("login2\n")
    output = workflow.run(succeeds=False)
    assert "login2" in output and "type: rm -r .snakemake/locks" in output


def test_a_truncated_run_file_is_named_with_its_cure(workflow):
    victim = min(workflow.collect())
    victim.write_bytes(victim.read_bytes()[:500])
    workflow.collect(succeeds=False)
    assert f"{victim.name} is damaged" in workflow.output and "Delete it" in workflow.output
    victim.unlink()
    assert workflow.collect() == {victim}


def test_failing_runs_cost_no_others_and_a_retry_keeps_what_is_finished(workflow):
    (workflow.folder / "broken.py").write_text(
        "import os\n"
        "from stars.problems import Problem\n"
        "def f(x):\n"
        "    if x.any(): raise RuntimeError('licence server down')\n"
        "    return 1.0\n"
        "problem = Problem('broken', [0, 0], f=f)\n"
        "def crash(fun, x0): os.kill(os.getpid(), 9)\n"
        "def counted(fun, x0):\n"
        "    fun(x0 + 1)\n"
        "    with open('count', 'a') as count: count.write('.')\n"
    )
    problems = [{"python": "broken.py:problem"}, TINY["problems"][0]]
    variants = [{"name": name, "python": f"broken.py:{name}"} for name in ("crash", "counted")]
    written = workflow.collect(
        "-k", "--retries", "1", succeeds=False, problems=problems, variants=variants
    )
    assert len(written) == 2 and (workflow.folder / "count").read_text() == "...."
    assert not (workflow.results / "runs.csv").exists()
    logs = "".join(log.read_text() for log in workflow.results.glob("logs/run/**/*.log"))
    for text in (workflow.output, logs):
        assert re.search(r"counted on broken, additive .*seed 0: .*licence server down", text)
        assert re.search(r"crash on ROSENBR, additive .*seed 0: the process died \(signal 9", text)

    assert not workflow.collect(problems=problems[1:], variants=variants[1:])


def test_a_full_disk_names_the_file_and_keeps_the_old_one(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_text(tmp_path / "table.csv", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(stars.StarsError, match=r"table\.csv: No space left.*Free some disk space"):
        write_text(tmp_path / "table.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_run_files_of_format_1_open():
    runs = stars.load_runs(Path(__file__).parents[1] / "data/runs_format_1.npz")
    assert runs[["problem", "n", "noise", "seed", "evaluations", "f0"]].values.tolist() == [
        ["ROSENBR", 6, "additive", seed, 420, 2020.0] for seed in (0, 1)
    ]
    assert runs.settings[0]["solver"]["options"]["subspace_dim"] == 2
    for run in runs.itertuples():
        assert (run.reached_at[0], run.best[0], run.best[-1]) == (0, 2020, run.f_best)
        assert np.all(np.diff(run.best) < 0) and run.f_best <= run.f_final < 2020


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    write_npz(tmp_path / "runs.npz", {"format": 99}, {})
    with pytest.raises(stars.StarsError, match=r"format 99.*Upgrade"):
        stars.load_runs(tmp_path)
