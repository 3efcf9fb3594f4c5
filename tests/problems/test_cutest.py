"""Against a real CUTEst, where there is one."""

import csv
import json
import math
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from conftest import PATIENCE

import stars
from stars.harness.declared import with_structure
from stars.pipeline.config import resolve_study
from stars.problems import cutest
from stars.study.problem_kinds import resolve_problems

try:
    cutest.sif_folder()
    ABSENT = ""
except stars.StarsError as reason:
    ABSENT = str(reason)
needs_cutest = pytest.mark.skipif(bool(ABSENT), reason=ABSENT)

with (Path(__file__).parents[1] / "data/cutest_crosscheck.csv").open() as stream:
    IDENTICAL = [row for row in csv.DictReader(stream) if row["verdict"] == "identical"]


def in_cutest_order(name, x):
    if name == "CBRATU2D":
        return x.reshape(2, -1).T.ravel()
    if name in ("EIGENA", "EIGENB"):
        d = math.isqrt(x.size)
        return np.column_stack([x[d * d :], x[: d * d].reshape(d, d)]).ravel()
    return x


def why_incomparable(sif):
    if not sif.exists():
        return f"there is no {sif.name} in $MASTSIF"
    if sif.stem == "MOREBV" and "May 2024" not in sif.read_text(errors="replace"):
        return "this MOREBV.SIF predates its correction of May 2024"
    return ""


def test_an_uncorrected_morebv_is_not_compared(tmp_path):
    (sif := tmp_path / "MOREBV.SIF").write_text("* SIF input: 1992.")
    assert "predates" in why_incomparable(sif)
    sif.write_text("* SIF input: 1992. Corrected in May 2024")
    assert not why_incomparable(sif)


@pytest.mark.skipif(not find_spec("pycutest"), reason="pycutest is not installed")
def test_a_mac_without_homebrew_gets_the_message_for_a_missing_cutest(tmp_path):
    code = (
        "import sys, stars.problems.cutest as cutest\n"
        "sys.platform = 'darwin'\n"
        "try: cutest.sif_folder()\n"
        "except cutest.StarsError as error: print(error)"
    )
    environment = os.environ | {"PATH": str(tmp_path)}
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=environment, timeout=PATIENCE
    )
    assert b"CUTEst is not available" in output and b"Homebrew" in output


def compiled(name, params, folder):
    cutest.compile_problem(name, params, folder / "cache")
    return cutest.load_compiled(name, params, folder / "cache")


@needs_cutest
@pytest.mark.parametrize("row", IDENTICAL, ids=lambda row: row["problem"])
def test_built_in_problems_equal_their_cutest_twins(row, tmp_path):
    if reason := why_incomparable(cutest.sif_folder() / f"{row['cutest_name']}.SIF"):
        pytest.skip(reason)
    theirs = compiled(row["cutest_name"], json.loads(row["sif_params"]), tmp_path)
    ours = stars.problems.get(row["problem"])
    assert theirs.n == ours.n
    assert theirs.f(theirs.x0) == pytest.approx(float(row["f0_cutest"]), rel=1e-8)
    for x in [ours.x0, *np.random.default_rng(0).uniform(0.1, 0.9, (3, ours.n))]:
        assert theirs.f(in_cutest_order(ours.name, x)) == pytest.approx(ours.f(x), rel=1e-8)


@needs_cutest
def test_bounds_and_constraints_are_kept(tmp_path):
    assert compiled("HS1", {}, tmp_path).bounds.tolist() == [[-np.inf, np.inf], [-1.5, np.inf]]
    # HS14 minimises (a − 2)² + (b − 1)² with a − 2b + 1 = 0 and 1 − a²/4 − b² ≥ 0.
    problem = with_structure(compiled("HS14", {}, tmp_path / "HS14"))
    x = np.array([[4.0, 3.0]])
    assert problem.inequalities(x, problem.outputs(x)).tolist() == [[8, 12, -1, 1]]
    assert problem.constraints == len(problem.known) == 1


