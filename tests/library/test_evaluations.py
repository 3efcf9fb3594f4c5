"""result.evaluations, and the result as it is printed and plotted."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from library_helpers import Noisy, both_algorithms, bowl, in_batches, seeded_bowl
from matplotlib.figure import Figure
from scipy.optimize import OptimizeResult

import stars
from stars.solver.paper.algorithm import PaperAlgorithm

OFFICE = {"x0": {"crew": 3, "pace": 0.5}, "step": {"crew": 1, "pace": 0.1}, "rng": 0}
OFFICE |= {"objective": "gain", "limits": {"wait": (None, 1)}, "maximize": True, "seeded": True}


def office(x, seed):
    gain = -((x["crew"] - 9) ** 2) - (x["pace"] - 2) ** 2 + np.sin(seed) / 100
    return {"gain": gain, "queue": [1, x["pace"]], "wait": x["pace"] if seed % 7 else np.nan}


@both_algorithms
def test_every_evaluation_is_a_row_also_after_a_checkpoint(algorithm, tmp_path):
    calls = []

    def fun(x, seed):
        calls.append([*x, seed, -bowl(x) if len(calls) % 9 else np.nan])
        return calls[-1][-1]

    options = {"seeded": True, "maximize": True, "log_scale": [1], "bounds": [None, None, (2, 2)]}
    path = tmp_path / "state"
    first = stars.minimize(fun, [0, 3, 2], (), algorithm, 40, checkpoint=path, **options)
    result = stars.resume(fun, path, budget=80)
    expected = pd.DataFrame(calls, columns=["x0", "x1", "x2", "seed", "value"])
    pd.testing.assert_frame_equal(pd.DataFrame(result.evaluations), expected, check_exact=True)
    assert len(first.evaluations) == first.nfev < result.nfev == len(result.evaluations)
    assert pickle.loads(pickle.dumps(result)).evaluations == result.evaluations != first.evaluations
    np.testing.assert_equal(result.evaluations[-2:], expected[-2:].to_dict("records"))


def test_outputs_and_steps_are_in_the_users_terms():
    table = pd.DataFrame(stars.minimize(office, budget=40, **OFFICE).evaluations)
    assert " ".join(table) == "crew pace seed value gain queue[0] queue[1] wait"
    assert table.crew.dtype == int and table.value.isna().equals(table.seed % 7 == 0)
    for row in table.dropna().to_dict("records"):
        outputs = office(row, row["seed"])
        assert row["value"] == row["gain"] == outputs["gain"]
        assert row["queue[1]"] == row["wait"] == row["pace"]


def through_csv(evaluations):
    text = pd.DataFrame(evaluations).to_csv(index=False)
    return pd.read_csv(io.StringIO(text), dtype=object).astype(float)


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda table: table, list, through_csv])
@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (seeded_bowl, {"x0": [9, 9], "seeded": True}),
        (lambda x: -((x["value"] - 1) ** 2), {"x0": {"value": 9}, "maximize": True}),
        (lambda x: (x - 1).ravel(), {"x0": np.full((2, 1), 9), "residuals": True}),
        (lambda x: {"value": x - 1}, {"x0": [9], "residuals": True, "objective": "value"}),
        (office, OFFICE),
    ],
)
def test_evaluations_can_be_given_back_as_known(form, fun, options):
    points, values, options = [], [], options | {"rng": 0, "budget": 20}

    def logged(x, **seed):
        points.append(x)
        values.append(fun(x, **seed))
        return values[-1]

    table = form(stars.minimize(logged, **options).evaluations)
    runs = [stars.minimize(fun, known=known, **options) for known in (table, (points, values))]
    assert runs[0].evaluations == runs[1].evaluations != stars.minimize(fun, **options).evaluations


def test_a_table_without_a_column_is_told_which():
    with pytest.raises(stars.StarsError, match=r"known: unknown column 'value'.*'Value'"):
        stars.Optimizer({"a": 0}, known={"a": [1], "Value": [2]})


@pytest.mark.filterwarnings("ignore:this checkpoint is from another")
@pytest.mark.parametrize("break_by", ["adopt", "another revision"])
def test_rows_told_ahead_of_a_batch_that_is_given_up_stay(break_by, monkeypatch):
    optimizer, told = stars.Optimizer([0, 0], rng=0, budget=40, **in_batches("paper")), [1.0, 3.0]
    optimizer.ask()
    optimizer.tell([3.0, 1.0], rows=[3, 1])
    if break_by == "adopt":
        optimizer.adopt([[7, 7]], [72.0])
        told.append(72.0)
    else:
        saved = pickle.dumps(optimizer)
        monkeypatch.setattr(PaperAlgorithm, "revision", 99)
        optimizer = pickle.loads(saved)
    while not optimizer.done:
        optimizer.tell(values := bowl(optimizer.ask()))
        told += list(values)
    assert list(optimizer.result.evaluations["value"]) == told


def test_a_long_run_keeps_its_latest_evaluations_and_numbers_them(monkeypatch, tmp_path):
    monkeypatch.setattr("stars.library.logbook.MOST_NUMBERS", 1000)
    fun, options = Noisy(), {"budget": 900, "checkpoint": tmp_path / "state"}
    table = stars.minimize(fun, np.zeros(7), **options, **in_batches("paper")).evaluations
    assert 50 <= len(table) <= 100 and table["evaluation"][-1] == 900
    np.testing.assert_array_equal(table["x3"], np.array(fun.points)[table["evaluation"] - 1, 3])
    assert stars.Optimizer.load(tmp_path / "state").result.evaluations == table


def test_an_older_checkpoint_has_the_evaluations_since():
    optimizer = stars.Optimizer.load(Path(__file__).parents[1] / "data/format_3/paper.npz")
    assert len(optimizer.result.evaluations) == 0
    before, result = optimizer.nfev, stars.resume(bowl, optimizer)
    assert list(result.evaluations["evaluation"]) == list(range(before + 1, result.nfev + 1))


@pytest.mark.parametrize(
    ("fun", "options", "first"),
    [
        (Noisy(), {"x0": np.zeros(300), "algorithm": "paper"}, "x: ["),
        (lambda x: np.repeat(x - 1, 500), {"x0": [0, 0], "residuals": True}, "x: "),
        (office, OFFICE, "x: crew = "),
    ],
)
def test_a_result_prints_as_a_screenful_with_the_answer_first(fun, options, first):
    text = str(stars.minimize(fun, budget=40, **options))
    assert text.lstrip().startswith(first) and len(text) < 1200 and text.count("\n") < 24
    assert all(word in text for word in ("fun: ", " ± ", "status: ", "history", "evaluations"))


def test_the_plot_shows_each_limited_output():
    result = stars.minimize(office, budget=40, **OFFICE)
    figure = stars.plot(result)
    assert [ax.get_ylabel() for ax in figure.axes] == ["f at the incumbent", "wait"]
    drawn = {line.get_label(): line for line in figure.axes[1].lines}
    np.testing.assert_array_equal(drawn["evaluated"].get_ydata(), result.evaluations["wait"])
    assert "beyond the limit" in figure.axes[1].get_legend_handles_labels()[1]
    figure.savefig(io.BytesIO())


@both_algorithms
def test_the_plot_shows_the_estimate_events_and_bad_samples(algorithm):
    fun = Noisy(lambda x: np.nan if len(fun.points) in (30, 200) else bowl(x))
    result = stars.minimize(fun, [0, 0], algorithm=algorithm, budget=600, rng=0)
    result.history[2]["event"] = "earthquake"
    ax = Figure().add_subplot()
    assert stars.plot(result, ax) is ax.figure
    drawn = {artist.get_label(): artist for artist in [*ax.lines, *ax.collections]}
    expected = [(row["nfev"], row["fun"]) for row in [*result.history, result]]
    np.testing.assert_array_equal(drawn["estimate"].get_xydata(), expected)
    assert drawn["earthquake"].get_segments()[0][0, 0] == result.history[2]["nfev"]
    ends = np.array([nfev for nfev, _ in expected])
    marked = np.unique(ends[np.searchsorted(ends, [30, 200])])
    np.testing.assert_array_equal(drawn["bad samples (2)"].get_xdata(), marked)
    ax.figure.savefig(io.BytesIO())


@pytest.mark.parametrize("funs", [[9, 5, 4, 3], [9e4, 50, 4, 3], [9e4, 50, -4, 0.1]])
@pytest.mark.parametrize("wild", [0, 1, 3])
def test_a_wild_error_does_not_flatten_the_plot(funs, wild):
    rows = [
        {"nfev": k + 1, "fun": fun, "fun_stderr": 1e13 if k == wild else 0.5, "nbad": 0}
        for k, fun in enumerate(funs)
    ]
    ax = Figure().add_subplot()
    stars.plot(OptimizeResult(rows[-1], history=rows[:-1]), ax)
    heights = ax.transData.transform([(1, fun) for fun in funs])[:, 1]
    assert ax.bbox.y0 < heights.min() and heights.max() < ax.bbox.y1
    assert np.ptp(heights) > ax.bbox.height / 4
