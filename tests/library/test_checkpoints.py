"""Checkpoints of earlier releases, and of another revision of the algorithm."""

import json
import pickle
import runpy
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from library_helpers import bowl
from scipy.optimize import LinearConstraint, NonlinearConstraint

import stars
from stars import Status
from stars.cli import main
from stars.solver.adaptive.algorithm import AdaptiveAlgorithm
from stars.solver.paper.algorithm import PaperAlgorithm

OLD = Path(__file__).parents[1] / "data/format_1"
EXPECTED = json.loads((OLD / "expected.json").read_text())
objective = runpy.run_path(str(OLD / "make.py"))["objective"]
SECOND = Path(__file__).parents[1] / "data/format_2"
EXPECTED_2 = json.loads((SECOND / "expected.json").read_text())
MAKE_2 = runpy.run_path(str(SECOND / "make.py"))
THIRD = Path(__file__).parents[1] / "data/format_3"
# The folders of releases 1.1 and 1.2, which both wrote format 3.
RELEASES = (THIRD, Path(__file__).parents[1] / "data/revision_8")
EXPECTED_3 = {one: json.loads((one / "expected.json").read_text()) for one in RELEASES}
MAKE_3 = {one: runpy.run_path(str(one / "make.py")) for one in RELEASES}


@pytest.fixture(params=["npz", "pickle"])
def load(request):
    def load(name):
        path = (OLD if name in EXPECTED else SECOND) / f"{name}.{request.param}"
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            by_pickle = request.param == "pickle"
            optimizer = pickle.loads(path.read_bytes()) if by_pickle else stars.Optimizer.load(path)
        optimizer = getattr(optimizer, "optimizer", optimizer)
        assert len(said) == (not name.startswith("paper") and not optimizer.done)
        return optimizer

    return load


def assert_as_released(result, expected):
    assert result.x == pytest.approx(expected["x"], rel=1e-7)
    for key in ("fun", "fun_stderr", "nfev", "nit", "status"):
        np.testing.assert_allclose(result[key], expected[key], rtol=1e-7, err_msg=key)
    for row, old in zip(result.history, expected["history"], strict=True):
        for key, value in old.items():
            assert row[key] == (value if key == "event" else pytest.approx(value, rel=1e-7))


@pytest.mark.parametrize("name", EXPECTED)
def test_format_1_opens_with_its_point_estimate_counts_and_history(load, name):
    optimizer = load(name)
    assert_as_released(optimizer.result, EXPECTED[name]["saved"])
    assert_as_released(pickle.loads(pickle.dumps(optimizer)).result, EXPECTED[name]["saved"])


@pytest.mark.parametrize("name", ["paper-first", "paper-boxed"])
def test_format_1_of_the_paper_continues_exactly(load, name):
    optimizer, asked = load(name), np.array(EXPECTED[name]["asked"])
    np.testing.assert_allclose(load(name).ask(), asked, rtol=1e-7)
    optimizer.tell(objective(asked, optimizer.nfev))
    while not optimizer.done:
        optimizer.tell(objective(optimizer.ask(), optimizer.nfev))
    assert_as_released(optimizer.result, EXPECTED[name]["final"])


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("adaptive")])
def test_format_1_of_the_adaptive_algorithm_goes_on_and_misplaces_no_value(load, name):
    optimizer, saved = load(name), EXPECTED[name]["saved"]
    if asked := len(EXPECTED[name].get("asked", ())):
        # Wherever these landed, that point would look like the minimum.
        optimizer.tell(np.full(asked, -1000.0))
        assert optimizer.nfev == saved["nfev"] + asked
        assert optimizer.result.fun == pytest.approx(saved["fun"])
    result = stars.resume(bowl, optimizer, budget=optimizer.budget + 300)
    assert result.success and result.nfev > saved["nfev"] + asked
    assert result.fun == pytest.approx(bowl(result.x), abs=1e-6)
    assert result.fun == pytest.approx(4.25 if result.x[1] == 3 else 0, abs=1e-3)
    assert result.history[: saved["nit"]] == load(name).result.history


