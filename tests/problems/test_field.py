"""The simulators of the study `field`, against values that were computed in other ways."""

from functools import cache, reduce

import numpy as np
import pytest
from conftest import ROOT
from scipy import optimize, signal, special, stats

from stars import StarsError, problems
from stars._yaml import read_yaml
from stars.harness.noise import Instance
from stars.harness.objective import run_solver
from stars.problems.field import listing
from stars.problems.field.listing import SIMULATORS
from stars.study.problem_kinds import resolve_problems

pytest.importorskip("numba")

from stars.problems.field import (
    controllers,
    likelihoods,
    machines,
    minibatches,
    moments,
    options,
    policies,
    queues,
    traffic,
)

get = cache(problems.get)


def somewhere(problem):
    return problem.x0 + 0.1 * np.sin(np.arange(problem.n)) * np.diff(problem.plausible)[:, 0]


def samples(problem, x, count):
    return problem.simulate(np.tile(x, (count, 1)), np.arange(count))


def assert_mean(values, expected, slack=0.0):
    error = np.std(values, axis=0) / np.sqrt(len(values))
    assert (np.abs(np.mean(values, axis=0) - expected) <= 4 * error + slack).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", SIMULATORS)
def test_a_simulator_is_as_listed_and_its_seed_decides(name):
    problem, listed = get(name), SIMULATORS[name]
    assert (problem.n, problem.maximize) == (listed.n, listed.maximize)
    assert problem.has_exact_mean == listed.exact_mean
    points = np.random.default_rng(0).uniform(*problem.plausible.T, (40, problem.n))
    points[:20] = problem.x0
    seeds = 2**31 - 20 + np.arange(40)
    values = problem.simulate(points, seeds)
    assert np.isfinite(values).all()
    # Nine in ten of the acrobot's policies never reach the goal, whatever the seed.
    assert any(
        (problem.simulate(some, seeds) != problem.simulate(some, seeds + 1)).any()
        for some in np.random.default_rng(1).uniform(*problem.plausible.T, (5, 40, problem.n))
    )
    assert values[::-1].tolist() == list(map(problem.simulate, points[::-1], seeds[::-1]))
    assert np.isnan(problem.simulate(np.full(problem.n, np.nan), 0))
    if problem.bounds is not None:
        corners = np.minimum(problem.bounds.T, 1e6)
        assert np.isfinite(problem.simulate(corners, [0, 1])).all()
        assert problem.simulate(corners[0] - 1, 0) == problem.simulate(corners[0], 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in SIMULATORS if SIMULATORS[name].exact_mean])
def test_replications_average_to_the_exact_mean(name):
    problem = get(name)
    x = somewhere(problem)
    assert_mean(samples(problem, x, 500 if name == "psychometric" else 4000), problem.f(x))


# Returns in Gymnasium 1.4.0, with `env.unwrapped.state` set to the first state below, and the
# policy written in NumPy on that state. All of k = 1 to 40 agreed to 2e-12 on each task.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("episode", "n", "state", "returns"),
    [
        (policies.cart_pole_return, 4, [0.04] * 4, {1: 19, 8: 91, 17: 206, 19: 500}),
        (policies.pendulum_return, 41, [1] * 2, {1: -1220.134349, 3: -1574.02563, 4: -950.954565}),
        (policies.acrobot_return, 83, [0.04] * 4, {1: -500, 8: -455, 40: -256}),
    ],
    ids=["CartPole-v1", "Pendulum-v1", "Acrobot-v1"],
)
def test_the_control_tasks_are_gymnasiums(episode, n, state, returns):
    for k, expected in returns.items():
        weights = np.sin(k * np.arange(1, n + 1) ** 2)
        first = state * np.cos(k * np.arange(1, len(state) + 1))
        assert episode(weights, first) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_the_losses_are_those_of_the_networks():
    rng, rows = np.random.default_rng(0), np.array([4, 0, 4, 2])
    inputs, targets, labels = rng.random((5, 3)), rng.random((5, 2)), rng.integers(10, size=5)
    a, b, c, d = (rng.normal(size=shape) for shape in [(3, 4), 4, (4, 2), 2])
    errors = np.tanh(inputs @ a + b) @ c + d - targets
    found = minibatches.squared_error(np.r_[a.flat, b, c.flat, d], rows, inputs, targets, 4)
    assert found == pytest.approx(np.mean(errors[rows] ** 2))
    w = 1000 * rng.normal(size=(4, 10))
    logs = special.log_softmax(inputs @ w[:3] + w[3], axis=1)
    found = minibatches.cross_entropy(w.ravel(), rows, inputs, labels)
    assert found == pytest.approx(-logs[rows, labels[rows]].mean())


