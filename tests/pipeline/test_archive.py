"""`stars archive` and `stars verify`, on a study with code and data of the user's own."""

import gzip
import hashlib
import io
import json
import multiprocessing
import re
import shutil
import zipfile
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
import yaml
from conftest import TINY, Workflow

import stars
from stars.cli import init, main
from stars.pipeline import archive as archiving
from stars.pipeline import verify
from stars.pipeline.archive import ARCHIVE_MANIFEST
from stars.pipeline.verify import DIFFERS, STATISTICAL, UNDECIDED, _judged, _Pair
from stars.runs import worker
from stars.study import problem_sets
from stars.study.problem_kinds import CutestProblem

FILES = {
    "code/mine.py": """
from pathlib import Path
from helper import STEP
from stars.problems import Problem

def bowl():
    centre = float((Path(__file__).parent / "centre.txt").read_text())
    return Problem("bowl", [0.0, 0.0], f=lambda x: ((x - centre) ** 2).sum(), minimum=0)

def solve(fun, x0, *, rng, report):
    import simpy, threadpoolctl

    assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} <= {1}
    x, best = x0, fun(x0)
    while True:
        if (value := fun(trial := x + STEP * rng.normal(size=2))) < best:
            report(x := trial)
            best = value
""",
    # Links in code/ lead to these.
    "data/tuned.py": "STEP = 0.5\n",
    "data/second try.txt": "1.5",
}
CONFIG = {
    "problems": [{"python": "code/mine.py:bowl", "files": "centre.txt"}],
    "variants": [TINY["variants"][0] | {"name": "G", "sweep": {"gamma": [2, 3]}}],
    "peers": [{"name": "Mine", "python": "code/mine.py:solve"}],
    "transforms": ["none", "rotated"],
    "noise": "additive",
    "budget": 20,
    "tables": [{"name": "main"}],
    "figures": [{"name": "main", "kind": "sensitivity", "option": "gamma", "width": 3.3}],
}


def altered(source, changes, rehash=False):
    """A copy in which `changes` map each name to a function of its content, or to None."""
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members[ARCHIVE_MANIFEST])
    for name, change in changes.items():
        members[name] = change and change(members.get(name))
        if rehash:
            manifest["sha256"][name] = hashlib.sha256(members[name]).hexdigest()
            members[ARCHIVE_MANIFEST] = json.dumps(manifest).encode()
    with zipfile.ZipFile("altered.zip", "w") as archive:
        for name in filter(members.get, members):
            archive.writestr(name, members[name])
    return "altered.zip"