@needs_cutest
def test_the_set_goes_by_the_classification_and_names_what_it_cannot_size(capsys):
    wanted = {"unconstrained": "ROSENBR", "bounds": "HS4", "linear": "HS21", "nonlinear": "HS12"}
    wanted["equations"] = "BOOTH"
    for kind, name in wanted.items():
        names = [*wanted.values(), "BDQRTIC", "HS38"]
        entry = {"set": "cutest", "type": kind, "include": names, "max_n": 3}
        assert [spec.label for spec in resolve_problems([entry])] == [name]
    assert "no fixed size: BDQRTIC." in capsys.readouterr().err


@needs_cutest
def test_misspelt_names_and_parameters_are_caught_before_compiling():
    with pytest.raises(stars.StarsError, match="Did you mean 'BDQRTIC'"):
        cutest.find_sif_file("BDQRTICC", {})
    with pytest.raises(stars.StarsError, match=r"unknown parameter of BDQRTIC 'M'. Choices: N"):
        cutest.find_sif_file("bdqrtic", {"M": 10})


@needs_cutest
def test_a_study_compiles_each_problem_once(workflow, monkeypatch):
    problems = [{"cutest": "BDQRTIC", "params": {"N": n}} for n in (10, 12)]
    problems += [{"cutest": "BROYDN3D", "params": {"N": 10}}, {"cutest": "hs2"}]
    monkeypatch.chdir(workflow.folder)
    workflow.python = sys.executable  # pycutest starts it with a script, which the stand-in cannot
    cache = resolve_study(workflow.config | {"problems": problems}).problems[0].compiled
    (cache.parent / ".compiling-killed/cache").mkdir(parents=True)
    workflow.collect(problems=problems, job_seconds=0)
    runs = workflow.table()
    assert set(runs.n) == {10, 12, 2} and (runs.f_best < runs.f0).all()
    libraries = workflow.stamps("runs/cutest/*/*/*/*.so")
    assert len(libraries) == 4
    assert workflow.collect(seeds=3) and workflow.stamps("runs/cutest/*/*/*/*.so") == libraries


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "darwin", reason="pycutest may find Homebrew's CUTEst")
def test_without_cutest_one_message_says_what_is_missing(workflow):
    workflow.environment.pop("MASTSIF", None)
    output = workflow.run(succeeds=False, problems=[{"cutest": "BDQRTIC"}])
    assert "CUTEst is not available" in output and "MASTSIF not set" in output
    assert "Traceback" not in output and not (workflow.folder / "results").exists()


STAND_IN = """
import os, pathlib, types
import numpy as np

here = pathlib.Path(__file__).parent
system_paths = types.SimpleNamespace(get_mastsif_path=lambda: here)

def import_problem(name, destination, sifOptions):
    built = pathlib.Path(os.environ["PYCUTEST_CACHE"], destination)
    if not built.exists():
        built.touch()
        with (here / "compiles").open("a") as count:
            count.write(".")
    far = np.full(3, 1e20)
    return types.SimpleNamespace(x0=np.ones(3), bl=-far, bu=far, m=0, obj=lambda x: x @ x)
"""


@pytest.mark.slow
def test_the_rules_compile_once_before_the_runs_with_a_stand_in_for_cutest(workflow, tmp_path):
    (tools := tmp_path / "tools").mkdir()
    (tools / "pycutest.py").write_text(STAND_IN)
    (tools / "BOWL.SIF").touch()
    (tools / "gfortran").touch(0o755)
    for name in ("PATH", "PYTHONPATH"):
        workflow.environment[name] = os.pathsep.join([str(tools), os.environ.get(name, "")])
    assert len(workflow.collect(problems=[{"cutest": "bowl"}])) == 4
    [compiled] = workflow.folder.glob("results/runs/cutest/*")
    assert sys.implementation.cache_tag in compiled.name
    # A compute node need not have the compiler.
    (tools / "gfortran").unlink()
    workflow.environment["PATH"] = str(tools)
    (tools / "bash").symlink_to(shutil.which("bash"))
    assert len(workflow.collect(seeds=3)) == 4 and set(workflow.table().f0) == {3}
    assert (tools / "compiles").read_text() == "."