@pytest.mark.slow
def test_the_diffusion_hits_its_barriers_as_brownian_motion_does():
    gain, distance, start, trials = 9.0, 1.4, 0.55, 20_000
    counts = likelihoods.response_counts(np.array([gain, distance, start, 0.3, 0, 0]), 0, trials)
    drifts, k = gain * np.array(likelihoods.COHERENCES)[:, None], np.arange(1, 60)[:, None, None]
    upper = np.expm1(-2 * drifts * distance * start) / np.expm1(-2 * drifts * distance)
    assert counts[:, 1].sum(axis=1) / trials == pytest.approx(upper[:, 0], abs=0.012)
    # The series for the density at the lower barrier, integrated from each edge onwards.
    rates = (drifts**2 + (k * np.pi / distance) ** 2) / 2
    terms = k * np.sin(k * np.pi * start) * np.exp(-rates * (likelihoods.EDGES[1:-1] - 0.3)) / rates
    later = np.pi / distance**2 * np.exp(-drifts * distance * start) * terms.sum(axis=0)
    assert counts[:, 0, :0:-1].cumsum(axis=1)[:, ::-1] / trials == pytest.approx(later, abs=0.012)


@pytest.mark.slow
def test_the_epidemic_has_the_final_size_of_the_sir_model():
    reproduction, first, reported = 2.0, 40, 0.5
    x = np.array([reproduction / 3, 3, first, reported])
    people = moments.PEOPLE
    infected = optimize.brentq(
        lambda z: (people - first) * -np.expm1(-reproduction * (z + first) / people) - z, 1, people
    )
    totals = [moments.weekly_cases(x, seed).sum() for seed in range(200)]
    assert_mean(totals, reported * infected, slack=2)


@pytest.mark.slow
def test_a_market_of_chartists_has_the_moments_of_an_autoregression():
    rho, noise = 0.5, 2.0
    x = np.array([0, 100 * rho, 1, noise, -50, 0, 0])
    lagged = rho ** np.array(moments.LAGS)
    of_sizes = (np.sqrt(1 - lagged**2) + lagged * np.arcsin(lagged) - 1) / (np.pi / 2 - 1)
    ratio = np.sqrt(2 / np.pi)
    expected = [ratio * noise / np.sqrt(1 - rho**2), ratio, rho, *of_sizes]
    assert_mean([moments.return_moments(x, seed) for seed in range(100)], expected, slack=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "start", "best"),
    [("laser", 0.2, 1.0), ("game-engine", 0.5, 1 / (1 + 10 ** (-80 / 400)))],
)
def test_the_tuned_machines_have_their_stated_room(name, start, best):
    problem = get(name)
    assert problem.f(problem.x0) == pytest.approx(start)
    unit = np.diff(problem.plausible)[:, 0]
    found = optimize.minimize(
        lambda z: -np.log(problem.f(z * unit) + 1e-300),
        problem.x0 / unit,
        jac="3-point",
        options={"finite_diff_rel_step": 0.02},
    )
    # Unbalanced openings take a little from the stronger engine.
    assert problem.f(found.x * unit) == pytest.approx(best, abs=0.007)


@pytest.mark.slow
def test_the_beamline_passes_what_its_transfer_matrices_do():
    problem = get("beamline")
    kicks, share = somewhere(problem).reshape(2, -1), 1.0
    spreads = [np.hypot(machines.BEAM_SIZE, machines.INJECTION_JITTER), machines.BEAM_DIVERGENCE]
    grid = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    for plane, offsets in enumerate(machines.misalignments()):
        rays = np.reshape(np.meshgrid(grid * spreads[0], grid * spreads[1], 1), (3, -1))
        inside = True
        for cell, offset in enumerate(offsets):
            length, kick = machines.DRIFT, kicks[plane, cell]
            rays = np.array([[1, length, length * kick], [0, 1, kick], [0, 0, 1]]) @ rays
            inside &= np.abs(rays[0] - offset) < machines.APERTURE
            power = (-1) ** (cell + plane) / machines.FOCAL_LENGTH
            rays = np.array([[1, 0, 0], [-power, 1, power * offset], [0, 0, 1]]) @ rays
        share *= inside.mean()
    assert 0.02 < share < 0.9
    assert_mean(samples(problem, kicks.ravel(), 1000), share, slack=1e-3)


@pytest.mark.slow
def test_the_circuit_has_the_energy_of_dense_matrices():
    problem, x, z = get("vqe"), np.array([[0, 1], [1, 0]]), np.diag([1, -1])

    def on(qubit, gate):
        return reduce(np.kron, [gate if i == qubit else np.eye(2) for i in range(6)])

    pairs = [(on(i, z), on(i + 1, z)) for i in range(5)]
    hamiltonian = -sum(a @ b for a, b in pairs) - sum(on(i, x) for i in range(6))
    entangler = reduce(np.matmul, [(np.eye(64) + a + b - a @ b) / 2 for a, b in pairs])
    state = np.eye(64)[0]
    for angles in problem.x0.reshape(6, 6):
        state = entangler @ state  # it leaves the first state as it is
        for qubit, half in enumerate(angles / 2):
            state = on(qubit, np.cos(half) * np.eye(2) + np.sin(half) * x @ z) @ state
    assert problem.f(problem.x0) == pytest.approx(state @ hamiltonian @ state)


