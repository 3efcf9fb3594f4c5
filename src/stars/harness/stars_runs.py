"""Runs of STARS itself: many at once where Algorithm 1 allows it, or else one by one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from stars._types import Array
from stars.harness.lockstep import (
    LOCKSTEP_DISTRIBUTIONS,
    allows_lockstep,
    run_in_lockstep,
)
from stars.harness.noise import Instance
from stars.harness.objective import run_solver
from stars.harness.record import RunRecord
from stars.harness.samples import POST_REPLICATIONS
from stars.harness.structured import run_structured
from stars.problems import Problem
from stars.problems.structured import Structured

# The numbers that both algorithms log after each iteration.
STARS_LOGS = ("radius", "samples")


def run_stars(
    options: Mapping[str, Any],
    problem: Problem,
    instances: Sequence[Instance],
    budget: int,
    post_replications: int = POST_REPLICATIONS,
    **keywords: Any,
) -> Iterator[RunRecord]:
    """One record for each instance. `options` are those of `stars.minimize`, but `plausible` is a
    switch: whether it gets the problem's ranges. `keywords` are those of `run_solver`.
    """
    options = dict(options)
    if options.pop("plausible", False) and problem.plausible is not None:
        options["plausible"] = problem.plausible
    if options["algorithm"] == "paper" and is_plain_problem(problem):
        own = {key: value for key, value in options.items() if key != "algorithm"}
        distributions = {instance.distribution for instance in instances}
        if distributions <= set(LOCKSTEP_DISTRIBUTIONS) and allows_lockstep(own):
            yield from run_in_lockstep(own, problem, instances, budget)
            return
    run: Any = run_solver
    if isinstance(problem, Structured):
        limits = {f"c{i + 1}": (-width, 0) for i, width in enumerate(problem.widths.tolist())}
        run, options = run_structured, {**options, **({"limits": limits} if limits else {})}
        if options["algorithm"] == "paper":  # it sees one number, as any other solver may
            options = {k: v for k, v in options.items() if k != "limits"}
            options |= dict.fromkeys(["constrained", "constraints", "residuals", "integers"])
    keywords["may_fail"] = False
    for instance in instances:
        yield run(
            solve_with_optimizer, options, problem, instance, budget, post_replications, **keywords
        )


def is_plain_problem(problem: Problem) -> bool:
    """Whether it is a noise-free function of one output, to be minimised without bounds."""
    return not (
        problem.bounds is not None
        or problem.is_simulator
        or problem.maximize
        or isinstance(problem, Structured)
    )


def solve_with_optimizer(
    fun: Callable[..., Any],
    x0: Array,
    *,
    constrained: Callable[..., Array] | None = None,
    constraints: list[Any] | None = None,
    residuals: Callable[..., Array] | None = None,
    integers: list[int] | None = None,
    report: Callable[..., None] | None = None,
    **options: Any,
) -> Array:
    # Every job imports this module, and most never need the library.
    from stars.library.optimizer import Optimizer

    if constraints:
        options["constraints"] = constraints
    if integers:
        options["integers"] = integers
    if residuals:
        fun, options["residuals"] = residuals, True
    if constrained:
        names, options["objective"] = ["cost", *options["limits"]], "cost"

        def named(points: Array, seed: Any = None) -> list[dict[str, float]]:
            # Any further columns only repeat an output for its second limit.
            return [dict(zip(names, row, strict=False)) for row in constrained(points, seed)]

        fun = named
    optimizer = Optimizer(x0, **options)
    # The public `result` would copy the whole history in each iteration.
    history, reported = optimizer._run.history, (b"", 0)
    while not optimizer.done:
        if report is not None and (now := ((x := optimizer.x).tobytes(), len(history))) != reported:
            has_iterated, reported = len(history) > reported[1], now
            report(x, **({name: history[-1][name] for name in STARS_LOGS} if has_iterated else {}))
        points = optimizer.ask()
        optimizer.tell(fun(points, seed=optimizer.seeds) if optimizer.seeded else fun(points))
    return optimizer.x
