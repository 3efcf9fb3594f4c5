"""The same promises, over every algorithm and every form of problem."""

import pickle
from dataclasses import dataclass, field

import numpy as np
import pytest
from library_helpers import assert_same
from scipy.optimize import LinearConstraint

import stars
from stars import Status
from stars.solver.adaptive.algorithm import AdaptiveAlgorithm
from stars.solver.paper.algorithm import PaperAlgorithm

# The variables' optimum where nothing binds, and where their mean may be 3 at most.
FREE, HELD = 4.0, 3.0
LOW, HIGH = -1, 21


@dataclass
class Form:
    """f = 1 + mean((x − 4)²), from 0 in [−1, 21]."""

    n: int
    budget: int
    kind: str = "plain"
    options: dict = field(default_factory=dict)

    @property
    def best(self):
        return np.full(self.n, HELD if self.kind in ("constraint", "limit") else FREE)

    def f(self, x):
        return 1 + np.mean((x - FREE) ** 2)

    def left(self, x):
        """The share of the gap."""
        return abs(self.f(x) - self.f(self.best)) / (self.f(0 * x) - self.f(self.best))

    def is_solved(self, x):
        """Far better than as many random points would do."""
        return self.left(x) < (0.005 if self.n == 3 else 0.1)

    def value(self, x, noise=0.0, scale=1.0, shift=0.0):
        if self.kind == "residuals":
            return scale**0.5 * (np.append((x - FREE) / self.n**0.5, 1) + noise / 2)
        f = shift + scale * (self.f(x) + noise)
        return {"f": f, "mean": scale * (x.mean() + noise / 10)} if self.kind == "limit" else f

    def optimizer(self, scale=1.0, **options):
        own = {
            "constraint": {"constraints": LinearConstraint(np.ones(self.n) / self.n, ub=HELD)},
            "limit": {"objective": "f", "limits": {"mean": (None, scale * HELD)}},
            "residuals": {"residuals": True},
            "integers": {"integers": [0]},
            "lattice": {"integers": True},
        }.get(self.kind, {})
        common = {"bounds": [(LOW, HIGH)] * self.n, "budget": self.budget, "rng": 0}
        return stars.Optimizer(np.zeros(self.n), **common | own | self.options | options)

    def allows(self, x):
        whole = {"integers": x[:1], "lattice": x}.get(self.kind, x[:0])
        meets = self.kind != "constraint" or np.ones(self.n) / self.n @ x <= HELD
        return meets and not (whole % 1).any() and x.min() >= LOW and x.max() <= HIGH


FORMS = {
    "paper": Form(3, 600, options={"algorithm": "paper", "samples": 2, "fd_step": 0.1}),
    "plain": Form(3, 80),
    **{kind: Form(3, 80, kind) for kind in ("constraint", "limit", "residuals", "integers")},
    "lattice": Form(3, 80, "lattice"),
    "many": Form(34, 600),
    **{f"many, {kind}": Form(34, 600, kind) for kind in ("constraint", "limit")},
}
ADAPTIVE = [name for name in FORMS if name != "paper"]


@pytest.fixture(params=FORMS)
def form(request):
    return FORMS[request.param]


adaptive_only = pytest.mark.parametrize("form", ADAPTIVE, indirect=True)


def finish(optimizer, fun, until=np.inf):
    """Gives the asks."""
    asks = []
    while not optimizer.done and optimizer.nfev < until:
        asks.append(optimizer.ask())
        optimizer.tell([fun(x) for x in asks[-1]])
    return asks


def noisy(form, sigma=0.01, **changes):
    rng = np.random.default_rng(0)
    return lambda x: form.value(x, sigma * rng.normal(), **changes)


def test_random_points_do_not_pass(form):
    rng, solved = np.random.default_rng(0), 0
    for _ in range(20):
        points = rng.uniform(LOW, HIGH, (2 * form.budget, form.n))
        whole = {"integers": 1, "lattice": form.n}.get(form.kind, 0)
        points[:, :whole] = points[:, :whole].round()
        solved += form.is_solved(points[np.sum((points - form.best) ** 2, axis=1).argmin()])
    assert solved < 10


@pytest.mark.parametrize("sigma", [0, 0.01])
def test_it_gains_within_its_budget_and_asks_for_no_point_outside(form, sigma):
    optimizer = form.optimizer()
    points = np.vstack(finish(optimizer, noisy(form, sigma)))
    assert len(points) == optimizer.nfev <= form.budget
    assert all(map(form.allows, [*points, optimizer.x])) and form.is_solved(optimizer.x)


@pytest.mark.slow
@adaptive_only
def test_asks_are_whole_batches(form):
    optimizer = form.optimizer(batch_size=4, budget=2 * form.budget)
    asks = finish(optimizer, noisy(form))
    assert not any(len(ask) % 4 for ask in asks[:-3]) and form.is_solved(optimizer.x)
    assert all(map(form.allows, np.vstack(asks)))


