import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from conftest import PATIENCE, ROOT, TINY
from scipy import stats
from study_helpers import made_up, run_study

from stars import StarsError
from stars._yaml import read_yaml
from stars.analysis import profiles, theory
from stars.analysis.claims import claim_rows
from stars.analysis.problem_table import problem_facts
from stars.analysis.summaries import result_rows
from stars.harness.record import RunRecord
from stars.pipeline import jobs
from stars.pipeline.config import resolve_study
from stars.report.figures import profile_figure, theorems_beside_bounds
from stars.report.findings import caveats, findings, flat_lines
from stars.report.formats import OutputTable, for_reading, read_csv, read_spreadsheet, write_table
from stars.report.outputs import StudyFiles
from stars.report.reference import reference_rows, reference_sentence
from stars.report.style import line_styles, save_figure, use_fonts_for
from stars.report.tables import result_blocks, write_run_tables
from stars.runs.files import write_runs
from stars.study.settings import settings


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_data_profile_worked_by_hand():
    # ROSENBR, n + 1 = 7: f* = 0, so τ = 0.1 asks for 10. G2 has it after 14, STARS after 70.
    # ARGLALE, n + 1 = 6: f* = 50, so it asks for 55. G2 never has it, STARS after 30.
    runs = {
        ("ROSENBR", "G2"): ({7: 11, 14: 10}, 10),
        ("ROSENBR", "STARS"): ({70: 0}, 12),
        ("ARGLALE", "G2"): ({6: 55.1}, 60),
        ("ARGLALE", "STARS"): ({30: 54, 60: 50}, 50),
    }
    study = resolve_study(TINY | {"tolerances": [0.1], "noise": "additive"})
    results = made_up(study, lambda run: (100, *runs[run.problem, run.variant]))
    rows = results.data_profile().to_dict("records")
    solved = {(row["variant"], float(row["budget"])): float(row["solved"]) for row in rows}
    budgets = (0, 1.5, 2, 4, 5, 7, 10, 60)
    assert [solved["G2", b] for b in budgets] == [0, 0, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5]
    assert [solved["STARS", b] for b in budgets] == [0, 0, 0, 0, 0.5, 0.5, 1, 1]
    assert [row["solved_by_returned_point"] for row in result_rows(results)] == [0.5, 0.5]
    solved = results.for_profile(results.everything(), settings(study)[0], ratios=True).runs
    assert solved.query("seed == 0").ratio.tolist() == [1, 5, np.inf, 1]
    area = profiles.profile_area(solved.query("variant == 'G2'"), 60)
    assert area == pytest.approx(29 / 60)
    shares = results.performance_profile().query("variant == 'STARS'")
    assert set(zip(shares.ratio >= 5, shares.solved, strict=True)) == {(False, 0.5), (True, 1)}


def test_the_band_is_the_binomial_one_within_each_problem(monkeypatch):
    # With the usual number, chance moves an end of the band by up to two instances.
    monkeypatch.setattr(profiles, "RESAMPLES", 100_000)
    mixed = np.tile(np.repeat([1.0, np.inf], [10, 30]), (5, 1))
    costs = np.vstack([mixed, np.ones((2, 40)), np.full((3, 40), np.inf)])
    runs = pd.DataFrame({"cost": costs.ravel(), "p": np.repeat(range(10), 40), "weight": 1.0})
    low, high = profiles.band(runs, "cost", np.array([0.5, 1.0]))
    assert (low[0], high[0]) == (0, 0)
    expected = (80 + np.array(stats.binom(200, 0.25).interval(0.95))) / 400
    np.testing.assert_allclose([low[1], high[1]], expected, atol=0.004)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solving", "verdicts"),
    [
        (["G-STARS-2", "G-STARS-5", "H-STARS-5", "I-STARS-n"], [True] * 5),
        (["G-STARS-2", "G-STARS-5"], [True, False, False, False, True]),
        (["I-STARS-n"], [False, True, True, True, True]),
    ],
)
def test_claims_can_hold_and_fail(solving, verdicts):
    study = resolve_study(read_yaml(ROOT / "config.yaml"))
    large = [problem.label for problem in study.problems[:18]]

    def outcome(run):
        return 1e4 if run.problem in large else 1, {1: 0} if run.variant in solving else {}, 1

    results = made_up(replace(study, seeds=[0]), outcome)
    results.study = study
    assert [row["verdict"] for row in claim_rows(results)] == [
        f"{'' if v else 'NOT '}reproduced" for v in verdicts
    ]


