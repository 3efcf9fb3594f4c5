"""The real Snakemake on tiny studies: outputs, reproducibility and partial reruns."""

import html
import json
import re
import shutil

import pandas as pd
import pytest
from conftest import TINY

import stars

pytestmark = pytest.mark.slow

G2, ADAPTIVE = TINY["variants"]
AWKWARD = '_a & $b^$ 5%, c/d <i>"{x}"</i> \\ | `ls`; #'
# A variant's files in the tiny study: two problems, two noise types.
FILES = 4


def settings_of(files):
    return [stars.load_runs(path).settings[0] for path in files]


def test_a_whole_study_with_awkward_labels(workflow):
    problems = [*TINY["problems"], {"name": "rosenbr", "n": 8, "label": AWKWARD}]
    variants = [G2 | {"name": AWKWARD}, ADAPTIVE]
    workflow.run(variants=variants, problems=problems, sigma=[0, 1e-3], budget=20)

    runs, profiles = workflow.table(), workflow.table("profiles.csv")
    assert " ".join(runs.columns[:11]) == (
        "problem n noise distribution sigma seed variant evaluations f0 f_best f_final"
    )
    assert " ".join(profiles.columns) == "noise sigma tau variant budget solved low high"
    assert len(runs) == 3 * 2 * 2 * 2 * 2 and set(runs.variant) == {AWKWARD, "STARS"}
    assert (runs.evaluations <= 20 * (runs.n + 1)).all() and (runs.f_best <= runs.f_final).all()
    assert ((profiles.low <= profiles.solved) & (profiles.solved <= profiles.high)).all()
    f_star = runs.groupby(["problem", "noise", "sigma", "seed"]).f_best.transform("min")
    solved = runs.f_best <= f_star + 0.01 * (runs.f0 - f_star)
    keys = ["noise", "sigma", "variant"]
    expected = runs.assign(solved=solved).groupby(keys).solved.mean()
    assert profiles[profiles.budget == 20].set_index(keys).solved.to_dict() == expected.to_dict()
    assert workflow.table("tables/table1.csv").f0[0] == 2020

    assert (workflow.results / "figure1.pdf").read_bytes().startswith(b"%PDF")
    assert not (workflow.results / "tables/claims.csv").exists()
    page = (workflow.results / "report.html").read_text()
    assert "<i>" not in page and AWKWARD in html.unescape(page)
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    provenance = json.loads((workflow.results / "provenance.json").read_text())
    assert provenance["config"]["seeds"] == [0, 1] and provenance["versions"]["numpy"]

    stored = stars.load_runs(workflow.folder / runs.file[0])
    assert stored.f_best[0] == pytest.approx(runs.f_best[0]) and stored.file[0].endswith(
        runs.file[0]
    )

    assert "Nothing to be done" in workflow.run(cold=True)
    workflow.run("--report", "snakemake.html")
    assert (workflow.folder / "snakemake.html").stat().st_size > 100_000


def test_a_run_depends_on_nothing_but_itself(workflow):
    workflow.collect(budget=20)
    packed = workflow.table()
    shutil.rmtree(workflow.folder / "results")
    changes = {"seeds": [1], "noise": "multiplicative", "variants": [ADAPTIVE, G2]}
    written = workflow.collect(cores=1, seeds_per_file=1, job_seconds=0, **changes)
    alone = workflow.table()
    assert len(written) == len(alone) == len(list(workflow.results.glob("logs/run/*/*.log"))) == 4
    assert len(alone.drop(columns="file").merge(packed)) == 4


def test_only_new_runs_are_computed(workflow):
    assert len(workflow.collect(seeds_per_file=2)) == 2 * FILES

    g3 = G2 | {"name": "G3", "subspace_dim": 3}
    new = settings_of(workflow.collect(variants=[g3, G2, ADAPTIVE]))
    assert [one["solver"]["options"]["subspace_dim"] for one in new] == [3] * FILES

    new = settings_of(workflow.collect(problems=[{"name": "CUBE", "n": 4}, *TINY["problems"]]))
    assert [one["problem"]["builtin"] for one in new] == ["CUBE"] * 6

    assert [one["sigma"] for one in settings_of(workflow.collect(sigma=[0.1, 1e-3]))] == [0.1] * 18
    assert [one["seeds"] for one in settings_of(workflow.collect(seeds=3))] == [[2]] * 36
    assert len(workflow.table()) == 3 * 3 * 2 * 2 * 3


