"""Scoring by the returned point, stored results and best known values."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from scipy import stats

import stars
from stars._yaml import read_yaml
from stars.harness import noise
from stars.pipeline import jobs
from stars.pipeline.config import resolve_study
from stars.pipeline.packing import pack
from stars.pipeline.refresh import refresh
from stars.problems import catalog, functions, simopt
from stars.report.figures import returned_figure
from stars.report.findings import _peer_sentences
from stars.report.page import returned_section
from stars.runs import runner
from stars.study.best_known import read_best_known
from stars.study.stored_results import load_stored, save_stored

SOLVERS = """
def stay(fun, x0, *, at):
    return [at]

def by_budget(fun, x0, *, budget):
    return [1 / budget]

def if_quiet(fun, x0, *, quiet):
    return [0.0 if (fun(x0) == fun(x0)) == quiet else 1.0]

def draw(fun, x0, *, rng):
    return [rng.uniform(0, 1)]

def crash(fun, x0):
    fun([0.0])
    raise KeyError("lost")

def overspend(fun, x0):
    while True:
        fun(x0)

def mute(fun, x0):
    fun(x0)

def pair(fun, x0):
    return x0, fun(x0)

def seeded_stay(fun, x0, *, at, seeded):
    return [at]
"""
PROBLEMS = """
import numpy as np
from stars.problems import Problem

def bowl(scale=1):
    return Problem(f"bowl {scale}", [1.0], f=lambda x: scale * x[0] ** 2)

def shop():
    def profit(x, seed):
        return 10 - 10 * x[0] ** 2 + np.random.default_rng(seed).normal()
    return Problem("shop", [1.0], simulate=profit, maximize=True)