@pytest.mark.parametrize(
    "change",
    [
        {"seeds": 2},
        {"problems": ["ROSENBR"]},
        {"budget": 20},
        {"sigma": 0.1},
        {"noise": "additive"},
        {"variants": [*read_yaml(ROOT / "config.yaml")["variants"], {"name": "STARS"}]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_another_experiment_tests_no_claim(change):
    rows = claim_rows(
        SimpleNamespace(study=resolve_study(read_yaml(ROOT / "config.yaml") | change))
    )
    assert {(row["verdict"], row["measured"]) for row in rows} == {
        ("not tested", f"not the paper's {next(iter(change))}")
    }


def test_another_experiment_is_not_compared_with_the_reference():
    study = resolve_study(TINY)
    study.folder.mkdir(parents=True)
    made_up(study, lambda run: (1, {1: 0}, 0)).data_profile().to_csv(
        profile := StudyFiles(study).profiles
    )
    StudyFiles(study).provenance.write_text(json.dumps({"config": study.description}))
    assert len(reference_rows(study, profile, profile)) == 4
    other = resolve_study(TINY | {"budget": 20})
    assert not reference_rows(other, profile, profile)
    assert "differs in: budget" in reference_sentence(other, [], profile)


def test_a_solver_that_always_fails_solves_nothing_and_the_console_says_so(capsys):
    study = resolve_study(TINY | {"variants": TINY["variants"][:1]})
    results = made_up(study, lambda run: (25, {}, 5, "KeyError: 1"))
    for row in result_rows(results):
        assert (row["solved_at_60"], row["solved_by_returned_point"]) == (0, 0)
    write_run_tables(results)
    assert "G2 failed in 8 of 8 runs (KeyError: 1). It solves nothing." in capsys.readouterr().out
    assert "all its runs failed" in flat_lines(results, 0.01, settings(study)[0])[0]
    figure = profile_figure(results, "performance", 0.01, settings(study))
    assert not figure.axes[0].lines[0].get_ydata().any()


def test_an_instance_that_nobody_improves_is_unsolved_and_counted():
    results = made_up(resolve_study(TINY), lambda run: (5, {1: 0}, 0) if run.n == 6 else (5, {}, 5))
    assert {row["solved_at_60"] for row in result_rows(results)} == {0.5}
    assert caveats(results) == [
        "On 4 of 8 instances no variant improved on x₀ (ARGLALE). These count as unsolved."
    ]


def test_a_returned_point_can_set_f_star():
    runs = {"G2": (10, {1: 5}, 5), "STARS": (10, {1: 8}, 0)}
    results = made_up(resolve_study(TINY), lambda run: runs[run.variant])
    assert [row["solved_by_returned_point"] for row in result_rows(results)] == [0, 1] * 2
    slow, unsampled = flat_lines(results, 0.01, settings(results.study)[0])
    assert "closes 50% of the gap from f(x₀) to f*, and τ = 0.01 asks for 99%" in slow
    assert "only its returned points" in unsampled


def test_a_flat_line_under_constraints_gives_the_relative_error_that_is_left():
    # The minimum is 2. So x0 has a relative error of 8, and the one sample has one of 0.21.
    Path("own.py").write_text(
        "from scipy.optimize import LinearConstraint\n"
        "from stars.problems import Problem\n"
        "limit = LinearConstraint([1, 1], lb=2)\n"
        "problem = Problem('P', [3, 3], f=lambda x: x @ x, constraints=limit, minimum=2)\n"
        "def solve(fun, x0):\n"
        "    fun(0 * x0 + 1.1)\n"
    )
    own = {"problems": [{"python": "own.py:problem"}], "f_star": "known"}
    results = run_study(TINY | own | {"variants": [{"name": "A", "python": "own.py:solve"}]})
    [sentence] = flat_lines(results, 0.01, settings(results.study)[0])
    assert re.search(r"closes (79|78\.9)% of the gap", sentence)


def test_runs_that_disagree_on_f0_are_refused():
    study = resolve_study(TINY)
    for cell in study.groups:
        records = [RunRecord(2020 if cell.variant.name == "G2" else 14, 1)] * 2
        write_runs(cell.path, cell.settings, "", cell.problem.n, records)
    with pytest.raises(StarsError, match=r"is both 25 and 2020.*`files`"):
        jobs.collect(study)
    assert not Path("results/tiny/runs.csv").exists()


def test_findings_give_the_shares_and_whether_their_bands_overlap():
    config = {"noise": "additive", "seeds": 20, "budget": 200, "problems": ["ROSENBR", "CUBE"]}

    def outcome(run):
        cost = 50 if run.seed < (10 if run.variant == "G2" else 9) else 150
        solves = cost == 50 or run.variant == "STARS"
        return 1, {cost * (run.n + 1): 0} if solves else {}, float(run.seed >= 4)

    results = made_up(resolve_study(TINY | config), outcome)
    assert findings(results) == {
        "Additive noise, σ = 0.001, τ = 0.01": [
            "Within 10(n + 1) evaluations, no variant solves any instance.",
            "Within 100(n + 1) evaluations, G2 solves 50.0%, and next is STARS with 45.0%; "
            "their 95% bands over the seeds overlap.",
            "Within 200(n + 1) evaluations, STARS solves 100.0%, and next is G2 with 50.0%; "
            "their 95% bands over the seeds do not overlap.",
            "By the returned point, against the best value reached on each instance, "
            "G2 and STARS tie at 20.0% solved.",
            "Against the known minima, which 2 of 2 problems have, the best sampled points solve: "
            "G2 50.0%; STARS 100.0%.",
        ]
    }
    assert result_blocks(results, 0.01, settings(results.study))[0].rows == [
        ["G2", "0.0", "50.0", "50.0", "20.0"],
        ["STARS", "0.0", "45.0", "100.0", "20.0"],
    ]


def test_each_variant_is_described():
    variants = [*TINY["variants"], {"name": "NM", "scipy": "nelder-mead", "run_seconds": 5}]
    variants[0] = variants[0] | {"gamma": 3}
    g2, adaptive, scipy = (
        one.describe() for one in resolve_study(TINY | {"variants": variants}).variants
    )
    assert g2 == (
        "The paper's Algorithm 1 in random Gaussian subspaces of dimension 2, "
        "with 3 samples at each point. With gamma = 3.0."
    )
    Path("mine.py").write_text("def haar(rng, n, p): pass")
    one = variants[0] | {"samples": 1, "sketch": "mine.py:haar"}
    [own] = (one.describe() for one in resolve_study(TINY | {"variants": [one]}).variants)
    assert "in subspaces of dimension 2 drawn by mine.py:haar, with 1 sample at each" in own
    assert adaptive == "Adaptive STARS, the default algorithm."
    assert "scipy" in scipy and "method = Nelder-Mead" in scipy and "run_seconds = 5" in scipy


@pytest.mark.parametrize("label", ["=1+1", "+1", "-x", "@A1", "'=1"])
def test_a_label_is_no_formula_in_a_spreadsheet(label):
    write_table(Path("t"), OutputTable([{"variant": label, "f0": -1.5}]))
    assert Path("t.csv").read_text() == f"variant,f0\n'{label},-1.5\n"
    assert read_spreadsheet(Path("t.csv")) == [{"variant": label, "f0": "-1.5"}]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex")
@pytest.mark.parametrize("name", ["paper", "mine"])
def test_latex_tables_compile_and_fit_an_article(name):
    names = ["Δ₀ 漢字 é ß x² ð 🙂", "[a]_b & $5%", "a_very_long_name_" * 4, "G-STARS-5 with h " * 4]
    variants = [{"name": name} for name in names]
    labels = {
        names[0]: r"$\Delta_0 = 10^{-3}$, α$β$ & \$5",
        names[1]: r"$\mathbb{R}^n \lesssim \text{x} \operatorname{f} \sum_i$",
    }
    chosen = [
        {"name": "a", "labels": labels},
        {"name": "b", "kind": "comparison", "rows": "setting"},
    ]
    chosen += [{"name": "c", "value": "value"}, {"name": "d", "rows": "variant", "labels": labels}]
    config = {"study": name, "variants": variants, "budget": 1500, "seeds": 5, "tables": chosen}
    study = resolve_study(TINY | config)
    failure = "ValueError: it went wrong " * 4
    write_run_tables(
        made_up(study, lambda run: (5e9, {1: 6}, 1e7 + run.seed, failure * (run.seed == 1)))
    )
    tables = sorted(study.folder.glob("tables/*.tex"))
    write_table(study.folder / "tables/table1", OutputTable(problem_facts(study)))
    inputs = "".join(rf"\input{{{path.stem}}}" for path in [*tables, Path("table1")])
    document = rf"\documentclass{{article}}\begin{{document}}{inputs}\end{{document}}"
    command = ["pdflatex", "-halt-on-error", "-jobname=check", document]
    done = subprocess.run(command, cwd=tables[0].parent, capture_output=True, timeout=PATIENCE)
    log = done.stdout.decode(errors="replace")
    assert len(tables) >= 8 and done.returncode == 0 and not re.findall("Overfull.*", log), log


def test_a_character_gets_a_font_that_has_it_or_is_reported():
    with mpl.rc_context():
        # Matplotlib's own STIX fonts have the script letter; U+0378 is unassigned.
        assert use_fonts_for(["Δ₀", "𝒜 \u0378"]) == "\u0378"
        assert len(mpl.rcParams["font.family"]) == 2


def test_labels_stay_text_in_every_format(tmp_path):
    label = 'a_b & $5%, <c>|"d"'
    write_table(tmp_path / "t", OutputTable([{"variant": label, "share": 1 / 3}]))
    assert read_csv(tmp_path / "t.csv") == [{"variant": label, "share": repr(1 / 3)}]
    assert r'| a\_b \& \$5%, \<c\>\|"d" | 0.3333 |' in (tmp_path / "t.md").read_text()
    latex = r'a\_b \& \$5\%, \textless{}c\textgreater{}\textbar{}"d" & 0.3333 \\'
    assert latex in (tmp_path / "t.tex").read_text()


def test_variants_keep_their_style_and_differ_from_each_other():
    assert line_styles(["x", "I-STARS-n"])[1] == line_styles(["I-STARS-n", "STARS"])[0]
    assert line_styles(["x", "y", "P"], ["P"])[2] == line_styles(["P", "Q"], ["Q", "P"])[0]
    styles = line_styles(["G-STARS-2", *map(str, range(29))])
    assert len({tuple(style.values()) for style in styles}) == 30


@pytest.mark.slow
def test_the_theory_measurements_match_exact_values(tmp_path):
    aligned = theory.alignment(
        sizes=(30,),
        dimensions=(
            2,
            10,
        ),
        trials=3000,
    )
    for row in aligned:
        if row["sketch"] == "Gaussian":
            exact = stats.chi2(row["p"]).sf(row["p"] / 2)
            assert row["aligned"] == pytest.approx(exact, abs=0.03) and row["bound"] < exact
        elif row["vector"] == "two entries":  # they cancel with probability 1/(2p)
            assert row["aligned"] == pytest.approx(1 - 0.5 / row["p"], abs=0.03)
    iterations = theory.complexity(
        tolerances=(
            100,
            0.5,
            0.2,
        ),
        n=25,
        runs=3,
    )
    for start in range(0, 9, 3):
        at_once, loose, tight = (row["mean_iterations"] for row in iterations[start : start + 3])
        assert at_once == 0 <= loose < tight < np.inf
    save_figure(theorems_beside_bounds(aligned, iterations), tmp_path / "theory")
    assert (tmp_path / "theory.png").stat().st_size > 10_000


def test_a_columns_numbers_line_up_under_a_readable_heading():
    columns = {
        "percent_solved_0.001": [100.0, 8.333, None],
        "digits": [10.0, 0.12345, 3.0],
        "mean": [123.456, 7.0, -0.5],
        "sigma": [0.001, 0.1, 0.01],
        "f0": [1e9, 2.5e-7, 1.0],
    }
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    header, cells, numeric = for_reading(rows, list(columns))
    assert header[0] == "% solved, τ = 0.001" and all(numeric)
    assert cells == [
        ["100.0", "10.00", "123.46", "0.001", "1e+09"],
        ["8.3", "0.12", "7.00", "0.100", "2.5e-07"],
        ["", "3.00", "-0.50", "0.010", "1"],
    ]


def test_twenty_variants_have_twenty_colours():
    styles = line_styles(["STARS", "CMA-ES", *map(str, range(18))])
    assert len({style["color"] for style in styles}) == 20