@pytest.mark.parametrize("name", EXPECTED_2)
def test_format_2_opens_whole_and_goes_on(load, name):
    optimizer, expected = load(name), EXPECTED_2[name]
    assert_as_released(optimizer.result, expected["saved"])
    optimizer = pickle.loads(pickle.dumps(optimizer))
    assert_as_released(optimizer.result, expected["saved"])
    if (told := MAKE_2["CASES"][name][2]) is not None:
        np.testing.assert_allclose(optimizer.ask(), np.delete(expected["asked"], told, axis=0))
        if expected["seeds"]:
            np.testing.assert_array_equal(optimizer.seeds, np.delete(expected["seeds"], told))
        optimizer.tell(np.delete(expected["values"], told))
    if "final" not in expected:
        optimizer.set_stopping(**optimizer.stopping | {"budget": optimizer.budget + 300})
    while not optimizer.done:
        optimizer.tell(MAKE_2["objective"](optimizer.ask(), name, optimizer.nfev))
    result = optimizer.result
    if "final" in expected:
        assert_as_released(result, expected["final"])
    else:
        assert result.success and result.improved and result.nfev > expected["saved"]["nfev"]
        assert abs(MAKE_2["objective"]([result.x], name)[0]) < 0.1


def test_a_pickled_result_of_format_2_keeps_its_fields():
    result = pickle.loads((SECOND / "finished.pickle").read_bytes())
    assert_as_released(result, EXPECTED_2["finished"]["saved"])
    assert result.status is Status.BUDGET_SPENT
    assert result.optimizer.result.gain == pytest.approx(2, abs=0.03)


@pytest.mark.filterwarnings("ignore:this checkpoint is from another")
def test_a_killed_program_run_of_format_1_goes_on_and_repeats_no_evaluation(tmp_path):
    shutil.copytree(SECOND / "program", tmp_path, dirs_exist_ok=True)
    journal = tmp_path / "bowl-results/evaluations.csv"
    before = journal.read_text()
    main(["run", str(tmp_path / "bowl.yaml")])
    result = json.loads((tmp_path / "bowl-results/result.json").read_text())
    assert journal.read_text().startswith(before)
    assert sorted(pd.read_csv(journal).evaluation) == list(range(1, result["nfev"] + 1))
    assert result["x"] == pytest.approx({"a": 1, "b": 1}, abs=0.2)
    assert result["gain"] == pytest.approx(13, abs=0.1)


def open_format_3(path):
    name, options = path.stem, MAKE_3[path.parent]["CASES"][path.stem][1]
    functions = {"constraints": options["constraints"]} if name.startswith("ball") else {}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        if path.suffix == ".pickle":
            result = pickle.loads(path.read_bytes())
        else:
            result = stars.Optimizer.load(path, **functions).result
    with np.load(path.with_suffix(".npz")) as archive:
        revision = json.loads(bytes(archive["header"]))["exact"]["revision"]
    is_outdated = revision != result.optimizer._run.algorithm.revision
    assert len(said) == (is_outdated and not result.optimizer.done)
    assert not (is_outdated and name.startswith("paper"))
    return result


def assert_whole(result, expected):
    assert_as_released(result, expected)
    for key in ("fun0", "gain", "nbad", "feasible", "outputs", "outputs_stderr"):
        assert result[key] == pytest.approx(expected[key], nan_ok=True), key


