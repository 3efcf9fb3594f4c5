"""What an edit redoes, and that no run is stored under the digest of other code."""

import gc
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import PATIENCE, TINY

import stars
from stars.pipeline.config import resolve_study
from stars.runs import runner, solving
from stars.study.imports import PACKAGE

PROBLEM = """
from stars.problems import Problem
from model import scale

def f(x):
    from parts import offset
    return scale.FACTOR * x @ x + offset.VALUE

problem = Problem("mine", [1, 2], f=f)
"""
SOLVER = """
import pathlib

def solve(fun, x0):
    "A docstring."
    fun(x0 / 2)
"""
MINE = TINY | {
    "problems": [{"python": "problem.py:problem", "files": ["data", "*.txt"]}],
    "variants": [{"name": "V", "python": "solver.py:solve"}, TINY["variants"][0]],
}


@pytest.fixture
def mine(scratch):
    files = {
        "problem.py": PROBLEM,
        "solver.py": SOLVER,
        "model/__init__.py": "",
        "model/scale.py": "from .base import FACTOR",
        "model/base.py": "FACTOR = 1",
        "model/unused.py": "A = 1",
        "parts/offset.py": "VALUE = 0",
        "data/deep/table.csv": "1",
        "notes.txt": "1",
    }
    write(files)


def append(name, text):
    with Path(name).open("a") as stream:
        stream.write(f"\n{text}\n")


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def folders(config):
    study = resolve_study(config)
    return [entry.folder for entry in [*study.problems, *study.variants]]


@pytest.mark.parametrize(
    ("name", "text", "redone"),
    [
        ("problem.py", "A = 2", [0]),
        ("model/base.py", "A = 2", [0]),
        ("model/__init__.py", "A = 2", [0]),
        ("parts/offset.py", "A = 2", [0]),
        ("data/deep/table.csv", "2", [0]),
        ("data/new.csv", "2", [0]),
        ("notes.txt", "# 2", [0]),
        ("solver.py", "A = 2", [1]),
        ("solver.py", '# A comment.\n"""A text."""', []),
        ("model/base.py", "# A comment.", []),
        ("model/unused.py", "A = 2", []),
    ],
)
def test_an_edit_of_the_users_files_redoes_what_depends_on_it(mine, name, text, redone):
    before = folders(MINE)
    append(name, text)
    assert [index for index, new in enumerate(folders(MINE)) if new != before[index]] == redone


def test_two_modules_of_one_name_are_refused(mine):
    for folder in ("one", "two"):
        Path(folder).mkdir()
        Path(folder, "helper.py").write_text(f"NAME = {folder!r}")
        Path(folder, "solver.py").write_text(f"import helper\n{SOLVER}")
    variants = [{"name": name, "python": f"{name}/solver.py:solve"} for name in ("one", "two")]
    with pytest.raises(stars.StarsError, match=r"imports helper.*different names"):
        resolve_study(TINY | {"variants": variants})


def test_a_solver_that_calls_the_library_depends_on_that_part(mine):
    append("solver.py", "import stars\ndef other(): stars.minimize()")
    sources = resolve_study(MINE).variants[0].sources
    assert str(PACKAGE / "solver/paper/algorithm.py") in sources
    assert str(PACKAGE / "problems/paper/banded.py") not in sources


# The first advances in lockstep, and the second needs the library's Optimizer.
G2, STARS = TINY["variants"]
EACH_KIND = [G2, G2 | {"name": "Auto", "fd_step": "auto"}, STARS]
EACH_KIND += [{"name": "NM", "scipy": "Nelder-Mead"}]
EDITS = """
import json, sys
from stars.pipeline.config import resolve_study
from stars.study.imports import PACKAGE

def folders():
    study = resolve_study(json.loads(sys.argv[1]))
    entries = [(p.label, p) for p in study.problems] + [(v.name, v) for v in study.variants]
    return {name: entry.folder for name, entry in entries}

for name, text in json.loads(sys.argv[2]):
    before = folders()
    with (PACKAGE / name).open("a") as source:
        source.write(f"\\n{text}\\n")
    print(*(name for name, folder in folders().items() if folder != before[name]))
"""


@pytest.mark.slow
def test_an_edit_of_the_library_redoes_what_depends_on_it(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "stars")
    expected = {
        ("solver/paper/sketches.py", "A = 1"): "G2 Auto",
        ("solver/adaptive/algorithm.py", "A = 1"): "STARS",
        ("solver/adaptive/domain.py", "A = 1"): "Auto STARS",
        ("solver/adaptive/regression/merit.py", "A = 1"): "STARS",
        ("solver/trust_region.py", "A = 1"): "G2 Auto STARS",
        ("library/optimizer.py", "A = 1"): "Auto STARS",
        ("harness/lockstep.py", "A = 1"): "G2 Auto",
        ("library/optimizer.py", "# A comment."): "",
        ("library/checkpoints/file.py", "A = 1"): "",
        ("library/minimize.py", "A = 1"): "",
        ("harness/noise.py", "A = 1"): "G2 Auto STARS NM",
        ("peers/scipy_method.py", "A = 1"): "NM",
        ("problems/paper/dense.py", "A = 1"): "ARGLALE",
        ("problems/paper/formula.py", "A = 1"): "ROSENBR ARGLALE",
        ("report/figures.py", "A = 1"): "",
    }
    config = TINY | {"variants": EACH_KIND}
    output = subprocess.check_output(
        [sys.executable, "-c", EDITS, json.dumps(config), json.dumps(list(expected))],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        text=True,
        timeout=PATIENCE,
    )
    assert dict(zip(expected, output.splitlines(), strict=True)) == expected


