"""`stars archive` and `stars verify`, on a study with code and data of the user's own."""

import hashlib
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from conftest import TINY, Workflow

import stars
from stars.cli import init, main
from stars.pipeline import recheck
from stars.pipeline.archive import MANIFEST

FILES = {
    "code/mine.py": """
from pathlib import Path
from helper import STEP
from stars.problems import Problem

def bowl():
    centre = float((Path(__file__).parent / "centre.txt").read_text())
    return Problem("bowl", [0.0, 0.0], f=lambda x: ((x - centre) ** 2).sum(), minimum=0)

def solve(fun, x0, *, rng, report):
    x, best = x0, fun(x0)
    while True:
        if (value := fun(trial := x + STEP * rng.normal(size=2))) < best:
            report(x := trial)
            best = value
""",
    "code/helper.py": "STEP = 0.5\n",
    "code/centre.txt": "1.5",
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
    manifest = json.loads(members[MANIFEST])
    for name, change in changes.items():
        members[name] = change and change(members.get(name))
        if rehash:
            manifest["sha256"][name] = hashlib.sha256(members[name]).hexdigest()
            members[MANIFEST] = json.dumps(manifest).encode()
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


# One test, since the study takes most of the time.
def test_an_archive_verifies_until_it_is_altered(scratch, python, capsys, monkeypatch):
    init(author := scratch / "author")
    for name, text in FILES.items():
        (author / name).parent.mkdir(exist_ok=True)
        (author / name).write_text(text)
    workflow = Workflow(author, python)
    workflow.run(**CONFIG)
    assert (author / "results/tiny/figures/main.pdf").is_file()
    main(["archive", str(author / "results/tiny"), str(source := scratch / "mine.zip")])
    runs = stars.load_study(author / "results/tiny").runs
    assert stars.load_study(source).runs.f_final.equals(runs.f_final)

    (author / "code/centre.txt").write_text("2")
    assert "centre.txt has changed" in refusal("archive", author / "results/tiny", "other.zip")
    author.rename(scratch / "gone")
    (scratch / "reader").mkdir()
    monkeypatch.chdir(scratch / "reader")
    capsys.readouterr()
    main(["verify", str(source)])
    said = capsys.readouterr().out
    assert said.startswith("This will run the code") and "statistically" not in said
    assert "Mine: 4 of its 4 runs" in said and "Nothing differs" in said
    assert [path.name[:13] for path in Path().iterdir()] == ["stars-verify-"]

    run_file, table = runs.query("peer").file.iloc[0], "results/tiny/tables/main.tex"
    for name, change in [
        (run_file, with_other_progress),
        ("code/helper.py", None),
        ("code/added.py", lambda _: b"pass"),
        (MANIFEST, lambda content: content[:-9]),
    ]:
        assert name in refusal("verify", altered(source, {name: change}))
    outside = altered(source, {"../../outside": lambda _: b"x"}, rehash=True)
    assert "outside its folder" in refusal("verify", outside) and not Path("outside").exists()
    Path("cut.zip").write_bytes(source.read_bytes()[:-100])
    assert "cut.zip is damaged" in refusal("verify", "cut.zip")

    # With checksums to match, the tables and the runs themselves give it away.
    forged = {
        table: lambda content: content.replace(b"mathbf", b"mathit"),
        run_file: with_other_progress,
    }
    assert refusal("verify", altered(source, forged, rehash=True)) == "1"
    differing = capsys.readouterr().out.partition("Differs:")[2]
    assert "tables/main.tex" in differing and run_file in differing

    monkeypatch.setattr("stars.experiment.machine.arithmetic", lambda: "another processor")
    rounded = {run_file: lambda content: with_other_progress(content, "x")}
    main(["verify", altered(source, rounded, rehash=True)])
    assert "statistically:\n  Mine: 3 of 4 runs repeat exactly" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("shifts", "verdict"),
    [
        (np.linspace(-1, 1.1, 40), recheck.STATISTICAL),
        (np.linspace(0, 2.1, 40), recheck.DIFFERS),
        ([1e-6], recheck.STATISTICAL),
        ([0.3], recheck.UNDECIDED),
        ([3.9, 4.5, 5.1], recheck.UNDECIDED),
        ([-4, 4, -3, 3, 0, 0], recheck.UNDECIDED),
    ],
)
@pytest.mark.parametrize("measure", range(3))
def test_runs_from_another_machine_agree_only_on_evidence(shifts, verdict, measure):
    pairs = [recheck._Pair(False, tuple(shift * np.eye(3)[measure])) for shift in shifts]
    assert recheck._judged("V", pairs, 40, 1).verdict == verdict
    of_another_release = recheck._judged("V", pairs, 40, 1, "install stars 1.2.0")
    assert ("install stars 1.2.0" in of_another_release.text) == (verdict != recheck.STATISTICAL)