@pytest.mark.parametrize(
    "path",
    sorted(path for one in RELEASES for kind in ("*.npz", "*.pickle") for path in one.glob(kind)),
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_format_3_opens_whole_and_goes_on(path):
    name, make = path.stem, MAKE_3[path.parent]
    (_, options, _, told), expected = make["CASES"][name], EXPECTED_3[path.parent][name]
    result, as_rows = open_format_3(path), make["as_rows"]
    optimizer = pickle.loads(pickle.dumps(result.optimizer))
    for opened in (result, optimizer.result):
        assert_whole(opened, expected["saved"])
    if told is not None:
        rest = np.delete(np.arange(len(expected["asked"])), told)
        np.testing.assert_allclose(as_rows(optimizer.ask()), as_rows(expected["asked"])[rest])
        if expected["seeds"]:
            np.testing.assert_array_equal(optimizer.seeds, np.array(expected["seeds"])[rest])
    if name in ("limits-closing", "limits-finished", "residuals-finished"):
        optimizer.set_stopping(budget=300)
    while not optimizer.done:
        optimizer.tell(make["objective"](optimizer.ask(), name, optimizer.nfev))
    result, saved = optimizer.result, expected["saved"]
    if "final" in expected:
        assert_whole(result, expected["final"])
    np.testing.assert_equal(result.history[: saved["nit"]], open_format_3(path).history)
    assert result.nfev > saved["nfev"] and result.success
    # What the limits and constraints leave, and the share of the gap that may be left beside it.
    best = {"linear": 0.75, "ball": 3 - 8**0.5, "limits": 0.5}.get(name.split("-")[0], 0)
    share = 0.5 if name.startswith("small-steps") else 0.1
    start, end = bowl(as_rows([options["x0"], result.x]))
    assert abs(end - best) < share * (start - best)


def test_a_pickled_fit_keeps_its_errors():
    folder, name = RELEASES[1], "residuals-finished"
    result = pickle.loads((folder / f"{name}.pickle").read_bytes())
    covariance = np.array(EXPECTED_3[folder][name]["saved"]["x_cov"])
    for fit in (result, result.optimizer.result):
        assert fit.x_stderr == pytest.approx(covariance.diagonal() ** 0.5, rel=1e-6)
        assert len(fit.evaluations) == fit.nfev


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this checkpoint is from another")
def test_a_killed_program_run_with_several_outputs_goes_on_and_repeats_no_evaluation(tmp_path):
    shutil.copytree(THIRD / "program", tmp_path, dirs_exist_ok=True)
    journal = tmp_path / "shop-results/evaluations.csv"
    before = journal.read_text()
    main(["run", str(tmp_path / "shop.yaml")])
    result = json.loads((tmp_path / "shop-results/result.json").read_text())
    assert journal.read_text().startswith(before)
    assert sorted(pd.read_csv(journal).evaluation) == list(range(1, result["nfev"] + 1))
    assert result["x"] == {"n": 5, "b": pytest.approx(2, abs=0.5)} and result["feasible"]
    assert result["outputs"]["wait"] == pytest.approx(2.4, abs=0.05)
    assert result["start_fun"] == pytest.approx(13, abs=0.05)


@pytest.mark.stored_stream
def test_a_released_init_folder_runs_with_its_run_files_and_stored_rows(workflow):
    shutil.copytree(SECOND / "init", workflow.folder, dirs_exist_ok=True)
    old = stars.load_runs(workflow.folder / "results/runs")
    workflow.run("results/mine/tables/scores.csv", "--configfile", "mine.yaml")
    scores = pd.read_csv(workflow.folder / "results/mine/tables/scores.csv")
    assert len(old) == 8 and set(scores.variant) == {"STARS", "L-BFGS"}
    assert len(list(workflow.folder.glob("results/runs/*/lbfgs*"))) == 2, "it was not recomputed"


@pytest.mark.slow
@pytest.mark.parametrize("kind", [AdaptiveAlgorithm, PaperAlgorithm])
@pytest.mark.parametrize("pending", [False, True])
def test_another_revision_goes_on_from_the_stable_layer(kind, pending, tmp_path, monkeypatch):
    def fun(x, seed):
        return 5 - bowl(x)

    settings = {"algorithm": "paper", "samples": 2} if kind is PaperAlgorithm else {"batch_size": 4}
    old = stars.Optimizer(
        np.full(6, 3.0), budget=1500, rng=0, x_scale=2, maximize=True, seeded=True, **settings
    )
    while old.nfev < 40 or len(old.ask()) < 4:
        old.tell(fun(old.ask(), old.seeds))
    points, seeds = old.ask(), old.seeds
    rows = [2, 0] if pending else list(range(len(points)))
    old.tell(fun(points[rows], None), rows=rows)
    old.save(tmp_path / "state")

    monkeypatch.setattr(kind, "revision", kind.revision + 1)
    with pytest.warns(UserWarning, match="another version"):
        new = stars.Optimizer.load(tmp_path / "state")
    for key in ("fun", "fun_stderr", "nfev", "history"):
        np.testing.assert_equal(new.result[key], old.result[key])
    with warnings.catch_warnings(action="error"):
        new = pickle.loads(pickle.dumps(new))
    if pending:
        np.testing.assert_array_equal(new.x, old.x)
        new.tell(fun(points[[3]], None), rows=[3])
        rest = np.delete(np.arange(len(points)), [0, 2, 3])
        np.testing.assert_array_equal(new.ask(), points[rest])
        np.testing.assert_array_equal(new.seeds, seeds[rest])
    result = stars.resume(fun, new)
    assert result.status in (Status.BUDGET_SPENT, Status.CONVERGED)
    assert result.fun == pytest.approx(5 - bowl(result.x), abs=1e-6) and result.fun > 4.9
    assert "no improvement" not in result.message


@pytest.mark.parametrize("pending", [False, True])
def test_another_revision_uses_the_saved_samples(pending, tmp_path, monkeypatch):
    """Only a sample knows the optimum, and the budget is too small to find it anew."""
    options = {"budget": 14, "rng": 0, "x_scale": 2, "maximize": True}
    old = stars.Optimizer(np.full(12, 30.0), known=([np.ones(12)], [5.0]), **options)
    if pending:
        old.ask()
    old.save(tmp_path / "state")
    monkeypatch.setattr(AdaptiveAlgorithm, "revision", AdaptiveAlgorithm.revision + 1)
    with pytest.warns(UserWarning, match="another version"):
        result = stars.resume(lambda x: 5 - bowl(x), tmp_path / "state")
    assert bowl(result.x) < 0.1 and result.fun == pytest.approx(5, abs=0.1)


def below(level):
    return {"type": "ineq", "fun": lambda x: level - x[1]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (LinearConstraint([1, 1], ub=1), LinearConstraint([1, 1], ub=0.2), "0] has changed"),
        (LinearConstraint([1, 1], ub=1), LinearConstraint([5, 5], ub=1), "0] has changed"),
        (NonlinearConstraint(sum, -9, 1), NonlinearConstraint(sum, -9, 0.2), "0] has changed"),
        (below(0.8), below(0.1), "0] has changed"),
        (below(0.8), [below(0.8), below(0.1)], "1] is new"),
        ((), below(0.1), "0] is new"),
        ([below(0.8), below(0.9)], below(0.8), "pass them all"),
    ],
)
def test_a_run_goes_on_under_its_own_constraints_only(old, new, fault, tmp_path):
    path = tmp_path / "state"
    first = stars.minimize(bowl, [0, 0], constraints=old, budget=15, rng=0, checkpoint=path)
    for run in (path, first.optimizer):
        with pytest.raises(ValueError, match=fault):
            stars.resume(bowl, run, constraints=new, budget=30)
        assert stars.resume(bowl, run, constraints=old, budget=30).nfev > first.nfev


def test_an_older_checkpoint_refuses_a_function_that_its_answer_breaks():
    tighter = NonlinearConstraint(lambda x: 2 * np.linalg.norm(x), -np.inf, 1)
    with pytest.raises(ValueError, match=r"constraints\[0\] has changed"):
        stars.Optimizer.load(THIRD / "ball-mid-batch.npz", constraints=tighter)


def test_a_later_format_is_refused_by_name(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("stars.library.checkpoints.layers.FORMAT", 9)
        stars.Optimizer([0.0]).save(tmp_path / "state")
    with pytest.raises(ValueError, match=r"^this checkpoint has format 9\. Upgrade"):
        stars.Optimizer.load(tmp_path / "state")
