"""The promises about the answer on random objectives, and how `make regress` judges them."""

import numpy as np
import objectives
import pytest
import regress
from objectives import Objective, Outcome

# With σ itself estimated from a few samples, a run exceeds the generator's 6σ once in some
# hundreds. Release 1.2 exceeds this margin in one short run of ten, mostly by many decades.
CLEARLY = 40
FINE = Outcome(2.0, 0.0, 0.0, True, None, True)


def assert_sound(number, **chosen):
    run = objectives.outcome(number, **chosen)
    said = f"{number}, {Objective(number, **chosen).traits}: {run}"
    assert run.allowed and max(run.above_start, run.above_best) < CLEARLY, said
    return run


@pytest.mark.parametrize("number", range(30))
def test_a_short_run_stays_inside_and_returns_what_it_has_found(number):
    assert_sound(number, n=2 + number % 2, budget=("10", "24")[number % 3 > 0])


@pytest.mark.parametrize("batch", [1, 8])
@pytest.mark.parametrize("form", ["plain", "constraint", "limit", "integers"])
@pytest.mark.parametrize("shape", ["quartic", "exponential", "valley"])
def test_so_does_one_on_a_steep_function_in_a_wide_box(shape, form, batch):
    assert_sound(
        batch, shape=shape, form=form, batch=batch, n=3, box=100, budget="24", noise="plain"
    )


@pytest.mark.slow
def test_errors_cover_the_truth_and_feasible_answers_are_so():
    runs = [assert_sound(number, budget="48", n=3) for number in range(100, 160)]
    runs += [assert_sound(number, budget="48", n=2, form="limit") for number in range(200, 230)]
    for kept in regress.shares(runs).values():
        assert len(kept) > 15 and np.mean(kept) > 0.72


@pytest.mark.parametrize("form", ["plain", "constraint", "residuals", "integers"])
@pytest.mark.parametrize("shape", objectives.SHAPES)
def test_an_objective_starts_1_above_its_minimum(shape, form):
    objective = Objective(0, shape=shape, form=form, n=3, box=1)
    assert objective.f(np.array([objective.x0, objective.best])) == pytest.approx([1, 0])
    points = np.random.default_rng(0).uniform(*objective.box.T, (500, 3))
    assert objective.f(points[objective.excess(points) <= 0]).min() > 0


def test_an_answer_that_is_worse_than_a_sample_or_falsely_sure_is_noticed():
    objective = Objective(0, form="plain", noise="plain", budget="10", n=2)
    result = objective.solved()[0]
    result.update(x=objective.x0, fun=-objective.traits["f_scale"], fun_stderr=0.0)
    run = objective.judged(result, np.array([objective.best, objective.x0]), np.ones(2, bool))
    assert run.above_best == pytest.approx(100, rel=0.1) and not run.covered


@pytest.mark.parametrize(
    ("change", "fails"),
    [
        (lambda traits: {}, False),
        (lambda traits: {"digits": 2.0 + traits["box"]}, False),
        (lambda traits: {"digits": 1.0} if traits["box"] == 100 else {}, True),
        # A loss that others make up for in each single trait.
        (
            lambda traits: {"digits": 1 if (traits["box"], traits["seeded"]) == (0, True) else 9},
            True,
        ),
        (lambda traits: {"covered": traits["shape"] != "flat"}, True),
        (lambda traits: {"above_best": 10.0 * (traits["n"] == 40)}, True),
    ],
)
def test_regress_fails_on_a_loss_in_any_group_or_a_broken_promise(change, fails):
    old = dict.fromkeys(range(400), FINE)
    new = {k: FINE._replace(**change(regress.traits_of(k))) for k in old}
    assert regress.compare(old, new) == fails
