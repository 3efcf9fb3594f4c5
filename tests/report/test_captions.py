"""What figures, tables and sentences say that they count, and how they print it."""

import re

import pytest
from conftest import ROOT, TINY
from matplotlib.figure import Figure
from scipy import stats
from study_helpers import made_up

import stars
from stars.pipeline.config import resolve_study
from stars.report.figure_kinds import chosen_figure, figure_caption
from stars.report.findings import findings
from stars.report.formats import score_cells
from stars.report.page import returned_section
from stars.report.style import use_plain_ticks
from stars.report.table_kinds import chosen_table
from stars.report.tables import write_run_tables

pytestmark = pytest.mark.usefixtures("scratch")

G2, ADAPTIVE = TINY["variants"]
FUNCTIONS = ["ROSENBR", "sphere", "cigar", "quartic", "CUBE", "BROYDN3D"]


def study_with(digits=lambda run: 2, **config):
    def outcome(run):
        return 1, {run.n: 10.0 ** -digits(run)}, 10.0 ** -digits(run)

    problems = [{"name": name, "n": 6} for name in FUNCTIONS]
    return made_up(
        resolve_study(TINY | {"noise": "additive", "problems": problems} | config), outcome
    )


def test_a_caption_has_the_counts_and_what_was_left_out():
    results = study_with(variants=[G2, ADAPTIVE | {"seeds_at": {5: 0, 60: 1}}], budget=[5, 60])
    note = chosen_table(results, {})[1].note
    assert "6 problems under additive normal noise, σ = 0.001; 2 seeds (G2), 1 seed (STARS)" in note
    assert "Left out, since not every variant has their like: 12 runs of G2." in note
    keys = {"kind": "performance_profile", "budget": 60}
    assert "1 seed each" in figure_caption(results, keys)
    assert "1 seed each" in results.performance_profile(budget=60).attrs["caption"]
    assert "6 of 12 instances" in chosen_figure(results, keys).axes[0].get_title().replace(
        "\n", " "
    )


def test_settings_that_repeat_each_seeds_luck_do_not_shrink_the_error():
    luck = [1, 2, 4, 3.5]
    config = {"problems": ["ROSENBR"], "seeds": 4, "sigma": [1e-9, 1e-8], "budget": [5, 60]}
    rows, _ = chosen_table(study_with(lambda run: luck[run.seed], **config), {})
    assert rows[0]["stderr"] == pytest.approx(stats.sem(luck))


def test_a_table_without_common_runs_is_named_with_its_cure(capsys):
    variants = [G2 | {"seeds_at": {5: 0}}, ADAPTIVE | {"seeds_at": {60: 0}}]
    write_run_tables(study_with(variants=variants, budget=[5, 60], tables=[{"name": "main"}]))
    assert re.search("table main is empty.*G2; STARS. Choose fewer", capsys.readouterr().out)


def test_the_headline_says_which_problems_and_noises_it_covers():
    problems = [{"name": name, "n": 6} for name in [*FUNCTIONS[:4], "BDQRTIC", "FREUROTH"]]
    section = returned_section(study_with(problems=problems, sigma=[0.001, 0.1]))
    for text in (section["counted"], section["blocks"][0].note):
        assert "σ = 0.001 and 0.1" in text
        assert "Digits cover 4 of the 6 problems, since f* is unknown for BDQRTIC; FREUROTH" in text


@pytest.mark.parametrize(("lead", "count"), [(1e-9, 6), (0.09, 6), (0.5, 2)])
def test_tiny_or_equal_leads_prove_nothing(lead, count):
    results = study_with(lambda run: 2 + lead * (run.variant == "G2"))
    found = results.compare("G2", "STARS", problems=FUNCTIONS[:count])
    assert set(found.verdict) == {"undecided"} and found.p_value.min() > 0.05


def test_a_function_at_several_sizes_is_one_observation(scratch):
    (scratch / "mine.py").write_text(
        "from stars.problems import Problem\n"
        "def f(k=2, power=2): return Problem(f'f{k}', [1] * k, f=sum, minimum=0)\n"
        "def g(side): return Problem('grid', [1] * side**2, f=sum, minimum=0)\n"
    )
    problems = [
        {"name": "ROSENBR", "sweep": {"n": [4, 8]}},
        {"python": "mine.py:f", "sweep": {"k": [3, 5], "power": [2, 4]}},
        {"python": "mine.py:g", "sweep": {"side": [2, 3]}},
    ]
    assert set(study_with(problems=problems).compare("G2", "STARS").problems) == {4}