def refusal(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    assert stop.value.code
    return str(stop.value.code)


def with_other_progress(content, array="best"):
    arrays = dict(np.load(io.BytesIO(content)))
    arrays[array][1] *= 1 + 1e-9
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def edited_json(change):
    """For the summary and for returned.json.gz."""

    def edit(content):
        if content.startswith(b"PK"):
            header = json.loads(np.load(io.BytesIO(content))["header"].item())
            change(header)
            np.savez(stream := io.BytesIO(), header=np.array(json.dumps(header).encode()))
            return stream.getvalue()
        change(rows := json.loads(gzip.decompress(content)))
        return gzip.compress(json.dumps(rows).encode())

    return edit


@pytest.fixture(scope="module")
def finished(tmp_path_factory, python):
    """The one study that `make test` takes from end to end, and its archive."""
    init(author := tmp_path_factory.mktemp("author") / "study")
    for name, text in FILES.items():
        (author / name).parent.mkdir(exist_ok=True)
        (author / name).write_text(text)
    (author / "code/centre.txt").symlink_to("../data/second try.txt")
    (author / "code/helper.py").symlink_to("../data/tuned.py")
    Workflow(author, python).run(**CONFIG)
    main(["archive", str(author / "results/tiny"), str(author.parent / "mine.zip")])
    return author


@pytest.fixture
def source(finished, scratch):
    return finished.parent / "mine.zip"


@pytest.fixture
def author(finished, scratch, python):
    workflow = Workflow(Path(shutil.copytree(finished, scratch / "copy", symlinks=True)), python)
    workflow.config |= CONFIG
    return workflow


def test_a_whole_study_opens_from_its_folder_and_its_archive(finished, source):
    assert (finished / "results/tiny/figures/main.pdf").is_file()
    assert "By the incumbent" in (finished / "results/tiny/report.html").read_text()
    runs = stars.load_study(finished / "results/tiny").runs
    assert stars.load_study(source).runs.f_final.equals(runs.f_final)
    versions = json.loads((finished / "results/tiny/provenance.json").read_text())["versions"]
    assert versions["simpy"] == metadata.version("simpy") and "cma" not in versions


@pytest.mark.parametrize("start", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_an_honest_archive_verifies(source, capsys, monkeypatch, start):
    monkeypatch.setattr(worker, "CONTEXT", multiprocessing.get_context(start))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    main(["verify", str(source)])
    said = capsys.readouterr().out
    assert said.startswith("This will run the code") and "statistically" not in said
    assert "Mine: 4 of its 4 runs" in said and "Nothing differs" in said
    assert [path.name[:13] for path in Path().iterdir()] == ["stars-verify-"]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("code/centre.txt", "1.5", "2"), ("config.yaml", "seeds: 2", "seeds: 30")],
)
def test_a_study_that_was_edited_is_not_archived(author, name, old, new):
    (author.folder / name).write_text((author.folder / name).read_text().replace(old, new))
    assert f"{name} has changed" in refusal("archive", author.results, "other.zip")


def test_only_an_earlier_archive_is_overwritten(finished, source):
    with zipfile.ZipFile("supplement.zip", "w") as other:
        other.writestr("only-copy.csv", "1")
    assert "no earlier archive" in refusal("archive", finished / "results/tiny", "supplement.zip")
    assert zipfile.ZipFile("supplement.zip").namelist() == ["only-copy.csv"]
    main(["archive", str(finished / "results/tiny"), shutil.copy(source, "again.zip")])


@pytest.mark.slow
def test_after_a_helper_has_moved_running_again_is_the_cure(author):
    (author.folder / "helper.py").write_text(FILES["data/tuned.py"])
    (author.folder / "code/helper.py").unlink()
    assert "Run it again" in refusal("archive", author.results, "moved.zip")
    before = author.stamps()
    author.run()
    assert not author.written_since(before)
    main(["archive", str(author.results), "moved.zip"])
    main(["verify", "moved.zip"])


def test_an_altered_archive_is_refused_and_leaves_nothing_behind(source):
    run_file = stars.load_study(source).runs.query("peer").file.iloc[0]
    for name, change in [
        (run_file, with_other_progress),
        ("code/helper.py", None),
        ("code/added.py", lambda _: b"pass"),
        (ARCHIVE_MANIFEST, lambda content: content[:-9]),
    ]:
        assert name in refusal("verify", altered(source, {name: change}))
    outside = altered(source, {"../../outside": lambda _: b"x"}, rehash=True)
    assert "outside its folder" in refusal("verify", outside)
    with zipfile.ZipFile(
        shutil.copy(source, "altered.zip"), "a", zipfile.ZIP_DEFLATED, 1, 1
    ) as large:
        large.writestr("zeros", bytes(250_000_000), compresslevel=3)
    assert "The limit is 200 MB" in refusal("verify", "altered.zip")
    Path("altered.zip").write_bytes(source.read_bytes()[:-100])
    assert "altered.zip is damaged" in refusal("verify", "altered.zip")
    assert [path.name for path in Path().iterdir()] == ["altered.zip"]


