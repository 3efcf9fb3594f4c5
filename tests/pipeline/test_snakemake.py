"""Snakemake's own options and ways in, which must behave as in any workflow."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from conftest import PATIENCE, ROOT, TINY

from stars.cli import main

G2, ADAPTIVE = TINY["variants"]
MINE = "def solve(fun, x0):\n    return x0 / 2\n"
RULES = {"all", "run", "settings", "collect", "problem_table", "tables", "figures", "convergence"}
RULES |= {"provenance", "html_report"}


@pytest.mark.slow
def test_runs_are_jobs_like_any_other(workflow):
    files = workflow.collect()
    first = min(files)
    name = str(first.relative_to(workflow.folder))

    graph = workflow.run("--dag")
    assert len(re.findall(r'label = "run\\n.*problem: (?:ROSENBR-6|ARGLALE-5)-', graph)) == 2
    assert set(re.findall(r'label = "(\w+)', graph)) == RULES
    assert re.search(rf"{re.escape(name)}\t.*\trun\t.*\tok\tno update", workflow.run("--summary"))

    before = workflow.stamps()
    workflow.run("-f", name)
    assert workflow.written_since(before) == {first}
    first.unlink()
    assert workflow.collect("-R", "run") == files

    workflow.run("--delete-all-output")
    assert not workflow.stamps() and not (workflow.results / "runs.csv").exists()
    workflow.run(name, job_seconds=0)
    assert set(workflow.stamps()) == {first}
    assert workflow.collect("--forceall", job_seconds=None) == files


def test_the_rule_graph_in_the_docs_is_the_workflows(workflow):
    graph = workflow.run("--rulegraph")
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
    edges = {(names[a], names[b]) for a, b in re.findall(r"(\d+) -> (\d+)", graph)}
    table = (ROOT / "docs/reference/command-line.md").read_text().split("### The rules")[1]
    rows = re.findall(r"^\| `(\w+)` \|(.*?)\|", table.split("###")[0], re.M)
    listed = {(earlier, rule) for rule, cell in rows for earlier in re.findall(r"\w+", cell)}
    assert listed == {edge for edge in edges if edge[1] != "all"}


def test_the_only_lint_is_that_no_rule_has_a_conda_environment(workflow):
    titles = set(re.findall(r"^ +\* (.*):$", workflow.run("--lint", succeeds=False), re.M))
    assert titles == {"Specify a conda environment or container for each rule."}


@pytest.mark.slow
def test_files_beside_the_snakefile_are_found_from_another_directory(workflow, tmp_path):
    (workflow.folder / "mine.py").write_text(MINE)
    variants = [{"name": "mine", "python": "mine.py:solve"}]
    workflow.run("results/tiny/runs.csv", "--directory", str(tmp_path / "work"), variants=variants)
    assert (tmp_path / "work/results/tiny/runs.csv").read_text().count("mine.solve-") == 8


@pytest.mark.slow
@pytest.mark.parametrize("prefix", ["", "part/"])
def test_the_workflow_is_a_module(workflow, tmp_path, prefix):
    (workflow.folder / "mine.py").write_text(MINE)
    outer = tmp_path / "outer"
    outer.mkdir()
    (outer / "mod.yaml").write_text("variants: [{name: no, python: 'mine.py:solve'}]")
    (outer / "Snakefile").write_text(
        "module stars:\n"
        f"    snakefile: {str(workflow.folder / 'Snakefile')!r}\n"
        "    config: {'study_file': 'mod.yaml', 'seeds': 1}\n"
        + (f"    prefix: {prefix!r}\n" if prefix else "")
        + "use rule * from stars as stars_*\n"
    )
    target = f"{prefix}results/mod/runs.csv"
    arguments = (target, "-s", str(outer / "Snakefile"), "--directory", str(outer))
    workflow.run(*arguments)
    assert (outer / target).read_text().count(",no,") == 4
    if prefix:
        file = next((outer / prefix).glob("results/runs/*/*/*.npz"))
        before = file.stat().st_ino
        workflow.run(*arguments, "-R", "stars_run")
        assert file.stat().st_ino != before


@pytest.mark.slow
def test_a_study_file_is_read_as_typed_and_names_its_study(workflow):
    text = "seeds: 010\nvariants: [{name: no, algorithm: paper, subspace_dim: 1}, {name: 1.10}]\n"
    (workflow.folder / "my study.yaml").write_text(text)
    arguments = ("--configfile", "my study.yaml", "--config", "budget=2", "Noise=additive")
    workflow.run("results/my study/runs.csv", *arguments)
    rows = (workflow.folder / "results/my study/runs.csv").read_text()
    assert rows.count(",no,") == rows.count(",1.10,") == 2 * 10
    assert not workflow.results.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (b"seeds: 1\nseeds: 2", ["--configfile", "s.yaml"], "s.yaml, line 2: 'seeds' is given"),
        (b"", ["--config", "sigma=[0,001]"], "--config sigma, line 1: 0,001 is ambiguous"),
        (b"study: caf\xe9", ["--config", "study_file=s.yaml"], "line 1: .*Save it as UTF-8"),
        ("seed: 1".encode("utf-16"), ["--config", "study_file=s.yaml"], "unknown key 'seed'"),
    ],
)
def test_each_way_in_is_strict(workflow, content, arguments, message):
    (workflow.folder / "s.yaml").write_bytes(content)
    output = workflow.run(*arguments, succeeds=False)
    assert re.search(message, output.splitlines()[-1])
    assert "Traceback" not in output and not (workflow.folder / "results").exists()


@pytest.mark.slow
def test_unused_run_files_are_listed_and_deleted(workflow, capsys):
    everything = workflow.collect()
    workflow.run("results/other/runs.csv", study="other", variants=[G2], noise="additive")
    (workflow.folder / "results/other/runs.csv").unlink()  # as if it were unfinished
    workflow.collect(study="tiny", variants=[ADAPTIVE], noise=TINY["noise"])
    unused = {path for path in everything if path.match("paper-*/multiplicative-*")}

    main(["unused", str(workflow.folder)])
    assert set(map(Path, capsys.readouterr().out.splitlines())) == unused and len(unused) == 2
    (workflow.folder / ".snakemake/locks").mkdir(exist_ok=True)
    (lock := workflow.folder / ".snakemake/locks/0.output.lock").touch()
    with pytest.raises(SystemExit, match="nothing was deleted"):
        main(["unused", "--delete", str(workflow.folder)])
    assert set(workflow.stamps()) == everything
    lock.unlink()
    main(["unused", "--delete", str(workflow.folder)])
    assert set(workflow.stamps()) == everything - unused


def test_a_folder_from_release_1_0_still_runs(workflow):
    shutil.copytree(ROOT / "tests/data/workflow_1.0", workflow.folder, dirs_exist_ok=True)
    # What that release left behind, for another tolerance.
    stale = workflow.results / "figures/data_profiles_tau0.5_sigma0.001.png"
    for path in (stale, workflow.results / ".work/study-0.json"):
        path.parent.mkdir(parents=True)
        path.write_text("{}")
    workflow.run(problems=TINY["problems"][:1])
    assert len(workflow.table()) == 8 and (workflow.results / "report.html").is_file()
    assert not stale.exists()
    assert len(workflow.collect(variants=[G2, ADAPTIVE, G2 | {"name": "G3", "gamma": 3}])) == 2


@pytest.mark.parametrize(("sacct", "expected"), [("exit 0", "sacct"), ("exit 1", "squeue")])
def test_slurm_jobs_are_watched_with_sacct_where_it_works(tmp_path, sacct, expected):
    (tmp_path / "sacct").write_text(f"#!/bin/sh\n{sacct}\n")
    (tmp_path / "sacct").chmod(0o755)
    code = "import yte, sys; print(yte.process_yaml(open(sys.argv[1]), require_use_yte=True))"
    command = [sys.executable, "-c", code, ROOT / "profiles/slurm/config.yaml"]
    output = subprocess.check_output(command, env={"PATH": tmp_path}, timeout=PATIENCE)
    assert yaml.safe_load(output)["slurm-status-command"] == expected


@pytest.mark.slow
def test_the_slurm_test_says_what_timed_out(tmp_path):
    """With stand-ins for the cluster's programs."""
    scripts = dict.fromkeys(["slurmctld", "slurmd", "sbatch", "munged", "ip"], "")
    scripts["sudo"] = 'exec "$@"'
    scripts["unshare"] = 'for last; do :; done; echo "waiting for jobs" > "$last"; exec sleep 100'
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    command = ["env", "SLURM_TEST_SECONDS=2", "bash", ROOT / "tests/slurm/run.sh", tmp_path]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert ended.returncode and "Timed out after 2 s while waiting for jobs" in ended.stderr
