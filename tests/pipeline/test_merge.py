"""Others' runs: `stars merge`, and a variant of an earlier study as a peer."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import pytest
from conftest import ROOT, TINY, Workflow
from study_helpers import run_study

import stars
from stars.cli import init, main
from stars.pipeline import jobs
from stars.pipeline.config import resolve_study
from stars.report.findings import caveats
from stars.runs import machine

OLD_ARCHIVE = ROOT / "tests/data/release_1.2/archive.zip"
CONFIG = TINY | {"budget": 10, "noise": "additive", "variants": TINY["variants"][:1]}


@pytest.fixture
def anna(scratch, monkeypatch):
    """A co-author's workflow, with both problems computed on another machine."""
    (scratch / "anna").mkdir()
    with chdir("anna"), monkeypatch.context() as patch:
        patch.setattr(machine, "in_words", lambda: "A <b>ig machine")
        jobs.tables(run_study(CONFIG).study)
    return scratch / "anna"


@pytest.mark.parametrize("part", [".", "results", "results/runs"])
def test_merged_runs_are_used_and_own_ones_are_kept(anna, part, capsys):
    [own] = run_study(CONFIG | {"problems": TINY["problems"][:1]}).study.groups
    before = own.path.read_bytes()
    main(["merge", str(anna / part)])
    assert "taken over: 1, with 2 runs. Here already, and kept: 1." in capsys.readouterr().out
    assert all(group.path.exists() for group in resolve_study(CONFIG).groups)
    assert own.path.read_bytes() == before
    ours, theirs = run_study(CONFIG).runs, stars.load_study(anna / "results/tiny").runs
    assert ours.f_final.equals(theirs.f_final)
    assert [name.partition(";")[0] for name in ours.machine] == [
        *[machine.in_words()] * 2,
        *["A <b>ig machine"] * 2,
    ]


def test_the_report_names_each_machine_also_after_seeds_are_added(anna):
    Path("results").mkdir()
    main(["merge", "anna/results"])
    study = run_study(CONFIG | {"seeds": 3, "default_figures": False}).study
    for job in (jobs.tables, jobs.problem_table, jobs.provenance, jobs.html_report):
        job(study)
    machines = json.loads((study.folder / "provenance.json").read_text())["machines"]
    assert machines == {"A <b>ig machine; from anna/results": 4, machine.in_words(): 2}
    page = (study.folder / "report.html").read_text()
    assert "<th>4 runs</th><td>A &lt;b&gt;ig machine; from anna/results</td>" in page


def test_an_older_archives_runs_are_merged_whole(scratch):
    Path("results").mkdir()
    main(["merge", str(OLD_ARCHIVE)])
    merged, archived = stars.load_runs("results/runs"), stars.load_study(OLD_ARCHIVE).runs
    assert sorted(merged.f_final) == sorted(archived.f_final)


def test_a_damaged_or_wrong_source_changes_nothing(anna):
    with pytest.raises(SystemExit, match="neither a Snakefile nor results"):
        main(["merge", "anna"])
    Path("results").mkdir()
    last = max(anna.glob("results/runs/*/*/*.npz"))
    last.write_bytes(last.read_bytes()[:100])
    for source, message in [
        ("anna", f"nothing was merged.*{last.name} is damaged"),
        ("anna/results/tiny/tables", "there are no run files"),
        ("anna/results/tiny/runs.csv", "is no archive"),
        ("absent", "there is no file or folder"),
    ]:
        with pytest.raises(SystemExit, match=message):
            main(["merge", source])
    assert not list(Path("results").iterdir())


def test_a_variant_of_another_study_is_a_peer_on_the_problems_that_it_has(anna):
    peer = {"name": "Last week", "stored": "anna/results/tiny", "as": "g2"}
    problems = [*TINY["problems"], {"name": "CUBE", "n": 3}]
    results = run_study(CONFIG | {"peers": [peer], "problems": problems})
    old, new = (results.runs[results.runs.variant == name] for name in ("Last week", "G2"))
    assert old.stored.all() and list(old.f_final) == list(new.f_final[new.problem != "CUBE"])
    assert set(results.compare("G2", "Last week").lead) == {0}
    assert "results of Last week for 2 of this study's 3 pairs" in " ".join(caveats(results))


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({}, {"as": "G3"}, "as: unknown variant in returned.json.gz: 'G3'. Choices: G2"),
        ({}, {}, "as: unknown variant .* 'Old'"),
        ({"budget": 11}, {"as": "G2"}, "no results of Old on ROSENBR.*budget 11.*remove the peer"),
        ({}, {"stored": "broken.zip"}, "broken.zip is damaged"),
    ],
)
def test_such_a_peer_that_does_not_fit_is_refused_before_any_run(anna, changes, keys, message):
    Path("broken.zip").write_bytes(OLD_ARCHIVE.read_bytes()[:1000])
    peer = {"name": "Old", "stored": "anna/results/tiny"} | keys
    with pytest.raises(stars.StarsError, match=message):
        resolve_study(CONFIG | changes | {"peers": [peer]})


@pytest.mark.slow
def test_a_study_against_last_weeks_archive_is_archived_and_verifies(scratch, python, capsys):
    init(folder := scratch / "study")
    workflow = Workflow(folder, python)
    workflow.run(**CONFIG, default_figures=False)
    main(["archive", "study/results/tiny", "study/last week.zip"])
    peers = [{"name": "Last week", "stored": "last week.zip", "as": "G2"}]
    workflow.run(peers=peers, variants=TINY["variants"][1:])
    assert set(workflow.table().query("stored").variant) == {"Last week"}
    main(["archive", "study/results/tiny", "new.zip"])
    Path("other/results").mkdir(parents=True)
    with chdir("other"):
        main(["merge", "../study/results/tiny"])
    assert "taken over: 2, with 4 runs" in capsys.readouterr().out
    shutil.rmtree(folder)
    main(["verify", "new.zip"])
    assert "Nothing differs" in capsys.readouterr().out