@pytest.mark.slow
def test_with_checksums_to_match_a_forgery_differs(source, capsys):
    def lower_f_star(header):
        next(iter(header["facts"]["problems"].values()))["f_star"] = -1.0

    def better_answer(rows):
        rows["answers"][0][5] = 0.0

    run_file = stars.load_study(source).runs.query("peer").file.iloc[0]
    forged = {
        "results/tiny/tables/main.tex": lambda content: content.replace(b"mathbf", b"mathit"),
        "results/tiny/.work/summary.npz": edited_json(lower_f_star),
        "results/tiny/returned.json.gz": edited_json(better_answer),
        "stars-config.yaml": lambda content: content.replace(b"seeds: 2", b"seeds: 30"),
        run_file: lambda content: with_other_progress(content, "x"),
    }
    assert refusal("verify", altered(source, forged, rehash=True)) == "1"
    differing = capsys.readouterr().out.partition("Differs:")[2]
    assert [name for name in forged if name.removeprefix("results/tiny/") not in differing] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "exit_code", "said"),
    [
        (b"STEP = 0.5 + 1e-13", 0, "statistically:\n  Mine: 0 of 4 runs repeat exactly"),
        (b"STEP = None", 1, "Differs:\n  Mine: .*it now fails \\(TypeError"),
        (b"STEP = 1e-3", 3, "Cannot be judged:\n  Mine: .*too few repeats"),
    ],
)
def test_on_another_processor_it_agrees_only_on_evidence(
    source, capsys, monkeypatch, code, exit_code, said
):
    monkeypatch.setattr("stars.runs.machine.arithmetic", lambda: "another processor")
    monkeypatch.setattr(verify, "LEVEL", 1e-9)
    other = altered(source, {"code/helper.py": lambda _: code}, rehash=True)
    assert refusal("verify", other) == str(exit_code) if exit_code else not main(["verify", other])
    printed = capsys.readouterr().out
    assert re.search(said, printed) and ("Nothing differs" in printed) == (not exit_code)


@pytest.mark.parametrize(
    ("shifts", "verdict"),
    [
        (np.linspace(-1, 1.1, 40), STATISTICAL),
        (np.linspace(0, 2.1, 40), DIFFERS),
        ([1e-6], STATISTICAL),
        ([0.3], UNDECIDED),
        ([3.9, 4.5, 5.1], UNDECIDED),
        ([-4, 4, -3, 3, 0, 0], UNDECIDED),
    ],
)
@pytest.mark.parametrize("measure", range(3))
def test_runs_from_another_machine_agree_only_on_evidence(shifts, verdict, measure):
    pairs = [_Pair(False, tuple(shift * np.eye(3)[measure])) for shift in shifts]
    assert _judged("V", pairs, 40, 1).outcome == verdict
    of_another_release = _judged("V", pairs, 40, 1, "install stars 1.2.0")
    assert ("install stars 1.2.0" in of_another_release.text) == (verdict != STATISTICAL)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"variants": [{"name": "V", "command": "absent-octave"}]}, "no program 'absent-octave'"),
        ({"problems": [{"set": "bbob", "n": 2}]}, "install the extra 'bbob'"),
    ],
)
def test_missing_software_is_no_difference(source, capsys, monkeypatch, keys, named):
    monkeypatch.setattr(problem_sets, "find_spec", lambda module: None)
    edits = {"stars-config.yaml": lambda text: json.dumps(yaml.safe_load(text) | keys).encode()}
    assert refusal("verify", altered(source, edits, rehash=True)) == "3"
    said = capsys.readouterr().out
    assert "Cannot be judged" in said and named in said and "Differs" not in said


def test_the_place_of_cutest_does_not_show_in_the_paths(finished, scratch, monkeypatch):
    (sif := scratch / "BEALE.SIF").write_text("NAME BEALE")
    entry, study = archiving._finished(finished / "results/tiny")
    entry["sources"][str(sif)] = ""
    beale = CutestProblem("BEALE", {"cutest": "BEALE", "params": {}}, "", None, None)
    study = replace(study, problems=[*study.problems, beale])
    monkeypatch.setattr(archiving, "_finished", lambda folder: (entry, study))
    monkeypatch.setattr(archiving, "_check_sources", lambda *arguments: None)
    manifest = archiving.archive_study(finished / "results/tiny", scratch / "mine.zip")
    assert manifest.root == "." and "stars-inputs/cutest/BEALE.SIF" in manifest.sha256
