"""Traces, log-ratio profiles, the solver's time, and problems without a known minimum."""

import numpy as np
import pytest
from conftest import TINY
from matplotlib.figure import Figure
from study_helpers import made_up

import stars
from stars.pipeline.config import resolve_study
from stars.report.figure_kinds import chosen_figure, figure_caption
from stars.report.table_kinds import chosen_table

TWO = [{"name": name, "python": "mine.py:solve", "key": name} for name in "AB"]
CONFIG = TINY | {"variants": TWO, "noise": "additive", "problems": [{"name": "ROSENBR", "n": 4}]}


@pytest.fixture(autouse=True)
def solver(scratch):
    (scratch / "mine.py").write_text("def solve(fun, x0, key): pass")


def solving_at(evaluations):
    return (100, {}, 100) if evaluations is None else (100, {evaluations: 0}, 0)


def test_a_log_ratio_profile_sorts_the_instances_and_sets_the_unsolved_apart():
    spent = {"A": [40, 10, 30, None, None, 5], "B": [10, 80, 30, 7, None, None]}
    study = resolve_study(CONFIG | {"seeds": 6})
    results = made_up(study, lambda run: solving_at(spent[run.variant][run.seed]))
    keys = {"kind": "log_ratio", "variants": ["A", "B"]}
    [axes] = chosen_figure(results, keys).axes
    bars = {patch.get_alpha(): 0 for patch in axes.patches}
    for patch in axes.patches:
        bars[patch.get_alpha()] += patch.get_data().values
    assert bars[1.0].tolist() == pytest.approx([0, -3, 0, 0, 2, 0])
    top = axes.get_ylim()[1]
    assert top > 3 and bars[0.4].tolist() == [-top, 0, 0, 0, 0, top]
    assert "A / B" in axes.get_ylabel()
    assert "neither solves have no bar: 1." in figure_caption(results, keys)


def with_logs():
    results = made_up(resolve_study(CONFIG | {"seeds": 3}), lambda run: solving_at(10))
    results.table["logged"] = [
        {"step": (np.array([5, 50]), np.array([8.0, 1.0 + run.seed**2]))}
        if run.variant == "A"
        else {}
        for run in results.table.itertuples()
    ]
    return results


def test_a_trace_is_the_median_of_those_who_logged_from_when_they_did():
    axes = with_logs().plot("trace", value="step", ax=Figure().add_subplot())
    [line] = axes.lines
    evaluations = 5 * line.get_xdata()
    expected = np.select([evaluations < 5, evaluations < 50], [np.nan, 8], 2)
    assert line.get_label() == "A" and np.array_equal(line.get_ydata(), expected, equal_nan=True)


def test_a_name_that_no_run_has_logged_is_said_and_loses_no_other_output(capsys):
    keys, message = {"kind": "trace", "value": "stpe"}, "has logged 'stpe'.*have logged: step"
    with pytest.raises(stars.StarsError, match=message):
        with_logs().plot(**keys)
    chosen_figure(with_logs(), keys).draw_without_rendering()
    assert "is empty. value: none of these runs has logged 'stpe'" in capsys.readouterr().out


def test_the_solvers_time_is_shown_in_a_table_and_against_n():
    study = resolve_study(CONFIG | {"problems": [{"name": "ROSENBR", "sweep": {"n": [2, 20]}}]})
    results = made_up(study, lambda run: solving_at(10))
    runs = results.table
    runs["solver_seconds"] = np.where(runs.variant == "A", runs.n**2, runs.n) + runs.seed
    rows, block = chosen_table(results, {"rows": "n", "value": "solver_seconds"})
    assert [row["solver_seconds"] for row in rows] == [4.5, 2.5, 400.5, 20.5]
    assert [[cell.bold for cell in line[1:]] for line in block.rows] == [[False, True]] * 2
    keys = {"kind": "sensitivity", "option": "n", "value": "solver_seconds"}
    [axes] = chosen_figure(results, keys).axes
    lines = [bars[0].get_ydata().tolist() for bars in axes.containers]
    assert lines == [[4.5, 400.5], [2.5, 20.5]] and axes.get_yscale() == "log"


def test_without_a_known_minimum_the_measure_is_the_gap_closed_and_says_so():
    study = resolve_study(CONFIG | {"problems": [{"name": "BDQRTIC", "n": 5}]})
    f0, ends = study.problems[0].load().f(np.ones(5)), {"A": 8, "B": 2}
    results = made_up(study, lambda run: (f0, {9: f0 - ends[run.variant]}, f0 - ends[run.variant]))
    rows, block = chosen_table(results, {})
    assert [row["gap_closed"] for row in rows] == pytest.approx([100, 25])
    keys = {"kind": "sensitivity", "option": "budget"}
    [axes] = chosen_figure(results, keys).axes
    assert [bars[0].get_ydata()[0] for bars in axes.containers] == pytest.approx([100, 25])
    assert "gap closed" in axes.get_ylabel()
    for text in (block.note, figure_caption(results, keys)):
        assert "f* is the best value that any run of this study reached" in text


@pytest.mark.slow
def test_without_the_default_figures_only_those_asked_for_are_drawn(workflow):
    figures = [{"name": "radius", "kind": "trace", "value": "radius", "problems": "ROSENBR"}]
    workflow.run(default_figures=False, figures=figures, budget=20)
    drawn = {path.name for path in workflow.results.rglob("*.p??")}
    assert drawn == {"radius.pdf", "radius.png"}
    page = (workflow.results / "report.html").read_text()
    assert page.count("<img") == 1 and "The median of the logged radius" in page
