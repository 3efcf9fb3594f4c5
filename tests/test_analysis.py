import numpy as np
import pytest
from conftest import ROOT, TINY
from scipy import stats

from stars._yaml import read_yaml
from stars.analysis import profiles
from stars.analysis.claims import claim_rows
from stars.analysis.collect import write_collected
from stars.analysis.outputs import Outputs
from stars.analysis.style import line_styles
from stars.analysis.summary import Summary
from stars.analysis.table_formats import read_csv, write_table
from stars.analysis.tables import result_rows
from stars.analysis.theory_figure import write_theory_figure
from stars.experiment.config import load_study
from stars.experiment.harness.record import Record
from stars.experiment.measurements import theory
from stars.experiment.storage import write_runs


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def summarise(study, f0, run):
    """Store the runs that `run(cell)` describes as (progress, f_final), and collect them."""
    for cell in study.cells:
        progress, f_final = run(cell)
        record = Record(f0(cell), f_final, 1, 0, "", [], [])
        record.add(np.array(list(progress), dtype=int), np.array(list(progress.values()), float))
        write_runs(cell.path, cell.settings, "", cell.problem.n, [record] * len(cell.seeds))
    write_collected(study)
    return Summary.load(study)


def test_a_data_profile_worked_by_hand():
    # ROSENBR, n + 1 = 7: f* = 0, so τ = 0.1 asks for 10. G2 has it after 14, STARS after 70.
    # ARGLALE, n + 1 = 6: f* = 50, so it asks for 55. G2 never has it, STARS after 30.
    runs = {
        ("ROSENBR", "G2"): ({7: 11, 14: 10}, 10),
        ("ROSENBR", "STARS"): ({70: 0}, 12),
        ("ARGLALE", "G2"): ({6: 55.1}, 60),
        ("ARGLALE", "STARS"): ({30: 54, 60: 50}, 50),
    }
    study = load_study(TINY | {"tolerances": [0.1], "noise": "additive"})
    summary = summarise(study, lambda cell: 100, lambda c: runs[c.problem.label, c.variant.name])
    rows = read_csv(Outputs(study).profiles)
    solved = {(row["variant"], float(row["budget"])): float(row["solved"]) for row in rows}
    budgets = (0, 1.5, 2, 4, 5, 7, 10, 60)
    assert [solved["G2", b] for b in budgets] == [0, 0, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5]
    assert [solved["STARS", b] for b in budgets] == [0, 0, 0, 0, 0.5, 0.5, 1, 1]
    assert [row["solved_by_returned_point"] for row in result_rows(summary)] == [0.5, 0.5]
    ratios = profiles.performance_ratios(summary.solved_at[0, 0, 0, :, :, 0])
    assert ratios.tolist() == [[1, np.inf], [5, 1]]
    assert profiles.profile_area(summary.costs(0.1, 1e-3, "additive")[0], 60) == pytest.approx(
        29 / 60
    )


def test_the_band_is_the_binomial_one_within_each_problem():
    mixed = np.tile(np.repeat([1.0, np.inf], [10, 30]), (5, 1))
    costs = np.vstack([mixed, np.ones((2, 40)), np.full((3, 40), np.inf)])
    low, high = profiles.bootstrap_band(costs, np.array([0.5, 1.0]))
    assert (low[0], high[0]) == (0, 0)
    expected = (80 + np.array(stats.binom(200, 0.25).interval(0.95))) / 400
    np.testing.assert_allclose([low[1], high[1]], expected, atol=0.004)


@pytest.mark.parametrize(
    ("solving", "verdicts"),
    [
        (["G-STARS-2", "G-STARS-5", "H-STARS-5", "I-STARS-n"], [True] * 5),
        (["G-STARS-2", "G-STARS-5"], [True, False, False, False, True]),
        (["I-STARS-n"], [False, True, True, True, True]),
    ],
)
def test_claims_can_hold_and_fail(solving, verdicts):
    config = read_yaml(ROOT / "config.yaml") | {"problems": ["CUBE", "ARTIF"], "seeds": 1}
    summary = summarise(
        load_study(config),
        lambda cell: 1e4 if cell.problem.label == "CUBE" else 1,
        lambda cell: ({100: 0} if cell.variant.name in solving else {}, 1),
    )
    rows = claim_rows(summary)
    assert [row["verdict"] for row in rows] == [
        f"{'' if v else 'NOT '}reproduced" for v in verdicts
    ]
    assert "differs from the paper's in its problems, seeds" in rows[0]["measured"]


def test_a_claim_without_its_variants_is_not_tested():
    summary = summarise(load_study(TINY), lambda cell: 1, lambda cell: ({1: 0}, 0))
    assert [row["verdict"] for row in claim_rows(summary)] == ["not tested"] * 4 + [
        "NOT reproduced"
    ]


def test_labels_stay_text_in_every_format(tmp_path):
    label = 'a_b & $5%, <c>|"d"'
    write_table(tmp_path / "t", [{"variant": label, "share": 1 / 3}])
    assert read_csv(tmp_path / "t.csv") == [{"variant": label, "share": repr(1 / 3)}]
    assert r'| a\_b \& \$5%, \<c\>\|"d" | 0.3333 |' in (tmp_path / "t.md").read_text()
    latex = r'a\_b \& \$5\%, \textless{}c\textgreater{}\textbar{}"d" & 0.3333 \\'
    assert latex in (tmp_path / "t.tex").read_text()


def test_variants_keep_their_style_and_differ_from_each_other():
    assert line_styles(["x", "I-STARS-n"])[1] == line_styles(["I-STARS-n", "STARS"])[0]
    styles = line_styles(["G-STARS-2", *map(str, range(29))])
    assert len({tuple(style.values()) for style in styles}) == 30


def test_the_theory_measurements_match_exact_values(tmp_path):
    aligned = theory.alignment(sizes=[30], dimensions=[2, 10], trials=3000)
    for row in aligned:
        if row["sketch"] == "Gaussian":
            exact = stats.chi2(row["p"]).sf(row["p"] / 2)
            assert row["aligned"] == pytest.approx(exact, abs=0.03) and row["bound"] < exact
        elif row["vector"] == "two entries":  # they cancel with probability 1/(2p)
            assert row["aligned"] == pytest.approx(1 - 0.5 / row["p"], abs=0.03)
    iterations = theory.complexity(tolerances=[100, 0.5, 0.2], n=25, runs=3)
    for start in range(0, 9, 3):
        at_once, loose, tight = (row["mean_iterations"] for row in iterations[start : start + 3])
        assert at_once == 0 <= loose < tight < np.inf
    write_theory_figure(tmp_path / "theory", aligned, iterations)
    assert (tmp_path / "theory.png").stat().st_size > 10_000
