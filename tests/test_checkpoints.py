"""Checkpoints of earlier releases, and of another revision of the algorithm."""

import json
import pickle
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from library_helpers import bowl

import stars
from stars import Status
from stars.solver.adaptive.algorithm import AdaptiveAlgorithm
from stars.solver.paper.algorithm import PaperAlgorithm

OLD = Path(__file__).parent / "data/format_1"
EXPECTED = json.loads((OLD / "expected.json").read_text())
objective = runpy.run_path(str(OLD / "make.py"))["objective"]


@pytest.fixture(params=["npz", "pickle"])
def load(request):
    def load(name):
        path = OLD / f"{name}.{request.param}"
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            by_pickle = request.param == "pickle"
            optimizer = pickle.loads(path.read_bytes()) if by_pickle else stars.Optimizer.load(path)
        assert len(said) == (name.startswith("adaptive") and not optimizer.done)
        return optimizer

    return load


def assert_as_released(result, expected):
    for key in ("x", "fun", "fun_stderr", "nfev", "nit", "status"):
        np.testing.assert_allclose(result[key], expected[key], rtol=1e-7, err_msg=key)
    for row, old in zip(result.history, expected["history"], strict=True):
        assert {key: row[key] for key in old} == pytest.approx(old, rel=1e-7)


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
    result = stars.resume(bowl, optimizer, budget=optimizer.budget + 600)
    assert result.success and result.nfev > saved["nfev"] + asked
    assert result.fun == pytest.approx(bowl(result.x), abs=1e-6)
    assert result.fun == pytest.approx(4.25 if result.x[1] == 3 else 0, abs=1e-3)
    assert result.history[: saved["nit"]] == load(name).result.history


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

    learnt, learn = [], kind.learn
    monkeypatch.setattr(kind, "revision", kind.revision + 1)
    monkeypatch.setattr(
        kind, "learn", lambda self, *data: (learnt.append(data), learn(self, *data))
    )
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
    assert len(learnt) == 1 or not (pending or learnt)
    for scaled_points, values in learnt:
        np.testing.assert_allclose(values, bowl(2 * scaled_points) - 5, atol=1e-9)
    assert result.status in (Status.BUDGET_SPENT, Status.CONVERGED)
    assert result.fun == pytest.approx(5 - bowl(result.x), abs=1e-6) and result.fun > 4.99
    assert "no improvement" not in result.message


def test_a_later_format_is_refused_by_name(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("stars.solver.snapshot.FORMAT", 3)
        stars.Optimizer([0.0]).save(tmp_path / "state")
    with pytest.raises(ValueError, match=r"^this checkpoint has format 3\. Upgrade"):
        stars.Optimizer.load(tmp_path / "state")
