"""What users have stored with release 1.2: a finished study's folder, and its archive."""

import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT, Workflow

import stars
from stars.cli import main

DATA = ROOT / "tests/data/release_1.2"


@pytest.fixture
def folder(scratch):
    with zipfile.ZipFile(DATA / "archive.zip") as archive:
        archive.extractall(folder := scratch / "study")
    shutil.copy(next(DATA.glob("study-*.json")), folder / "results/mine/.work")
    return folder


def test_its_folder_and_archive_open_and_say_what_they_lack(folder):
    written = pd.read_csv(folder / "results/mine/profiles.csv")
    for source in (folder / "results/mine", DATA / "archive.zip"):
        study = stars.load_study(source)
        pd.testing.assert_frame_equal(study.data_profile(), written)
        assert len(study.runs) == 12 and study.runs.incumbent.isna().all()
        with pytest.raises(stars.StarsError, match="without a history of the incumbent"):
            study.data_profile(progress="incumbent")
    assert stars.load_runs(folder / "results/runs").incumbent.isna().all()
    main(["archive", str(folder / "results/mine"), "again.zip"])
    assert len(stars.load_study("again.zip").runs) == 12


@pytest.mark.stored_stream
def test_its_archive_verifies(scratch, capsys):
    main(["verify", str(DATA / "archive.zip")])
    said = capsys.readouterr().out
    assert "stars-dfo 1.2.0" in said and "Walk: 6 of" in said and "Nothing differs" in said


@pytest.mark.slow
@pytest.mark.stored_stream
def test_its_folder_goes_on_with_its_own_rules_and_its_stored_rows(folder, python):
    before = stars.load_study(folder / "results/mine").runs
    shutil.copy(folder / "results/mine/returned.json.gz", folder / "old.json.gz")
    with (folder / "mine.yaml").open("a") as file:
        file.write('stored: old.json.gz\npeers: [{name: Old, python: "mine.py:walk"}]\n')
    Workflow(folder, python).run("--configfile", "mine.yaml", study="mine")
    after = stars.load_study(folder / "results/mine").runs
    assert list(after.query("not peer").f_final) == pytest.approx(list(before.f_final))
    assert (
        "Old were stored without a history of the"
        in Path(folder, "results/mine/report.html").read_text()
    )