@pytest.mark.slow
def test_a_known_optimum_is_used_beside_adopted_points(form):
    best, far = form.best - 0.01 * (form.kind in ("constraint", "limit")), np.full(form.n, 1.0)
    optimizer = form.optimizer(known=([best], [form.value(best)]), budget=9)
    optimizer.adopt([far], [form.value(far)])
    finish(optimizer, form.value)
    assert form.left(optimizer.x) < 0.01


@pytest.mark.parametrize("sigma", [0, 0.001])
def test_an_adopted_optimum_is_used(form, sigma):
    optimizer, fun = form.optimizer(), noisy(form, sigma)
    finish(optimizer, fun, until=2 * form.n + 2)
    best = form.best - 0.01 * (form.kind in ("constraint", "limit"))
    optimizer.adopt([best], [fun(best)])
    finish(optimizer, fun, until=optimizer.nfev + 1)
    assert form.left(optimizer.x) < 0.01


@pytest.mark.parametrize("form", ["constraint", "many, constraint", "integers"], indirect=True)
def test_a_known_point_outside_is_never_asked_for_or_returned(form):
    outside = form.best + 0.5 * (form.kind == "integers" or 2)
    optimizer = form.optimizer(known=([outside], [-100.0]), budget=form.budget // 3)
    assert all(map(form.allows, [*np.vstack(finish(optimizer, form.value)), optimizer.x]))


@pytest.mark.slow
def test_a_target_ends_the_run_at_a_point_that_reaches_it(form):
    optimizer = form.optimizer(target=5, budget=3 * form.budget)
    finish(optimizer, noisy(form))
    assert optimizer.result.status == Status.TARGET_REACHED and form.f(optimizer.x) < 5


@pytest.mark.slow
@adaptive_only
@pytest.mark.parametrize(("scale", "shift"), [(1e-160, 0), (1e60, -1e63)])
def test_scaled_and_shifted_values_serve_as_well(form, scale, shift):
    optimizer = form.optimizer(scale)
    finish(optimizer, noisy(form, scale=scale, shift=shift))
    assert form.is_solved(optimizer.x)


def test_saving_in_mid_batch_changes_nothing(form, tmp_path):
    options = {"seeded": True, "budget": form.budget // 2}
    options |= {} if "algorithm" in form.options else {"batch_size": 4}

    def values(optimizer):
        return [
            form.value(x, 0.01 * np.sin(k))
            for x, k in zip(optimizer.ask(), optimizer.seeds, strict=True)
        ]

    whole, saved = form.optimizer(**options), form.optimizer(**options)
    while not whole.done:
        whole.tell(values(whole))
    for turn in range(form.budget):
        if saved.done:
            break
        told = values(saved)
        saved.tell(told[-1:], [len(told) - 1])
        if turn < 12:
            saved.save(tmp_path / "run")
            saved = pickle.loads(pickle.dumps(stars.Optimizer.load(tmp_path / "run")))
        if told[:-1]:
            saved.tell(told[:-1])
    assert_same(saved.result, whole.result)


def test_another_revision_goes_on_and_keeps_the_samples(form, tmp_path, monkeypatch):
    def kept(optimizer):
        return len(optimizer.__getstate__()["samples"]["values"])

    old, fun = form.optimizer(budget=2 * form.budget), noisy(form)
    finish(old, fun, until=form.budget // 2)
    asked = old.ask()
    old.save(tmp_path / "run")
    for kind in (AdaptiveAlgorithm, PaperAlgorithm):
        monkeypatch.setattr(kind, "revision", kind.revision + 1)
    with pytest.warns(UserWarning, match="another version"):
        new = stars.Optimizer.load(tmp_path / "run")
    assert new.result.fun == old.result.fun and (new.x == old.x).all()
    new.tell([fun(x) for x in asked])
    assert kept(new) >= kept(old)
    assert all(map(form.allows, np.vstack(finish(new, fun)))) and form.is_solved(new.x)


def test_bad_samples_are_counted_and_left_out(form):
    fun, calls = noisy(form), iter(range(10**6))
    optimizer = form.optimizer(budget=2 * form.budget)
    finish(optimizer, lambda x: np.nan if next(calls) % 7 == 5 else fun(x))
    assert optimizer.result.nbad == (optimizer.nfev + 1) // 7 and form.is_solved(optimizer.x)


@pytest.mark.slow
@adaptive_only
def test_one_false_value_does_not_trap_an_exact_run(form):
    def fun(x):
        false = next(calls) == 5
        return form.value(x, scale=0.0 if false else 1.0)

    calls, optimizer = iter(range(10**6)), form.optimizer(budget=3 * form.budget)
    finish(optimizer, fun)
    assert form.is_solved(optimizer.x)
