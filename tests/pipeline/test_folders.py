"""Studies whose files are moved, linked, locked, unfinished or many."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from conftest import PATIENCE, TINY

import stars
from stars._yaml import read_yaml
from stars.cli import main
from stars.pipeline import locks
from stars.pipeline.config import resolve_study
from stars.pipeline.packing import pack, time_left_text
from stars.study.entries import as_written

G2 = TINY["variants"][0]
ONE = {"problems": TINY["problems"][:1], "noise": "additive", "variants": [G2]}


@pytest.mark.parametrize(
    ("files", "first", "second"),
    [
        ("data", "data/train", "data/test"),
        ("data/*/*.txt", "data/train", "data/test"),
        ("data/**", "data/train/y.txt", "data/test/y.txt"),
        (["left", "right"], "left", "right"),
        ([], "one/util.py", "two/util.py"),
    ],
)
def test_files_that_trade_places_redo_the_runs(scratch, files, first, second):
    texts = {
        "data/train/y.txt": "1",
        "data/test/y.txt": "2",
        "one/util.py": "A = 1",
        "two/util.py": "",
    }
    texts["mine.py"] = "import one.util, two.util\ndef solve(fun, x0): pass"
    for name, text in texts.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    Path("left").symlink_to("one/util.py")
    Path("right").symlink_to("data/test/y.txt")
    config = TINY | {"variants": [{"name": "V", "python": "mine.py:solve", "files": files}]}
    before = resolve_study(config).groups[0].path
    for old, new in [(first, "aside"), (second, first), ("aside", second)]:
        Path(old).rename(new)
    assert resolve_study(config).groups[0].path != before


def test_an_options_keys_arrive_as_they_were_written(scratch):
    Path("mine.py").write_text("def solve(fun, x0, at): pass")
    Path("s.yaml").write_text(
        "variants: [{name: V, python: 'mine.py:solve', "
        "at: {10: 1, '20': 2, 0.5: [{true: 3}], on: 4}}]"
    )
    study = resolve_study(TINY | read_yaml(Path("s.yaml")))
    [variant] = study.from_json(study.to_json()).variants
    options = as_written(variant.solver["options"])
    assert repr(options["at"]) == "{10: 1, '20': 2, 0.5: [{True: 3}], 'on': 4}"


def test_the_order_of_an_options_keys_counts(scratch):
    Path("mine.py").write_text("def solve(fun, x0, stages): pass")
    orders = {"A": {"a": 1, "b": 2}, "B": {"b": 2, "a": 1}}
    variants = [
        {"name": name, "python": "mine.py:solve", "stages": orders[name]} for name in orders
    ]
    first, second = resolve_study(TINY | {"variants": variants}).variants
    assert first.folder != second.folder


@pytest.mark.slow
def test_draws_and_hashes_at_load_time_repeat(workflow):
    (workflow.folder / "late.py").write_text("import random\nSHIFT = random.random()")
    (workflow.folder / "mine.py").write_text(
        "import numpy as np\nW = np.random.rand(6)\n"
        "def solve(fun, x0):\n    import late\n    return W + late.SHIFT + hash('a') % 97"
    )
    config, ends = ONE | {"variants": [{"name": "V", "python": "mine.py:solve"}]}, set()
    workflow.python = sys.executable
    for _ in range(2):
        workflow.collect("-R", "run", **config)
        ends |= set(workflow.table().f_final)
    assert len(ends) == 1


@pytest.mark.slow
def test_a_study_that_is_still_running_opens_and_says_what_is_missing(workflow):
    files = workflow.collect()
    whole = stars.load_study(workflow.results).runs
    (workflow.results / ".work/summary.npz").unlink()
    lost = [file for file in files if file.match("ARGLALE*/adaptive*/*")]
    for file in lost:
        file.unlink()
    with pytest.warns(UserWarning, match="4 of 16 runs are missing, of STARS on ARGLALE"):
        study = stars.load_study(workflow.results)
    assert {workflow.folder / name for name in study.missing} == set(lost)
    kept = whole.query("not (variant == 'STARS' and problem == 'ARGLALE')")
    assert list(study.runs.digits) == list(kept.digits)
    assert "with all those on ARGLALE" in study.data_profile().attrs["caption"]


@pytest.mark.slow
@pytest.mark.parametrize("link", ["results", "results/tiny"])
def test_results_may_lie_behind_a_link(workflow, tmp_path, link):
    (tmp_path / "scratch/out").mkdir(parents=True)
    (workflow.folder / link).parent.mkdir(exist_ok=True)
    (workflow.folder / link).symlink_to(tmp_path / "scratch/out")
    workflow.run(**ONE)
    main(["archive", str(workflow.results), str(tmp_path / "mine.zip")])
    for source in (workflow.results, tmp_path / "mine.zip"):
        assert len(stars.load_study(source).runs) == 2


@pytest.mark.slow
def test_files_from_a_clock_that_is_ahead_are_scored(workflow):
    workflow.collect(**ONE)
    for file in workflow.folder.glob("results/**/*"):
        os.utime(file, (time.time() + 600,) * 2)
    (workflow.results / "runs.csv").unlink()
    assert not workflow.collect() and len(workflow.table()) == 2


def test_only_a_lock_of_this_workflow_is_cleared(scratch, monkeypatch):
    monkeypatch.setattr(locks, "_held", [])
    run_file = "results/runs/a/b/additive-seeds0-1.npz"
    listed = {
        "0.input.lock": f"{run_file}\nresults/s/runs.csv",
        "0.output.lock": "aligned/sample.bam\nresults/s/mine.txt",
        "1.input.lock": f"{run_file}\nresults/s/.work/study-0a.json",
        "1.output.lock": run_file,
        "2.output.lock": "results/s/figure1.png",
    }
    for folder in (".snakemake/locks", "results/s/.work"):
        Path(folder).mkdir(parents=True)
    Path("results/s/.work/study-0a.json").write_text('{"outputs": ["figure1.png"]}')
    for name, text in listed.items():
        Path(".snakemake/locks", name).write_text(text + "\n")
    locks.clear_stale_lock()
    locks._held[0].close()
    assert {path.name for path in Path(".snakemake/locks").iterdir()} == {*list(listed)[:2]}


@pytest.mark.slow
def test_many_transforms_are_planned(workflow):
    transforms = ["none", "rotated", *({"perturbed_start": k / 100} for k in range(1, 21))]
    assert "run                 22" in workflow.run(
        "-n", **ONE, transforms=transforms, job_seconds=0
    )


@pytest.mark.parametrize(("problems", "sigmas", "most"), [(53, 10, 1), (200, 10, 10)])
def test_many_short_runs_make_few_jobs(problems, sigmas, most):
    config = {"problems": [{"name": "sphere", "sweep": {"n": list(range(2, 2 + problems))}}]}
    study = resolve_study(TINY | ONE | config | {"sigma": list(range(sigmas)), "budget": 2})
    assert len(pack(study, 600, 1).jobs) <= most


def test_a_grid_that_is_too_large_is_refused_before_its_entries_are_resolved(monkeypatch):
    monkeypatch.setattr("stars.study.config.resolve_variants", None)
    variants = [G2 | {"sweep": {"gamma": list(range(2, 10_002))}}]
    with pytest.raises(stars.StarsError, match="40,000 run files or more, and the limit is 26,000"):
        resolve_study(TINY | {"variants": variants})


@pytest.mark.slow
@pytest.mark.parametrize("way", [["--configfile", "s.yaml"], ["--config", "study_file=s.yaml"]])
def test_aliases_within_aliases_are_refused(workflow, way):
    levels = [f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]" for i in range(1, 10)]
    (workflow.folder / "s.yaml").write_text("\n".join(["a0: &a0 [1]", *levels]))
    assert "more than 1,000,000 values" in workflow.run(*way, succeeds=False)


@pytest.mark.slow
def test_a_job_that_is_stopped_keeps_its_files_and_names_the_cure(workflow, scratch, monkeypatch):
    (workflow.folder / "mine.py").write_text(
        "import pathlib, time\ndef solve(fun, x0): pathlib.Path('waiting').touch(); time.sleep(600)"
    )
    variants = [G2, {"name": "V", "python": "mine.py:solve"}]
    workflow.run("-n", **ONE | {"variants": variants})
    [order] = workflow.folder.glob(".snakemake/stars/orders/*")
    monkeypatch.chdir(workflow.folder)
    files = [str(group.path) for group in resolve_study(workflow.config).groups]
    command = [sys.executable, "-m", "stars.pipeline.jobs", order, "runs", *files, "--redo"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
        while not Path("waiting").exists() and job.poll() is None:
            time.sleep(0.05)
        job.send_signal(signal.SIGTERM)
        assert "raise time_factor" in job.communicate(timeout=PATIENCE)[1]
    assert [Path(file).exists() for file in files] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize(("mean", "is_local"), [("sum", True), ("None", False)])
def test_scoring_leaves_the_login_node_if_it_simulates(workflow, mean, is_local):
    (workflow.folder / "mine.py").write_text(
        "from stars.problems import Problem\n"
        f"shop = Problem('shop', [1, 1], simulate=lambda x, seed: sum(x), f={mean})"
    )
    with (workflow.folder / "Snakefile").open("a") as snakefile:
        snakefile.write('print("local:", "collect" in workflow._localrules)\n')
    said = workflow.run("-n", **ONE | {"problems": [{"python": "mine.py:shop"}]})
    assert f"local: {is_local}" in said


def test_the_time_left_follows_from_the_pace_so_far():
    assert time_left_text(0.25, 120).endswith("they need 6 min more.")
