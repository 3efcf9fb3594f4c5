"""Common random numbers, and batches."""

import numpy as np
import pytest

import stars

SCENARIOS = np.random.default_rng(0).normal(size=(4099, 4))
SCENARIOS -= SCENARIOS.mean(axis=0)


def truth(x):
    return np.sum((x - 1) ** 2, axis=-1)


def simulator(x, seed):
    """A scenario shifts the optimum a little, and f a lot."""
    drawn = SCENARIOS[seed % len(SCENARIOS)]
    return truth(x) + 0.5 * np.sum(drawn[:, :3] * (x - 1), axis=1) + 10 * drawn[:, 3]


def run(fun, seed, **options):
    return stars.minimize(fun, np.zeros(3), budget=1000, rng=seed, vectorized=True, **options)


def events(result):
    return [row["event"] for row in result.history if row["event"]]


@pytest.mark.slow
def test_shared_seeds_beat_independent_ones_and_grow_in_number():
    rng = np.random.default_rng(1)
    shared = [run(simulator, seed, seeded=True) for seed in range(7)]
    alone = [run(lambda x: simulator(x, rng.integers(10**6, size=len(x))), s) for s in range(7)]
    assert np.median([truth(r.x) for r in shared]) < np.median([truth(r.x) for r in alone])
    assert any("more seeds" in events(result) for result in shared)


def test_the_estimate_comes_from_seeds_that_the_search_never_used():
    calls = []

    def logged(x, seed):
        calls.append((seed, simulator(x, seed)))
        return calls[-1][1]

    result = run(logged, 0, seeded=True)
    seeds, values = (np.concatenate(column) for column in zip(*calls, strict=True))
    first = result.history[-2]["nfev"]
    assert result.history[-1]["event"] == "final estimate" and len(seeds) - first > 20
    assert not set(seeds[:first]) & set(seeds[first:])
    assert abs(result.fun - truth(result.x)) < 5 * result.fun_stderr
    assert result.fun_stderr > values[first:].std() / np.sqrt(len(seeds) - first) / 2


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ignores its seed", "chaotic"])
def test_seeds_that_do_not_help_are_not_kept(kind):
    rng = np.random.default_rng(2)

    def fun(x, seed):
        chaos = np.sin(1e12 * x.sum(axis=1) + seed * (1 + x[:, 0]))
        return truth(x) + 0.3 * (chaos if kind == "chaotic" else rng.normal(size=len(x)))

    results = [run(fun, seed, seeded=True) for seed in range(3)]
    assert not all("more seeds" in events(result) for result in results)
    assert np.median([truth(result.x) for result in results]) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seeded", [False, True])
@pytest.mark.parametrize("sigma", [0, 0.1])
@pytest.mark.parametrize(("n", "size"), [(1, 4), (3, 16), (8, 5), (40, 16), (40, 200)])
def test_asks_are_whole_batches(n, size, sigma, seeded):
    budget, rng = 30 * max(size, n), np.random.default_rng(3)
    optimizer = stars.Optimizer(np.zeros(n), budget=budget, batch_size=size, seeded=seeded, rng=0)
    sizes, distinct = [], set()
    while not optimizer.done:
        points = optimizer.ask()
        sizes.append(len(points))
        distinct |= {x.tobytes() for x in points}
        optimizer.tell(truth(points) + sigma * rng.normal(size=len(points)))
    # Only the end of the budget may leave less.
    assert min(sizes[:-3]) >= size and truth(optimizer.x) < 0.1 * n
    assert sum(sizes) >= 0.9 * size * sum(-(-asked // size) for asked in sizes)
    if not (sigma or seeded or n > 32):
        assert len(distinct) > 0.5 * sum(sizes)


@pytest.mark.slow
def test_seeds_that_agree_by_chance_do_not_end_a_newsvendors_run():
    """Each seed's function is piecewise linear, so a few seeds often have the same slope."""

    def cost(x, seed):
        demand = 100 * np.random.default_rng(seed).random()
        return 4 * x[0] - 10 * min(x[0], demand)

    options = {"bounds": [(0, 100)], "seeded": True, "budget": 400}
    results = [stars.minimize(cost, [10], rng=rng, **options) for rng in range(60)]
    assert sum(result.status == stars.Status.CONVERGED for result in results) <= 2


def test_a_tilt_is_not_forgotten_when_fresh_seeds_agree():
    """The run's first seed has a slope of its own, and all later ones agree."""
    order = {}

    def fun(x, seed):
        rank = order.setdefault(seed, len(order))
        return (x[0] - 3) ** 2 + (rank == 0) * 4 * x[0]

    assert stars.minimize(fun, [0], seeded=True, budget=1500, rng=0).nfev == 1500
