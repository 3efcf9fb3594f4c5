"""Runs of STARS itself: many at once where Algorithm 1 allows it, or else one by one."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from stars._types import Array
from stars.harness.noise import Instance, Noise
from stars.harness.objective import run_solver
from stars.harness.record import Record
from stars.harness.replay import Replay
from stars.harness.samples import POST_REPLICATIONS
from stars.harness.structured import run_structured
from stars.library.optimizer import Optimizer
from stars.problems import Problem
from stars.problems.structured import Structured
from stars.solver.paper.algorithm import PaperAlgorithm
from stars.solver.paper.options import PaperOptions
from stars.solver.protocol import Request, answer, private_generator

# Sizes in numbers, chosen to stay near the CPU's cache. They change no result.
POINTS_TOGETHER = 100_000
SKETCH_AHEAD = 3000
LOGGED_POINTS = 8192


def run_stars(
    options: Mapping[str, Any],
    problem: Problem,
    instances: Sequence[Instance],
    budget: int,
    post_replications: int = POST_REPLICATIONS,
    **keywords: Any,
) -> Iterator[Record]:
    """One record for each instance. `options` are those of `stars.minimize`, but `plausible` is a
    switch: whether it gets the problem's ranges. `keywords` are those of `run_solver`.
    """
    options = dict(options)
    if options.pop("plausible", False) and problem.plausible is not None:
        options["plausible"] = problem.plausible
    if options["algorithm"] == "paper" and _plain(options, problem, instances):
        paper = PaperOptions.parse({k: v for k, v in options.items() if k != "algorithm"})
        if PaperAlgorithm.advances_together(paper):
            p = paper.dimension(problem.n)
            points = p * p if paper.model == "quadratic" else p
            size = max(1, POINTS_TOGETHER // max(points * problem.n, points * paper.samples))
            for first in range(0, len(instances), size):
                yield from run_together(paper, problem, instances[first : first + size], budget)
            return
    run: Any = run_solver
    if isinstance(problem, Structured):
        limits = {f"c{i + 1}": (None, 0) for i in range(problem.constraints)}
        run, options = run_structured, {**options, **({"limits": limits} if limits else {})}
        if options["algorithm"] == "paper":  # it sees one number, as any other solver may
            options = {k: v for k, v in options.items() if k != "limits"}
            options |= dict.fromkeys(["constrained", "residuals", "integers"])
    keywords["may_fail"] = False
    for instance in instances:
        yield run(solve, options, problem, instance, budget, post_replications, **keywords)


def _plain(options: Mapping[str, Any], problem: Problem, instances: Sequence[Instance]) -> bool:
    """Whether the runs need nothing that `run_together` lacks."""
    return not (
        problem.bounds is not None
        or problem.is_simulator
        or problem.maximize
        or isinstance(problem, Structured)
        or options.keys() & {"x_scale", "plausible", "seeded", "residuals"}
        or any(one.distribution not in ("normal", "uniform") for one in instances)
    )


def solve(
    fun: Callable[..., Any],
    x0: Array,
    *,
    constrained: Callable[..., Array] | None = None,
    residuals: Callable[..., Array] | None = None,
    integers: list[int] | None = None,
    report: Callable[[Array], None] | None = None,
    **options: Any,
) -> Array:
    if integers:
        options["integers"] = integers
    if residuals:
        fun, options["residuals"] = residuals, True
    if constrained:
        names, options["objective"] = ["cost", *options["limits"]], "cost"

        def named(points: Array, seed: Any = None) -> list[dict[str, float]]:
            return [dict(zip(names, row, strict=True)) for row in constrained(points, seed)]

        fun = named
    optimizer, reported = Optimizer(x0, **options), b""
    while not optimizer.done:
        if report is not None and (x := optimizer.x).tobytes() != reported:
            report(x)
            reported = x.tobytes()
        points = optimizer.ask()
        optimizer.tell(fun(points, seed=optimizer.seeds) if optimizer.seeded else fun(points))
    return optimizer.x


def run_together(
    options: PaperOptions, problem: Problem, instances: Sequence[Instance], budget: int
) -> list[Record]:
    """The same records as `solve` gives one by one, bit for bit."""
    started = time.process_time()
    rngs: list[Any] = [
        Replay(one) if options.sketch == "gaussian" else private_generator(one.generator("solver"))
        for one in instances
    ]
    ahead = max(1, SKETCH_AHEAD // (options.dimension(problem.n) * problem.n))
    algorithm = PaperAlgorithm(problem.x0, options, rngs, sketches_ahead=ahead)
    sampler = _Sampler(problem, instances, budget)
    with np.errstate(all="ignore"), suppress(_BudgetSpent):
        while sampler.spent < budget:
            algorithm.draw(budget - sampler.spent)
            answer(algorithm.iterate(), sampler.sample)
    sampler.write_down()
    seconds = (time.process_time() - started - sampler.seconds) / len(instances)
    points = algorithm.state.x
    for record, x, f_final in zip(sampler.records, points, problem.f(points), strict=True):
        record.x = x
        record.add_incumbent(budget, float(f_final))
        record.f_final, record.evaluations, record.solver_seconds = f_final, budget, seconds
    return sampler.records


class _BudgetSpent(Exception):
    pass


class _Sampler:
    """Charges the budget, and keeps the true values from the algorithm."""

    def __init__(self, problem: Problem, instances: Sequence[Instance], budget: int) -> None:
        self.problem, self.budget = problem, budget
        self.noise = Noise(instances, problem.optimum)
        f0 = problem.f(problem.x0)
        self.records = [Record(f0) for _ in instances]
        self.spent, self.seconds = 0, 0.0
        self._incumbents = np.tile(problem.x0, (len(instances), 1, 1))
        self._f_incumbents = np.full((len(instances), 1), f0)
        self._paid_at: list[int] = []
        self._values: list[Array] = []
        self._named_at: list[int] = []
        self._f_named: list[Array] = []

    def sample(self, request: Request) -> Array:
        points, samples, starts_at_incumbent, _ = request
        if self.spent == self.budget:
            raise _BudgetSpent
        started = time.process_time()
        end = self.spent + points.shape[1] * samples
        # A point that the budget's end cuts short counts with the samples it got.
        paid_at = range(self.spent + samples, min(end, self.budget + samples - 1) + 1, samples)
        values = self._true_values(points[:, : len(paid_at)])
        if starts_at_incumbent:
            self._incumbents, self._f_incumbents = points[:, :1], values[:, :1]
            self._named_at.append(self.spent)
            self._f_named.append(self._f_incumbents)
        self._paid_at += paid_at
        self._values.append(values)
        if len(self._paid_at) >= LOGGED_POINTS:
            self.write_down()
        self.spent = min(end, self.budget)
        noisy = self.noise.sample(values, samples)
        self.seconds += time.process_time() - started
        if end > self.budget:
            raise _BudgetSpent
        return noisy

    def _true_values(self, points: Array) -> Array:
        """f is known at the incumbent, where every point of a stalled run falls too."""
        new = (points != self._incumbents).any(axis=2)
        values = np.repeat(self._f_incumbents, points.shape[1], axis=1)
        values[new] = self.problem.f(points[new])
        return values

    def write_down(self) -> None:
        if self._paid_at:
            paid_at = np.minimum(self._paid_at, self.budget)
            for record, values in zip(self.records, np.hstack(self._values), strict=True):
                record.add(paid_at, values)
        if self._named_at:
            named_at = np.array(self._named_at)
            for record, values in zip(self.records, np.hstack(self._f_named), strict=True):
                record.add_incumbents(named_at, values)
        self._paid_at, self._values, self._named_at, self._f_named = [], [], [], []
