"""Where the paper's difference step is used at a size that it was not made for."""

from typing import Any

from stars.problems.catalog import PUBLISHED
from stars.report.variants import listed
from stars.study.study import Study

# At the paper's own sizes, the estimate is in the median 18 times the published step.
TOO_SMALL = 30


def step_warnings(study: Study, table1: list[dict[str, Any]]) -> list[str]:
    users = [
        one.name
        for one in study.variants
        if one.solver.get("algorithm") == "paper" and "fd_step" not in one.solver["options"]
    ]
    found = []
    for row in table1 if users else []:
        problem = study.problems[int(row["no"]) - 1]
        size, step = PUBLISHED.get(problem.source.get("builtin", ""), (problem.n, 0.0))
        estimates = {
            key: float(row[key]) for key in row if key.startswith("h_estimated_") and row[key]
        }
        if size != problem.n and max(estimates.values(), default=0) > TOO_SMALL * step:
            key = max(estimates, key=estimates.__getitem__)
            noise = key.removeprefix("h_estimated_")
            steps = f"{step:g} against {estimates[key]:g} under {noise} noise"
            found.append(f"{problem.label} at n = {problem.n} ({steps})")
    if not found:
        return []
    return [
        "The difference step that the paper published for other sizes is far below the estimated "
        f"one on {listed(found)}. Noise may swamp the gradients of {listed(users)}: "
        "try fd_step: auto."
    ]
