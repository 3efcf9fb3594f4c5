"""One job's runs, when some of them hang or fail."""

from pathlib import Path

import psutil
import pytest
from conftest import TINY

import stars
from stars.pipeline.config import resolve_study
from stars.runs.runner import compute

HANGS_ONCE = """
import pathlib, subprocess

def solve(fun, x0):
    if not pathlib.Path("pid").exists():
        program = subprocess.Popen(["sleep", "600"])
        pathlib.Path("pid").write_text(str(program.pid))
        program.wait()
    fun(x0 / 2)
"""


@pytest.mark.slow
def test_a_run_beyond_its_limit_is_a_failure_and_the_next_goes_on(scratch):
    Path("hangs.py").write_text(HANGS_ONCE)
    variants = [{"name": "V", "python": "hangs.py:solve"}]
    config = {
        "variants": variants,
        "problems": ["ROSENBR"],
        "noise": "additive",
        "run_seconds": 1.5,
    }
    compute(resolve_study(TINY | config).groups)
    hung, healthy = stars.load_runs("results/runs").itertuples()
    assert (
        hung.failure == "TimeoutError: stopped after run_seconds = 1.5" and hung.f_final == hung.f0
    )
    assert not healthy.failure and healthy.f_best < healthy.f0
    pid = int(Path("pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_a_limit_that_is_not_reached_changes_no_number(scratch):
    for limit in (None, 100):
        compute(resolve_study(TINY | {"run_seconds": limit, "budget": 10}).groups)
    runs = stars.load_runs("results/runs")
    assert len(runs) == 32 and (runs.value_counts(["noise", "seed", "f_final"]) % 2 == 0).all()


def test_run_files_keep_the_returned_point_unless_it_is_large(scratch):
    compute(resolve_study(TINY | {"problems": TINY["problems"][:1], "budget": 10}).groups)
    for run in stars.load_runs("results/runs").itertuples():
        x = run.x
        assert run.f_final == pytest.approx(
            sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)
        )
    large = {"problems": [{"name": "ROSENBR", "n": 1001}], "variants": TINY["variants"][:1]}
    group = resolve_study(TINY | large | {"budget": 0.1}).groups[0]
    compute([group])
    assert stars.load_runs(group.path).x.tolist() == [None, None]


def test_a_run_file_of_the_first_release_has_no_point_and_no_cut_off():
    runs = stars.load_runs(Path(__file__).parents[1] / "data/runs_format_1.npz")
    assert set(runs.x) == {None} and not runs.cut_off.any()


def test_a_solvers_own_parameter_named_files_stays_its_option(scratch):
    Path("mine.py").write_text("def solve(fun, x0, files): pass")
    variants = [{"name": "V", "python": "mine.py:solve", "files": 3, "run_seconds": 9}]
    [variant] = resolve_study(TINY | {"variants": variants}).variants
    assert (variant.solver["options"], variant.run_seconds) == ({"files": 3}, 9)


def test_of_runs_that_advance_together_only_the_failing_file_is_lost(scratch):
    Path("mine.py").write_text(
        "from stars.problems import Problem\n"
        "def f(x):\n"
        "    if x.any(): raise ValueError('out of range')\n"
        "    return 0.0\n"
        "problem = Problem('mine', [0, 0], f=lambda x: f(abs(x) > 0.01), h_opt=1e-6)\n"
    )
    # f is 0, so multiplicative noise adds nothing and such a run stays at x0.
    config = {"problems": [{"python": "mine.py:problem"}], "variants": TINY["variants"][:1]}
    with pytest.raises(stars.StarsError, match=r"G2 on mine, additive .*seed 0: .*out of range"):
        compute(resolve_study(TINY | config).groups)
    assert list(stars.load_runs("results/runs").noise) == ["multiplicative"] * 2