def test_changing_an_option_and_changing_it_back(workflow):
    workflow.collect(budget=10)
    original = (workflow.results / "runs.csv").read_bytes()
    new = settings_of(workflow.collect(variants=[G2 | {"gamma": 3}, ADAPTIVE]))
    assert [one["solver"]["options"]["gamma"] for one in new] == [3] * FILES
    assert (workflow.results / "runs.csv").read_bytes() != original
    assert not workflow.collect(variants=[G2, ADAPTIVE])
    assert (workflow.results / "runs.csv").read_bytes() == original

    shutil.rmtree(workflow.folder / ".snakemake")
    assert not workflow.collect(variants=[G2 | {"gamma": 3}, ADAPTIVE])
    assert (workflow.results / "runs.csv").read_bytes() != original


def test_tables_and_figures_follow_without_any_run(workflow):
    workflow.run(problems=TINY["problems"][:1], noise="additive", budget=20)
    (notes := workflow.results / "figures/notes.txt").write_text("mine")
    runs = workflow.stamps()
    for changes, names, taus in [
        ({"variants": [ADAPTIVE, G2 | {"name": "new"}]}, ["STARS", "new"], [0.01]),
        ({"variants": [G2], "tolerances": [1e-9]}, ["G2"], [1e-9]),
    ]:
        shutil.rmtree(workflow.folder / ".snakemake")
        before = workflow.stamps("tiny/**/*.p??")
        workflow.run(**changes)
        assert workflow.stamps() == runs
        assert workflow.written_since(before, "tiny/**/*.p??") == set(
            workflow.stamps("tiny/**/*.p??")
        )
        results = workflow.table("tables/results.csv")
        assert (list(results.variant.unique()), list(results.tau.unique())) == (names, taus)
    # Alone, a variant sets f* itself.
    assert (results.solved_at_20 == 1).all()
    assert not list(workflow.results.glob("figures/*tau0.01*")) and notes.read_text() == "mine"


def test_a_new_tolerance_keeps_the_figures_without_it_unless_runs_change(workflow):
    def rewritten(*arguments, **changes):
        """A hard link keeps a replaced file's inode from being used again."""
        names = ["figures/problems/01_ROSENBR.png", "figure1.pdf", "tables/table1.csv"]
        names += ["figures/returned.png"]
        held = [workflow.folder / f"held {index}" for index in range(len(names))]
        for name, link in zip(names, held, strict=True):
            link.unlink(missing_ok=True)
            link.hardlink_to(workflow.results / name)
        workflow.run(*arguments, **changes)
        return [
            not link.samefile(workflow.results / n) for n, link in zip(names, held, strict=True)
        ]

    workflow.run(problems=TINY["problems"][:1], noise="additive", variants=[G2], budget=20)
    assert rewritten(tolerances=[1e-2, 0.5]) == [False, False, False, True]
    assert (workflow.results / "figures/data_profiles_tau0.5_sigma0.001.png").is_file()
    assert rewritten("-R", "convergence") == [True, False, False, False]
    assert rewritten(tolerances=[0.5]) == [False, True, False, True]
    next(iter(workflow.stamps())).unlink()
    assert rewritten(tolerances=[0.5, 0.7]) == [True, True, False, True]


def test_windows_files_and_command_line_strings_give_the_same_runs(workflow):
    workflow.collect()
    original = workflow.table()
    text = (
        "Sigma: 1e-3\r\nnoise: [ADDITIVE, Multiplicative]\r\nproblems: [{name: rosenbr, n: 6}]\r\n"
    )
    (workflow.folder / "other.yaml").write_bytes(text.encode("utf-8-sig"))
    variants = "variants=[{name: G2, algorithm: Paper, subspace_dim: 2, samples: 3, eta1: 1e-2}]"
    overrides = ("--config", variants, "budget=4e0", "study=tiny")
    assert not workflow.collect("--configfile", "other.yaml", *overrides)
    expected = original[(original.variant == "G2") & (original.problem == "ROSENBR")]
    pd.testing.assert_frame_equal(workflow.table(), expected.reset_index(drop=True))


def test_a_study_is_compared_with_the_committed_profiles(workflow):
    workflow.collect(budget=10)
    reference = workflow.table("profiles.csv")
    reference.loc[reference.variant == "G2", ["solved", "low", "high"]] = 1.0
    (workflow.folder / "results/reference/tiny").mkdir(parents=True)
    reference.to_csv(workflow.folder / "results/reference/tiny/profiles.csv", index=False)
    assert "2 of 4 profiles are identical" in workflow.run("results/tiny/tables/reference.csv")
    agreement = workflow.table("tables/reference.csv").set_index("variant").agreement
    assert agreement.to_dict() == {"G2": "different", "STARS": "identical"}