@pytest.mark.parametrize("variant", EACH_KIND)
def test_the_digests_cover_all_code_that_a_run_calls(variant):
    group = resolve_study(TINY | {"variants": [variant]}).groups[0]
    run, called = solving.PlannedRun(group, 0), set()
    problem = solving._problem_of(run)
    solve, instances = solving._solver(group, problem), [solving._instance(run, problem)]
    solve(instances)  # so that all is imported
    gc.collect()  # closing a generator that an earlier test left would count as a call
    sys.setprofile(lambda frame, event, argument: called.add(frame.f_code.co_filename))
    try:
        solve(instances)
    finally:
        sys.setprofile(None)
    ours = {name for name in called if name.startswith(str(PACKAGE))}
    # These only start the run, spell names, limit threads, time it and keep the evaluations.
    ours -= {solving.__file__, str(PACKAGE / "_errors.py"), str(PACKAGE / "library/threads.py")}
    ours -= {str(PACKAGE / "library/logbook.py"), str(PACKAGE / "harness/clock.py")}
    ours -= {str(PACKAGE / "harness/processes.py")}
    ours -= {str(PACKAGE / f"study/{name}.py") for name in ("variant_kinds", "entries")}
    assert len(ours) > 3
    assert ours - group.sources.keys() == set()


def test_the_papers_runs_depend_on_the_library_only_where_they_enter_it():
    config = TINY | {"variants": [G2]}
    alone = resolve_study(config)
    assert not [name for name in alone.variants[0].sources if "/library/" in name]
    # A problem with constraints, or outliers, need the Optimizer. They move no other run's file.
    more = {"problems": [*TINY["problems"], "HS22"], "distributions": ["normal", "outliers"]}
    mixed = resolve_study(config | more)
    plain = {group.path for group in alone.groups}
    others = [group for group in mixed.groups if group.path not in plain]
    assert len(others) == len(mixed.groups) - len(plain) == 8
    assert {group.path.parent.name for group in others}.isdisjoint(p.parent.name for p in plain)
    assert all(str(PACKAGE / "library/optimizer.py") in group.sources for group in others)
    assert mixed.groups_at(str(group.path) for group in mixed.groups) == mixed.groups


@pytest.mark.parametrize("name", ["solver.py", "model/base.py", "data/deep/table.csv"])
def test_an_edit_after_planning_fails_the_job(mine, name):
    groups = [group for group in resolve_study(MINE).groups if group.variant.name == "V"]
    append(name, "A = 2")
    with pytest.raises(stars.StarsError, match=f"{name} changed while the study was running"):
        runner.compute(groups)
    assert not Path("results").exists()


def test_an_edit_during_a_run_stores_only_what_it_does_not_touch(mine):
    append("solver.py", "    with open('solver.py', 'a') as own: own.write('A = 2\\n')")
    groups = resolve_study(MINE).groups
    with pytest.raises(stars.StarsError, match=r"solver\.py changed while the study was running"):
        runner.compute(groups)
    assert {group.variant.name for group in groups if group.path.exists()} == {"G2"}


def test_a_comment_added_during_a_study_stops_nothing(mine):
    groups = resolve_study(MINE).groups
    append("solver.py", "# A comment.")
    runner.compute(groups)
    assert len(stars.load_runs("results/runs")) == 8


def with_solver(reference):
    return TINY | {"variants": [{"name": "V", "python": reference}]}


def test_a_module_from_a_folder_added_to_the_path_counts(scratch):
    code = f"import sys\nsys.path.append({str(scratch / 'lib')!r})\nfrom early import solve"
    write({"solver.py": code, "lib/early.py": SOLVER})
    before = folders(with_solver("solver.py:solve"))
    append("lib/early.py", "A = 1")
    assert folders(with_solver("solver.py:solve"))[-1] != before[-1]


def test_a_module_that_only_a_run_would_find_is_named(scratch, capsys):
    code = "import sys\ndef solve(fun, x0):\n    sys.path.append('lib')\n    import late"
    write({"solver.py": code, "lib/late.py": ""})
    folders(with_solver("solver.py:solve"))
    assert "editing late will redo no run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("reference", "origin", "redone"),
    [
        ("mysolver:solve", "archive_info", True),
        ("solver.py:solve", "dir_info", True),
        ("solver.py:solve", "archive_info", False),
    ],
)
def test_an_installed_package_counts_if_it_is_the_users(scratch, reference, origin, redone):
    sys.path.append(str(scratch / "site-packages"))
    write(
        {
            "solver.py": "from mysolver import solve",
            "site-packages/mysolver/__init__.py": "from mysolver.core import solve",
            "site-packages/mysolver/core.py": SOLVER,
            "site-packages/mysolver-1.dist-info/RECORD": "mysolver/core.py,,",
            "site-packages/mysolver-1.dist-info/direct_url.json": json.dumps({origin: {}}),
        }
    )
    before = folders(with_solver(reference))
    append("site-packages/mysolver/core.py", "A = 1")
    assert (folders(with_solver(reference)) != before) == redone