@pytest.mark.slow
def test_one_pid_loop_follows_its_transfer_functions():
    p, i, d, count = 0.2, 0.02, 0.1, controllers.MINUTES
    controller = np.array([p + i + d, -p - 2 * d, d])
    decay = np.exp(-1 / controllers.LAGS[:, 0])
    # Polynomials in the delay of one minute: a dead time, a hold and a first-order lag.
    plants = [
        (np.r_[np.zeros(dead + 1), gain * (1 - a)], [1, -a])
        for gain, a, dead in zip([12.8, 6.6], decay, [1, 7], strict=True)
    ]
    poles = np.convolve([1, -1], plants[0][1])
    closed = np.polynomial.polynomial.polyadd(poles, np.convolve(controller, plants[0][0]))
    errors = signal.lfilter(poles, closed, np.ones(count))
    moves = signal.lfilter(controller, 1, errors)
    other = (np.arange(count) >= count // 2) - signal.lfilter(*plants[1], moves.cumsum())
    expected = np.abs([errors, other, controllers.MOVE_COST * moves]).sum()
    quiet = (controllers.GAINS, np.zeros(count), np.zeros((count, 2)))
    assert controllers.loop_cost(np.array([p, i, d, 0, 0, 0]), *quiet) == pytest.approx(expected)


@pytest.mark.slow
def test_uncorrelated_orbitals_have_the_textbook_energy():
    exponent = 1.5
    energies = samples(get("helium"), [exponent, 0, 0, 1], 400)
    assert_mean(energies, exponent**2 - 27 * exponent / 8, slack=0.003)


@pytest.mark.slow
def test_the_line_keeps_its_jobs_as_long_as_a_jackson_network():
    speeds = queues.WORK * np.linspace(1.8, 4, 8)
    expected = queues.PRICES @ speeds + np.sum(1 / (speeds / queues.WORK - 1))
    assert_mean(samples(get("production-line"), speeds, 400), expected)


def test_cars_wait_for_green_and_for_each_other():
    cars = np.array([15.0, 15.5, 39.5, 39.9, 60])
    assert traffic.cross(cars, 10.0, 30.0) == pytest.approx(1.5 + 50.1 + 32)
    assert cars.tolist() == [15, 17, 39.5, 90, 92]
    problem, greens = get("traffic-lights"), [45] * traffic.JUNCTIONS
    wave, against = (np.r_[greens, traffic.TRAVEL + lag] for lag in (0, -traffic.CYCLE / 2))
    assert samples(problem, wave, 50).mean() < 0.8 * samples(problem, against, 50).mean()


@pytest.mark.slow
def test_the_put_has_the_value_of_a_backward_recursion():
    limits, step = np.linspace(27, 38, options.DATES - 1), options.YEARS / options.DATES
    logs = np.log(options.PRICE) + np.linspace(-2.5, 2.5, 1001)
    drift = (options.INTEREST - options.VOLATILITY**2 / 2) * step
    moves = stats.norm.pdf(logs, logs[:, None] + drift, options.VOLATILITY * np.sqrt(step))
    moves *= np.exp(-options.INTEREST * step) / moves.sum(axis=1, keepdims=True)
    values = np.zeros_like(logs)
    for limit in [options.STRIKE, *limits[::-1]]:
        values = moves @ np.where(np.exp(logs) < limit, options.STRIKE - np.exp(logs), values)
    assert_mean(samples(get("bermudan-put"), limits, 1000), values[500], slack=0.005)


def test_the_held_out_simulators_are_of_kinds_that_the_others_lack():
    specs = resolve_problems(read_yaml(ROOT / "workflow/studies/field.yaml")["problems"])
    assert [spec.label for spec in specs] == list(SIMULATORS)
    kinds = [SIMULATORS[spec.label].kind for spec in specs]
    alone = [kinds.count(kind) for kind, spec in zip(kinds, specs, strict=True) if spec.held_out]
    assert alone == [1] * 5


@pytest.mark.slow
def test_a_run_gets_the_ranges_and_takes_the_exact_mean_only_to_judge(monkeypatch):
    problem, judged = problems.get("laser"), []
    exact = problem.f
    monkeypatch.setattr(problem, "f", lambda x: judged.append(x) or exact(x))

    def solver(fun, x0, *, plausible):
        fun(x0), fun(np.tile(x0, (20, 1)))
        return plausible[:, 1]

    record = run_solver(solver, {}, problem, Instance("laser", "own", "own", 0.0, 0), 50)
    assert len(judged) == 2 and record.evaluations == 21
    assert record.f_final == -exact(problem.plausible[:, 1])


def test_other_sizes_offsets_and_a_missing_numba_are_refused(monkeypatch):
    for entry in ({"name": "laser", "n": 3}, {"name": "Laser", "offset": 1}):
        with pytest.raises(StarsError, match="laser has n = 10, and takes no offset"):
            resolve_problems([entry])
    monkeypatch.setattr(listing, "find_spec", lambda name: None)
    with pytest.raises(StarsError, match="install the extra 'field'"):
        resolve_problems(["laser"])
