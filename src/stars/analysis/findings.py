"""What a study found, in sentences."""

from collections import Counter
from typing import Any

import numpy as np

from stars._types import Array
from stars.analysis import profiles
from stars.analysis.outputs import Outputs
from stars.analysis.summary import Summary

FAILURE_KIND = ("variant", "problem", "failure")


def findings(summary: Summary) -> dict[str, list[str]]:
    """The sentences under each heading, at the main σ and τ. What qualifies the rest is first."""
    study = summary.study
    tau, sigma = study.main_tolerance, study.main_sigma
    found = {"Read this first": caveats(summary)}
    for noise in study.noise:
        heading = f"{noise.capitalize()} noise, σ = {sigma:g}, τ = {tau:g}"
        found[heading] = [*_ranking(summary, noise), *flat_lines(summary, tau, sigma, noise)]
    return {heading: sentences for heading, sentences in found.items() if sentences}


def caveats(summary: Summary) -> list[str]:
    study, sentences = summary.study, []
    for v, variant in enumerate(study.variants):
        failed = summary.failed[:, :, v]
        if failed.any():
            causes = Counter(r["failure"] for r in summary.failures if r["variant"] == variant.name)
            cause = " ".join(causes.most_common(1)[0][0].split())[:200]
            nothing = "" if summary.gain[:, :, v].any() else " It solves nothing."
            sentences.append(
                f"{variant.name} failed in {failed.sum():,} of {failed.size:,} runs "
                f"({'most often ' * (len(causes) > 1)}{cause}).{nothing}"
            )
        # Any other study says so among the findings on its returned points.
        if (count := int(summary.cut_off[:, :, v].sum())) and not Outputs(study).has_returned:
            sentences.append(cut_off_sentence(variant.name, count))
    stuck = ~summary.improved
    if stuck.any():
        labels = [study.problems[p].label for p in np.flatnonzero(stuck.any(axis=(0, 1, 3)))]
        more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
        sentences.append(
            f"On {stuck.sum():,} of {stuck.size:,} instances no variant improved on x₀ "
            f"({', '.join(labels[:5])}{more}). These count as unsolved."
        )
    if len(study.variants) == 1:
        sentences.append(
            f"{study.variants[0].name} is the only variant and sets f* itself, so its share shows "
            "how soon it nears its own best value, not how good that is."
        )
    return sentences


def cut_off_sentence(name: str, count: int) -> str:
    return (
        f"{count:,} run{'s' * (count != 1)} of {name} {'was' if count == 1 else 'were'} cut off: "
        "it called fun beyond the budget or returned nothing, so the point of its lowest "
        "sample is scored, which may be mere luck."
    )


def failure_counts(summary: Summary) -> list[dict[str, Any]]:
    counts = Counter(tuple(run[key] for key in FAILURE_KIND) for run in summary.failures)
    return [dict(zip(FAILURE_KIND, key, strict=True), runs=count) for key, count in counts.items()]


def flat_lines(summary: Summary, tau: float, sigma: float, noise: str) -> list[str]:
    """For each variant whose data profile stays at 0, the reason."""
    study, panel = summary.study, summary.panel(tau, sigma, noise)
    sentences = []
    for v, variant in enumerate(study.variants):
        if np.isfinite(summary.solved_at[panel][v]).any():
            continue
        gain, failed = summary.gain[panel[1:]][v], summary.failed[panel[1:]][v]
        if failed.all():
            reason = "all its runs failed"
        elif summary.solved_by_answer[panel][v].any():
            reason = "only its returned points come close enough, and it never sampled those"
        elif not gain.any():
            reason = "it sampled no point better than x₀"
        else:
            reason = (
                f"its best run closes {_rounded_down(gain.max())} of the gap from f(x₀) to f*, "
                f"and τ = {tau:g} asks for {100 * (1 - tau):.10g}%"
            )
        sentences.append(f"{variant.name} stays at 0 under {noise} noise: {reason}.")
    return sentences


def _rounded_down(share: float) -> str:
    """So that a near miss does not read as a hit."""
    return "under 0.1%" if share < 1e-3 else f"{np.floor(share * 1e3) / 10:g}%"


def _ranking(summary: Summary, noise: str) -> list[str]:
    study = summary.study
    names = [variant.name for variant in study.variants]
    panel = study.main_tolerance, study.main_sigma, noise
    costs, grid = summary.costs(*panel), profiles.budget_grid(study.budget)
    # On the grid of profiles.csv, so that these are its bands.
    bands = np.array([profiles.bootstrap_band(own, grid) for own in costs])
    sentences = []
    for budget in profiles.table_budgets(study.budget):
        shares = (costs <= budget).mean(axis=(1, 2))
        band = bands[:, :, np.searchsorted(grid, budget)] if costs.shape[2] > 1 else None
        sentences.append(f"Within {budget:,g}(n + 1) evaluations, {_lead(names, shares, band)}.")
    returned = summary.solved_by_answer[summary.panel(*panel)].mean(axis=(1, 2))
    return [*sentences, f"By the returned point, {_lead(names, returned, None)}."]


def _lead(names: list[str], shares: Array, bands: Array | None) -> str:
    order = np.argsort(-shares, kind="stable")
    best = shares[order[0]]
    leaders = [names[v] for v in order if shares[v] == best]
    if not best:
        return "no variant solves any instance"
    if len(leaders) > 1:
        return f"{', '.join(leaders[:-1])} and {leaders[-1]} tie at {best:.1%} solved"
    if len(names) == 1:
        return f"{names[0]} solves {best:.1%}"
    first, second = order[:2]
    text = (
        f"{names[first]} leads with {best:.1%} solved, {100 * (best - shares[second]):.1f} points "
        f"ahead of {names[second]} ({shares[second]:.1%})"
    )
    if not shares[second]:
        return f"{names[first]} solves {best:.1%}, and no other variant solves any"
    if bands is None:
        return text
    overlap = bands[first, 0] <= bands[second, 1]
    return f"{text}; their 95% bands {'overlap' if overlap else 'do not overlap'}"
