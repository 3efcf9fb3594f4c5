"""The five claims of the paper's Section 6, as criteria that can fail."""

from collections.abc import Callable
from typing import Any

from stars.analysis.profiles import profile_area
from stars.analysis.results import Results
from stars.analysis.selection import like_with_like
from stars.problems import catalog
from stars.solver.paper.options import PaperOptions
from stars.study.study import Study

TAU, SIGMA = 1e-2, 1e-3
BOTH = ("multiplicative", "additive")
# The claims are about these settings, whatever the config calls them.
SETTINGS: dict[str, dict[str, Any]] = {
    **{f"G-STARS-{p}": {"subspace_dim": p} for p in (1, 2, 5, 10, 20)},
    "G-STARS-n": {"subspace_dim": "n", "max_subspace_dim": 100},
    "I-STARS-n": {"sketch": "identity"},
    "H-STARS-5": {"sketch": "hashing", "subspace_dim": 5},
}
AREA = "area (mean height of the data profile at τ = 0.01)"


def claim_rows(results: Results) -> list[dict[str, Any]]:
    def compare(
        noises: tuple[str, ...], names: tuple[str, ...], holds: Callable[..., bool]
    ) -> Callable[[], tuple[str, bool]]:
        def check() -> tuple[str, bool]:
            areas = {noise: [_area(results, noise, name) for name in names] for noise in noises}
            measured = "; ".join(
                f"{noise}: " + ", ".join(f"{n} {a:.3f}" for n, a in zip(names, found, strict=True))
                for noise, found in areas.items()
            )
            return measured, all(holds(*found) for found in areas.values())

        return check

    def large_start() -> tuple[str, bool]:
        large = results.table.groupby("p").f0.first() >= 1e3
        fraction = float(large.mean())
        return f"{large.sum()} of {large.size} problems, {fraction:.1%}", 0.4 <= fraction <= 0.5

    small = ("I-STARS-n", "G-STARS-2", "G-STARS-5")
    claims = [
        (
            "Multiplicative noise: G-STARS with small p does well against I-STARS-n",
            f"G-STARS-2 and G-STARS-5 each have at least I-STARS-n's {AREA}",
            compare(BOTH[:1], small, lambda full, two, five: min(two, five) >= full),
        ),
        (
            "Additive noise: I-STARS-n is competitive with G-STARS-2 and G-STARS-5",
            "I-STARS-n's area is at most 0.10 below the larger of theirs",
            compare(BOTH[1:], small, lambda full, two, five: full >= max(two, five) - 0.1),
        ),
        (
            "I-STARS-n beats G-STARS-n",
            "I-STARS-n has the larger area under both noise types",
            compare(BOTH, ("I-STARS-n", "G-STARS-n"), lambda identity, dense: identity > dense),
        ),
        (
            "Gaussian and 1-hashing subspaces perform comparably",
            "At p = 5 their areas differ by at most 0.05 under both noise types",
            compare(BOTH, ("G-STARS-5", "H-STARS-5"), lambda one, other: abs(one - other) <= 0.05),
        ),
        (
            "Nearly half of the instances have f(x0) ≥ 1000",
            "Their share is between 40% and 50%",
            large_start,
        ),
    ]
    rows, departures = [], departures_from_paper(results.study)
    for number, (claim, criterion, check) in enumerate(claims, start=1):
        if departures:
            measured, verdict = f"not the paper's {departures}", "not tested"
        else:
            measured, holds = check()
            verdict = "reproduced" if holds else "NOT reproduced"
        row = (number, claim, criterion, measured, verdict)
        rows.append(
            dict(zip(("no", "claim", "criterion", "measured", "verdict"), row, strict=True))
        )
    return rows


def _solver(name: str) -> dict[str, Any]:
    options = dict(PaperOptions.parse(SETTINGS[name]))
    del options["fd_step"]
    return {"algorithm": "paper", "options": options}


def _area(results: Results, noise: str, name: str) -> float:
    study = results.study
    variant = next(one.name for one in study.variants if one.solver == _solver(name))
    runs = results.solved(TAU)
    runs = like_with_like(runs[(runs.noise == noise) & (runs.sigma == SIGMA)], paired=True).runs
    return profile_area(runs[runs.variant == variant], study.budget)


def departures_from_paper(study: Study) -> str:
    """The claims are about one experiment. Other variants would change its f*."""
    published = {(name, n) for name, (n, _) in catalog.PUBLISHED.items()}
    solvers, papers = [v.solver for v in study.variants], [_solver(name) for name in SETTINGS]
    same = {
        "problems": {(p.family, p.n) for p in study.problems} == published,
        "variants": all(s in papers for s in solvers) and all(s in solvers for s in papers),
        "noise": set(BOTH) <= set(study.noise),
        "distributions": set(study.distributions) == {"normal", "uniform"},
        "sigma": SIGMA in study.sigma,
        "seeds": len(study.seeds) == 20,
        "budget": study.budget == 1500,
        "tolerances": TAU in study.tolerances,
    }
    return ", ".join(key for key in same if not same[key])