def test_problems_with_one_label_are_told_apart_or_refused():
    problems = [{"name": name, "n": 6, "label": "A"} for name in FUNCTIONS[:2]]
    assert study_with(problems=problems).study.problem_names == ["A (ROSENBR)", "A (sphere)"]
    circuits = [{"qaoa": {"graph": graph}, "label": "A"} for graph in (0, 1)]
    with pytest.raises(stars.StarsError, match="2 have the label 'A'"):
        resolve_study(TINY | {"problems": circuits})


def test_a_swept_option_may_share_its_name_with_an_axis(scratch):
    (scratch / "mine.py").write_text("def walk(fun, x0, sigma): pass")
    variants = [{"name": "W", "python": "mine.py:walk", "sweep": {"sigma": [1, 2]}}, G2]
    results = study_with(variants=variants, sigma=[0.001, 0.1])

    def table(columns):
        return chosen_table(results, {"rows": "variant", "columns": columns})[1]

    with pytest.raises(stars.StarsError, match=r"ambiguous.*variant_sigma or study_sigma"):
        table("sigma")
    assert (
        table("study_sigma").header[1:] == ["0.001", "0.1"] and len(table("study_sigma").rows) == 3
    )
    assert table("variant_sigma").header[1:] == ["1", "2"]
    assert "Not shown, since they have no value on these axes: G2" in table("variant_sigma").note
    for option, ticks in [("study_sigma", [0.001, 0.1]), ("variant_sigma", [1, 2])]:
        axes = chosen_figure(results, {"kind": "sensitivity", "option": option}).axes[0]
        assert list(axes.get_xticks()) == ticks


def test_each_tolerance_gets_a_panel():
    results, taus = study_with(lambda run: 2 + 3 * (run.variant == "G2")), [0.1, 0.001]
    loose, tight = chosen_figure(results, {"kind": "data_profile", "tau": taus}).axes
    assert loose.get_title().endswith("0.1") and tight.get_title().endswith("0.001")
    assert [axes.lines[1].get_ydata()[-1] for axes in (loose, tight)] == [1, 0]
    assert list(results.data_profile(tau=taus).tau.unique()) == taus
    with pytest.raises(stars.StarsError, match="tau: a table takes one value"):
        chosen_table(results, {"tau": taus})


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [
        (1.761, 0.5, "1.76 ± 0.50"),
        (1234.5678, 0.0123, "1234.568 ± 0.012"),
        (98765.0, 432.0, "98760 ± 430"),
        (1.2341e-9, 3e-11, "1.234e-09 ± 3.0e-11"),
        (0.5, 0.0, "0.5 ± 0"),
    ],
)
def test_a_mean_has_the_digits_of_its_error(mean, error, text):
    assert score_cells([(mean, error)], None) == [text]


@pytest.mark.parametrize("limits", [(2, 9), (1e-7, 5e-7), (1e-9, 1e9)])
def test_logarithmic_ticks_are_plain_text(limits):
    axes = Figure().add_subplot(xscale="log", xlim=limits)
    use_plain_ticks(axes)
    axes.figure.draw_without_rendering()
    labels = {text.get_text() for text in axes.get_xticklabels(which="both")} - {""}
    assert labels & {"3", "3·10⁻⁷", "1"} and not any("$" in text for text in labels)


def test_a_reached_f_star_that_is_no_progress_is_named():
    results = study_with(lambda run: 0.01 if run.problem in FUNCTIONS[:2] else 3)
    [sentences] = findings(results).values()
    assert sentences[-2].startswith("On 33.3% of the instances no variant closes 10% of the gap")
    assert sentences[-1].endswith("the best sampled points solve: G2 66.7%; STARS 66.7%.")


def test_a_reference_without_histories_has_no_performance_profile_and_says_why():
    reference = stars.load_study(ROOT / "results/reference/integers")
    with pytest.raises(stars.StarsError, match=r"STARS.* stored without a history"):
        reference.performance_profile(variants=["STARS", "CMA-ES"])
