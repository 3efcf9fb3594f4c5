"""A later Snakemake, in which the private names that the planner uses have gone."""

import ast
import sys
from pathlib import Path
from types import SimpleNamespace

import yaml
from conftest import TINY

import stars
from stars.pipeline import jobs, snakemake_api
from stars.pipeline.planner import Plan
from stars.study.imports import PACKAGE


def test_a_study_runs_without_any_private_name_and_says_what_is_lost(scratch, monkeypatch, capsys):
    for module in ("snakemake.cli", "snakemake.common.configfile", "snakemake.logging"):
        monkeypatch.setitem(sys.modules, module, SimpleNamespace())
    monkeypatch.setattr("stars.pipeline.planner.clear_stale_lock", lambda: None)
    monkeypatch.setenv("PYTHONHASHSEED", "0")
    monkeypatch.setenv("STARS_FORCED_RUNS", "[]")
    Path("config.yaml").write_text(yaml.safe_dump(TINY | {"budget": 4}))

    plan = Plan.for_workflow(SimpleNamespace(), {"seeds": "1"}, run_file="{transform}")
    files = [str(group.path) for group in plan.study.groups]
    jobs.runs(plan.study, *plan.files_to_compute(None, files))
    snakemake_api.log_info("About half is done.")

    assert len(stars.load_runs("results/runs")) == 8
    said = capsys.readouterr().err
    for lost in ("cannot have a prefix", "forcing redoes no run", "needs the key `study`"):
        assert said.count(lost) == 1
    assert "About half is done." in said


def test_no_module_imports_snakemake_by_a_statement():
    """Such an import would have no fallback."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert ast.unparse(node).split()[1].partition(".")[0] != "snakemake", path
