"""`stars.load_study`: the table of runs, profiles, comparisons, and chosen figures and tables."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, TINY
from matplotlib.figure import Figure
from scipy import stats
from study_helpers import made_up, run_study

import stars
from stars.analysis import comparisons
from stars.pipeline import jobs
from stars.pipeline.config import resolve_study
from stars.report.figure_kinds import chosen_figure
from stars.report.findings import caveats
from stars.report.table_kinds import chosen_table
from stars.report.tables import write_run_tables
from stars.study.settings import settings

pytestmark = pytest.mark.usefixtures("scratch")

SWEEP = {"name": "p{subspace_dim} N{samples}", "algorithm": "paper"}
SWEEP["sweep"] = {"subspace_dim": [1, 2, 5], "samples": [1, 3]}
PEER = {"name": "L-BFGS", "peer": "l-bfgs"}
# Six problems whose minimum is 0.
SIX = TINY | {"problems": [{"name": "ROSENBR", "sweep": {"n": [5, 6, 7, 8, 9, 10]}}]}

FAMILIES = ["ROSENBR", "sphere", "cigar", "quartic", "CUBE", "BROYDN3D"]
SIX_FUNCTIONS = [{"name": name, "n": n} for n, name in enumerate(FAMILIES, start=5)]


def with_digits(digits, **config):
    def outcome(run):
        f = 10.0 ** -digits(run)
        return 1, {run.n: f}, f

    return made_up(resolve_study(SIX | config), outcome)


@pytest.mark.slow
def test_the_table_has_every_axis_and_option_and_gives_the_workflows_profiles():
    results = run_study(TINY | {"variants": [SWEEP], "budget": [5, 20], "transforms": "rotated"})
    runs = results.runs
    assert len(runs) == 2 * 6 * 2 * 2 * 2 and set(runs["transform"]) == {"rotated"}
    run = runs.query("variant == 'p5 N3' and problem == 'ARGLALE' and budget == 20").iloc[0]
    assert (run.subspace_dim, run.samples, run.sketch, run.f_star) == (5, 3, "gaussian", 5)
    assert run.digits == pytest.approx(np.log10((25 - 5) / (run.f_final - 5)))
    assert (run.best[0], run.best[-1], run.reached_at[0]) == (25, run.f_best, 0)
    written = pd.read_csv("results/tiny/profiles.csv")
    pd.testing.assert_frame_equal(results.data_profile(tau=0.01), written)
    assert set(written.run_budget) == {5, 20}
    assert len(stars.load_runs("results")) == len(runs)


def test_what_is_no_finished_study_is_named():
    with pytest.raises(stars.StarsError, match=r"no finished study in .*absent"):
        stars.load_study("absent")


@pytest.mark.slow
def test_variants_that_tie_get_the_same_digits_and_none_without_a_minimum():
    ends = {"G2": 9.0, "STARS": 9.001}
    config = {"problems": [{"name": "ROSENBR", "n": 10}, {"name": "BDQRTIC", "n": 7}]}
    runs = made_up(resolve_study(TINY | config), lambda run: (3636, {}, ends[run.variant])).runs
    assert set(runs.digits[runs.problem == "ROSENBR"].round(1)) == {2.6}
    assert runs.digits[runs.problem == "BDQRTIC"].isna().all()


@pytest.mark.slow
def test_a_stored_peer_has_the_profile_of_its_runs_whoever_else_ran():
    config = TINY | {"variants": TINY["variants"][:1], "peers": [PEER], "budget": 20}
    computed = run_study(config)
    jobs.tables(computed.study)
    shutil.copy("results/tiny/returned.json.gz", "kept.json.gz")
    others = {"variants": [SWEEP], "peers": [PEER | {"name": "Renamed"}], "stored": "kept.json.gz"}
    stored = run_study(config | others)
    before, after = computed.runs.query("peer"), stored.runs.query("peer")
    assert after.stored.all() and all(map(np.array_equal, before.best, after.best))
    assert all(map(np.array_equal, before.reached_at, after.reached_at))
    profile = stored.data_profile(variants="Renamed").drop(columns="variant")
    assert profile.solved.max() > 0
    assert profile.equals(computed.data_profile(variants="L-BFGS").drop(columns="variant"))


@pytest.mark.stored_stream
def test_rows_without_a_history_load_and_say_what_they_lack():
    old = ROOT / "tests/data/format_2/init"
    config = {"problems": [{"name": "ROSENBR", "n": 3}], "noise": "additive", "budget": 20}
    config |= {"peers": [PEER | {"first_step": 0.3}], "stored": str(old / "rows")}
    results = run_study(TINY | config | {"variants": TINY["variants"][:1]})
    assert results.runs.query("stored").digits.notna().sum() == 2
    with pytest.warns(UserWarning, match="L-BFGS were stored without a history"):
        assert set(results.data_profile().variant) == {"G2"}
    with pytest.raises(stars.StarsError, match="L-BFGS were stored without a history"):
        results.performance_profile()
    assert any(text.startswith("Stored without a history: L-BFGS.") for text in caveats(results))
    with pytest.raises(stars.StarsError, match="without a history"):
        results.data_profile(variants="L-BFGS")
    assert "NOMAD" in set(stars.load_study(ROOT / "results/reference/integers").runs.variant)


@pytest.mark.parametrize(
    ("config", "curves"),
    [
        ({"distributions": ["normal", "uniform"]}, [("normal", "uniform")]),
        ({"distributions": ["normal", "uniform"], "pool": []}, [("normal",), ("uniform",)]),
        ({"distributions": ["frozen", "student-t"]}, [("frozen",), ("student-t",)]),
    ],
)
def test_only_the_distributions_under_pool_share_a_curve(config, curves):
    study = resolve_study(TINY | {"noise": "additive"} | config)
    assert [one.distributions for one in settings(study)] == curves
    results = made_up(study, lambda run: (1, {1: 0} if run.distribution == curves[0][0] else {}, 1))
    assert results.data_profile(variants="G2").query("budget == 60").solved.mean() == 0.5


def test_a_comparison_is_scipys_paired_t_test_over_the_problems():
    rng = np.random.default_rng(0)
    results = with_digits(
        lambda run: run.n / 2 + (run.variant == "G2") + rng.uniform(0, 2), problems=SIX_FUNCTIONS
    )
    found = results.compare("G2", "STARS")
    assert found.noise.tolist() == ["additive", "multiplicative", "all"]
    for row in found.itertuples():
        runs = results.runs[(results.runs.noise == row.noise) | (row.noise == "all")]
        means = runs.pivot_table("digits", "n", "variant")
        test, leads = stats.ttest_rel(means.G2, means.STARS), means.G2 - means.STARS
        assert (row.lead, row.p_raw) == pytest.approx((leads.mean(), test.pvalue))
        assert (row.low, row.high) == pytest.approx(tuple(test.confidence_interval()))
        assert (row.wins, row.losses) == ((leads > 0.1).sum(), (leads < -0.1).sum())
    assert found.p_value[:2].min() == pytest.approx(2 * found.p_raw[:2].min())
    assert results.compare("STARS", "G2").lead.tolist() == (-found.lead).tolist()


def test_holms_correction_worked_by_hand():
    adjusted = comparisons.holm([0.04, 0.01, np.nan, 0.03, 0.5])
    assert adjusted == pytest.approx([0.09, 0.04, np.nan, 0.09, 0.5], nan_ok=True)


def test_equal_solvers_differ_in_one_trial_of_twenty():
    leads = np.random.default_rng(0).normal(size=(4000, 6))
    share = np.mean([comparisons._tested(one, "digits")["p_raw"] < 0.05 for one in leads])
    assert 0.03 < share < 0.07


@pytest.mark.parametrize(
    ("leads", "said"),
    [([5, 0, 0, 0, 0, 1], "The test does not separate G2"), ([1, 2, 1, 2, 1, 2], "G2 is ahead of")],
)
def test_a_lead_on_few_problems_is_not_ahead_however_many_seeds_agree(leads, said, capsys):
    results = with_digits(
        lambda run: 2 + leads[run.n - 5] * (run.variant == "G2"), seeds=20, problems=SIX_FUNCTIONS
    )
    write_run_tables(results)
    printed = capsys.readouterr().out
    assert said in printed and ("ahead" in printed) == ("ahead" in said)


def test_a_figure_of_some_variants_keeps_their_curves_and_colours():
    results = with_digits(lambda run: int(run.variant[1]) + run.n / 10, variants=[SWEEP])

    def drawn(**keys):
        axes = results.plot("data_profile", Figure().subplots(), noise="additive", tau=0.9, **keys)
        return {line.get_label(): (line.get_color(), [*line.get_ydata()]) for line in axes.lines}

    whole, some = drawn(), drawn(variants=["p2 N3", "p1 N3"])
    assert len(whole) == 6 and some == {name: whole[name] for name in ("p2 N3", "p1 N3")}
    with pytest.warns(UserWarning, match="only the one in the title"):
        results.plot("convergence", Figure().subplots())


def test_a_sensitivity_has_a_line_for_each_value_of_the_other_options():
    variants = [SWEEP, {"name": "Haar $p=2$"}]
    results = with_digits(
        lambda run: int(run.variant[1]) if "N1" in run.variant else 3, variants=variants
    )
    keys = {"kind": "sensitivity", "option": "subspace_dim", "noise": "additive", "width": 3.3}
    keys |= {"variants": results.study.variant_names, "labels": {"p* N1": "$N = 1$"}}
    figure = chosen_figure(results, keys)
    one, three = (bars.lines[0].get_xydata() for bars in figure.axes[0].containers)
    np.testing.assert_allclose([one, three], [[[1, 1], [2, 2], [5, 5]], [[1, 3], [2, 3], [5, 3]]])
    texts = {text.get_text(): text.get_parse_math() for text in figure.legends[0].get_texts()}
    assert texts == {"$N = 1$": True, "p* N3": False, "Haar $p=2$": False}
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert figure.get_figwidth() == 3.3 and drawn.x0 >= 0 and drawn.x1 <= 3.3


def test_a_chosen_table_has_means_errors_and_the_best_in_bold():
    results = with_digits(
        lambda run: (run.n if run.variant == "G2" else 7) - run.seed, noise="additive"
    )
    keys = {"problems": ["ROSENBR, n = 5", "ROSENBR, n = 8"], "labels": {"G2": "$G_2$ & co"}}
    rows, block = chosen_table(results, keys)
    assert [row["digits"] for row in rows] == pytest.approx([4.5, 6.5, 7.5, 6.5, 6, 6.5])
    assert [row["stderr"] for row in rows] == pytest.approx([0.5] * 4 + [0.5 / 2**0.5] * 2)
    assert r"$G_2$ \& co" in (text := block.as_latex()) and r"$\mathbf{7.50} \pm 0.50$" in text
    assert re.findall(r"mathbf\{(.*?)\}", text) == ["6.50", "7.50", "6.50"]


@pytest.mark.slow
def test_the_scores_of_five_variants_are_a_table_to_paste():
    names = ["ANASTAARS", "StoDARS", "G-STARS-2", "I-STARS-n", "Nelder-Mead"]
    variants = [{"name": name, "algorithm": "adaptive"} for name in names]
    results = with_digits(lambda run: 2, variants=variants)
    write_run_tables(results)
    text = Path("results/tiny/tables/scores.tex").read_text()
    assert r"\begin{tabular}{lrr}" in text and all(f"\n{name} & " in text for name in names)