"""
BEST = "problem,n,f0,value,source\nbowl 1,1,1,0,a formula\nbowl 2,1,2,0,a formula\n"
SHOP = {"python": "problems.py:shop", "evaluations": 5}


def solver(name, function, **options):
    return {"name": name, "python": f"solvers.py:{function}", **options}


def bowl(scale, **keys):
    return {"python": "problems.py:bowl", "params": {"scale": scale}, **keys}


CONFIG = {
    "study": "s",
    "problems": [bowl(1), bowl(2, held_out=True)],
    "noise": ["additive"],
    "distributions": ["normal"],
    "sigma": [0, 1],
    "seeds": 3,
    "budget": [5, 50],
    "tolerances": [1e-3],
    "best_known": "best.csv",
    "variants": [solver("Mine", "by_budget")],
    "peers": [
        solver("Quiet", "if_quiet", quiet=True),
        solver("Loud", "if_quiet", quiet=False, seeds_at={50: 1}),
    ],
}


@pytest.fixture
def folder(scratch):
    for name, text in {"solvers.py": SOLVERS, "problems.py": PROBLEMS, "best.csv": BEST}.items():
        (scratch / name).write_text(text)
    return scratch


def run(**changes):
    study = resolve_study(CONFIG | changes)
    runner.compute([group for group in study.distinct_groups if not group.path.exists()])
    jobs.collect(study)
    jobs.tables(study)
    return study


def table(name, *index):
    found = pd.read_csv(f"results/s/tables/{name}.csv", dtype={"budget": str})
    return found.set_index(list(index)).sort_index()


@pytest.fixture
def stored(folder):
    run()
    shutil.copy("results/s/returned.json.gz", "kept.json.gz")
    return {"stored": "kept.json.gz"}


@pytest.mark.slow
def test_scores_are_those_of_the_returned_point_at_each_budget(folder):
    run()
    scores = table("scores", "part", "variant", "budget")
    mine = scores.loc["all", "Mine"]
    # It returns 1/10 and 1/100, where f is 1e-2 and 1e-4 of f(x0).
    assert mine["percent_solved_0.001"].tolist() == [0, 100]
    assert mine.digits.tolist() == pytest.approx([2, 4])
    assert scores.loc["held out", "Loud"].seeds.tolist() == [3, 1]
    assert scores.loc["all", "Quiet", "5"][["percent_solved_0.001", "digits"]].tolist() == [50, 5]
    assert scores.loc["all", "(best peer for each noise)", "5"]["percent_solved_0.001"] == 100


@pytest.mark.slow
def test_the_held_out_part_is_scored_apart_and_can_be_left_out(folder):
    Path("best.csv").write_text(BEST.replace("2,0,a", "2,-2,a"))
    run()
    solved = table("scores", "variant", "budget", "part").loc["Mine", "50"]["percent_solved_0.001"]
    assert solved.to_dict() == {"all": 50, "held out": 0, "tuning": 100}
    assert [one.label for one in resolve_study(CONFIG | {"part": "tuning"}).problems] == ["bowl 1"]


@pytest.mark.slow
def test_a_worse_answer_and_a_failed_run_gain_nothing(folder, capsys):
    run(variants=[solver("Up", "stay", at=2), solver("Same", "stay", at=1), solver("X", "crash")])
    scores = table("scores", "part", "budget", "variant").loc["all", "5"].loc[["Up", "Same", "X"]]
    assert scores.percent_worse.tolist() == [100, 0, 0] and scores.failed.tolist() == [0, 0, 12]
    assert not scores.digits.any() and not scores["percent_solved_0.001"].any()
    assert "X failed in 24 of 24 runs" in capsys.readouterr().out


@pytest.mark.slow
def test_without_a_best_known_value_no_progress_solves_nothing(folder, capsys):
    run(variants=[solver("Same", "stay", at=1)], peers=[], best_known=None)
    assert not table("scores", "part")["percent_solved_0.001"].any()
    assert table("scores", "part").digits.isna().all()
    assert "For 2 of 2 problems f* is only the best value" in capsys.readouterr().out


@pytest.mark.slow
def test_beating_a_best_known_value_changes_no_other_score(folder, capsys):
    Path("best.csv").write_text(BEST.replace("1,1,0,", "1,1,0.25,"))
    half = solver("Half", "stay", at=0.5)
    run(variants=[half, solver("Zero", "stay", at=0)], peers=[], problems=[bowl(1)])
    assert (table("scores", "variant")["percent_solved_0.001"] == 100).all()
    assert table("problems", "problem").loc["bowl 1"][["f_star", "beaten_by"]].tolist() == [
        0.25,
        "Zero",
    ]
    assert "beat the best known value on bowl 1 (by Zero)" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BEST.replace("1,1,0", "1,3,0"), r"bowl 1 had f\(x0\) = 3 and now has 1"),
        (BEST + "bowl 1,1,1,0,again\n", "line 4: bowl 1 at n = 1 is listed twice"),
        (BEST + "other,1,1,0,5,comma\n", "line 4: expected 5 cells"),
        (BEST + "other,1,1,nan,none\n", "line 4: .* finite numbers"),
        (BEST.replace("f0", "start"), "must start with the columns"),
        ("", "must start with the columns"),
    ],
)
def test_bad_best_known_values_are_refused(folder, text, message):
    Path("best.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        run(peers=[], seeds=1)


@pytest.mark.parametrize(("delimiter", "encoding"), [(";", "utf-8-sig"), ("\t", "utf-16")])
def test_best_known_values_are_read_as_spreadsheets_save_them(tmp_path, delimiter, encoding):
    (path := tmp_path / "best.csv").write_text(
        BEST.replace(",", delimiter), encoding, newline="\r\n"
    )
    assert read_best_known(path)["bowl 2", 1] == (2, 0, "a formula")


@pytest.mark.slow
def test_a_simulator_is_reported_in_its_own_sign_with_standard_errors(folder):
    study = run(
        problems=[SHOP],
        post_replications=30,
        margin=0.5,
        variants=[solver("Near", "stay", at=0.2), solver("Random", "draw")],
        peers=[solver("Plain", "stay", at=0.5), solver("CRN", "seeded_stay", at=0, seeded=True)],
    )
    assert len(study.groups) == 4  # neither the noises nor the budgets multiply its runs
    shocks = [np.random.default_rng(2**31 + k).normal() for k in range(30)]
    values = table("values", "variant")
    near = values.loc["Near"]
    assert [near.start, near["mean"]] == pytest.approx(np.mean(shocks) + np.array([0, 9.6]))
    assert near.stderr_replications == pytest.approx(stats.sem(shocks))
    assert near.percent_of_best_gain == pytest.approx(96)
    runs = pd.read_csv("results/s/runs.csv").query("variant == 'Random'")
    assert values.loc["Random", "mean"] == pytest.approx(runs.f_final.mean())
    assert values.loc["Random", "stderr_seeds"] == pytest.approx(stats.sem(runs.f_final))
    assert table("standing", "variant").loc["Near"].tolist() == ["all", 1, 1, 1, 1]

    run(
        problems=[SHOP],
        margin=0.5,
        variants=[solver("Far", "stay", at=0.3)],
        peers=[solver("P", "stay", at=0)],
    )
    assert table("standing", "variant").loc["Far"].tolist() == ["all", 1, 0, 0, 0]


@pytest.mark.slow
def test_stored_rows_give_the_same_scores_without_running_the_peers(stored):
    before = table("scores", "part", "variant", "budget")
    shutil.rmtree("results")
    study = run(**stored)
    after = table("scores", "part", "variant", "budget")
    assert {group.variant.name for group in study.groups} == {"Mine"}
    pd.testing.assert_frame_equal(before.drop(columns="rows"), after.drop(columns="rows"))
    assert set(after.loc["all", "Quiet"].rows) == {"stored"}
    assert set(after.loc["all", "Mine"].rows) == {"computed"}
    assert len(resolve_study(CONFIG | stored | {"recompute": "loud"}).variants) == 2


def test_a_new_peer_beside_stored_ones_is_computed(stored):
    study = run(**stored, peers=[*CONFIG["peers"], solver("New", "stay", at=0.5)])
    assert {group.variant.name for group in study.groups} == {"Mine", "New"}
    runs = pd.read_csv("results/s/runs.csv")
    assert set(runs.variant[runs.stored]) == {"Quiet", "Loud"}
    assert set(runs.f_final[runs.variant == "New"]) == {0.25, 0.5}


@pytest.mark.slow
def test_only_the_rows_of_a_new_problem_are_computed(stored, capsys):
    problems = [*CONFIG["problems"], SHOP]
    study = run(**stored, problems=problems)
    assert {c.problem.label for c in study.groups if c.variant.peer} == {"shop"}
    assert "only on problems without stored results: Quiet; Loud." in capsys.readouterr().out
    runs, mixed = pd.read_csv("results/s/runs.csv"), table("scores", "part", "variant", "budget")
    assert runs.stored.equals((runs.variant != "Mine") & (runs.problem != "shop"))
    run(problems=problems)
    whole = table("scores", "part", "variant", "budget")
    pd.testing.assert_frame_equal(mixed.drop(columns="rows"), whole.drop(columns="rows"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["s", "paper"])
def test_runs_without_an_answer_are_counted_as_cut_off(folder, capsys, name):
    variants = [solver("Over", "overspend"), solver("Mute", "mute"), solver("Fine", "draw")]
    run(study=name, variants=variants, peers=[], budget=5, sigma=1)
    said, runs = capsys.readouterr().out, pd.read_csv(f"results/{name}/runs.csv")
    assert "6 runs of Over were cut off" in said and "6 runs of Mute were cut off" in said
    assert "of Fine were" not in said and runs.cut_off.equals(runs.variant != "Fine")


@pytest.mark.slow
def test_a_solver_that_returns_its_value_too_is_told_what_to_return(folder):
    run(variants=[solver("Pair", "pair")], peers=[], seeds=1)
    [failure] = set(table("failures", "variant").failure)
    assert "returned a tuple of length 2. Return only the point" in failure


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 4])
def test_the_labels_of_the_simulators_figure_fit(folder, count):
    Path("problems.py").write_text(PROBLEMS.replace("def shop()", "def shop(k)"))
    problems = [
        {"python": "problems.py:shop", "params": {"k": k}, "label": f"Depth {k}5, 1000 shots"}
        for k in range(count)
    ]
    study = run(problems=problems, peers=[], budget=[50, 500], post_replications=2, seeds=1)
    figure = returned_figure(stars.load_study(study.folder))
    figure.draw_without_rendering()
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) >= 0


def test_each_lost_setting_is_named():
    lost = {"part": "tuning", "variant": "V", "problem": "shop", "verdict": "behind"}
    sentence, _ = _peer_sentences([lost | {"budget": "5"}, lost | {"budget": "50"}])
    assert sentence.endswith("2 (shop at 5(n + 1) evaluations; shop at 50(n + 1) evaluations).")


@pytest.mark.slow
def test_findings_say_what_they_cover(folder, capsys):
    study = run(part="tuning", budget=5)
    said = capsys.readouterr().out
    assert "the two highest of 3 fractions solved on the tuning problems" in said
    assert "In place 3 is Mine" in said
    assert returned_section(stars.load_study(study.folder))["blocks"][0].note.startswith(
        "Tuning problems"
    )


@pytest.mark.slow
def test_stored_rows_serve_a_part_of_the_grid_and_outlive_a_refactoring(stored):
    Path("problems.py").write_text(PROBLEMS.replace("x[0] ** 2)", "np.square(x).sum())"))
    run(**stored, seeds=1, budget=5, sigma=1, part="held_out")
    runs = pd.read_csv("results/s/runs.csv")
    assert runs[["variant", "stored", "f_final"]].values.tolist()[1:] == [
        ["Quiet", True, 2],
        ["Loud", True, 0],
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": 7}, "no results of Quiet on bowl 1, .* budget 7"),
        ({"sigma": 2}, "no results of Quiet on bowl 1, .* sigma 2"),
        ({"seeds": [9]}, "with these seeds"),
        ({"problems": [bowl(1, evaluations=9)]}, "evaluations = None, not 9"),
        ({"peers": [solver("Quiet", "if_quiet", quiet=2)]}, "Quiet ran with"),
        ({"stored": "best.csv"}, "is no returned.json.gz"),
        ({"stored": "absent"}, "recompute=all"),
        ({"recompute": "Quite"}, "Did you mean 'Quiet'"),
    ],
)
def test_stored_rows_of_other_settings_are_refused_before_any_run(stored, changes, message):
    with pytest.raises(ValueError, match=message):
        resolve_study(CONFIG | stored | changes)


@pytest.mark.slow
def test_stored_rows_are_refused_once_a_problem_or_a_noise_behaves_otherwise(stored, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(noise, "draw_terms", lambda instance, rng, out: out.fill(instance.sigma))
        with pytest.raises(ValueError, match="sigma 1 has changed"):
            run(**stored)
    Path("problems.py").write_text(PROBLEMS.replace("x[0] ** 2)", "x[0] ** 4)"))  # f(x0) stays
    with pytest.raises(ValueError, match="the problem bowl 1 has changed"):
        run(**stored)


def test_a_later_format_is_named(tmp_path):
    (path := tmp_path / "rows").write_bytes(gzip.compress(b'{"format": 99}'))
    with pytest.raises(ValueError, match="later release"):
        load_stored(path)


@pytest.mark.slow
def test_refreshing_the_reference_loses_no_stored_run(folder, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # it is slow

    def finish(study):
        for job in (
            jobs.figures,
            jobs.convergence,
            jobs.problem_table,
            jobs.provenance,
            jobs.html_report,
        ):
            job(study)

    with pytest.raises(ValueError, match="no finished study"):
        refresh("s")
    finish(run(variants=[solver("<b>$x$", "by_budget")]))
    assert "&lt;b&gt;$x$" in (page := Path("results/s/report.html").read_text())
    assert "<b>$" not in page and "Held-out problems" in page
    assert Path("results/reference/s/figures/returned.png") in refresh("s")
    kept = load_stored(reference := Path("results/reference/s/returned.json.gz"))
    assert {one.variant for one in kept.answers if one.history} == {"Quiet", "Loud"}
    kept.variants["Old"] = {"entry": {}, "versions": {}, "retired": True}
    kept.answers.append(kept.answers[0]._replace(variant="Old"))
    save_stored(reference, kept)
    refresh("s")

    run(stored="results/reference/s", variants=[solver("<b>$x$", "by_budget")], budget=[5], sigma=0)
    with pytest.raises(ValueError, match=r"lacks 46 runs .* Loud, Quiet"):
        refresh("s")
    assert len(load_stored(reference).answers) == 65


@pytest.mark.parametrize("job_seconds", [0, 0.5, 1e6])
def test_a_grid_with_gaps_is_packed_whole(folder, job_seconds):
    noises = [{"type": "additive", "sigma": 0}, {"type": "multiplicative", "sigma": [1, 2]}]
    study = resolve_study(CONFIG | {"noise": noises, "problems": [bowl(1), bowl(2)]})
    packing = pack(study, job_seconds, 1)
    inside = set(zip(*packing.inside.values(), strict=True)) or {()}
    for job in packing.jobs.values():
        assert {tuple(c.wildcards[axis] for axis in packing.inside) for c in job.groups} == inside
    assert sum(len(job.groups) for job in packing.jobs.values()) == len(study.groups) == 36
    assert job_seconds < 1 or len(packing.jobs) == 1


@pytest.mark.parametrize("name", ["small", "rough", "simulators", "qaoa", "peers"])
def test_every_third_name_is_held_out(name):
    sources = [catalog.names(), functions.FUNCTIONS, simopt.PROBLEMS, ["0", "1", "2"]]
    third = {one for names in sources for one in sorted(names, key=str.lower)[2::3]}
    entries = read_yaml(ROOT / f"workflow/studies/{name}.yaml")["problems"]
    names = [one.get("name") or one.get("simopt") or str(one["qaoa"]["graph"]) for one in entries]
    assert [one.get("held_out", False) for one in entries] == [one in third for one in names]
    assert sum(one in third for one in names) == len(names) // 3
