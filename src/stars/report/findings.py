"""What a study found, in sentences."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from stars._types import Array
from stars.analysis import profiles
from stars.analysis.results import Results
from stars.analysis.run_table import INSTANCE
from stars.analysis.selection import mean_of
from stars.study.settings import Setting, main_settings, settings, title, words

FAILURE_KIND = ("variant", "problem", "failure")
LITTLE_PROGRESS = 0.1


def findings(results: Results) -> dict[str, list[str]]:
    """The sentences on the profiles under each heading, in the main settings."""
    tau, found = results.study.main_tolerance, {}
    for setting in main_settings(settings(results.study)):
        heading = f"{title(setting, results.further_axes)}, τ = {tau:g}"
        found[heading] = [*_ranking(results, setting), *flat_lines(results, tau, setting)]
    return {heading: sentences for heading, sentences in found.items() if sentences}


def caveats(results: Results) -> list[str]:
    """What qualifies all the rest."""
    study, runs, sentences = results.study, results.table, []
    groups = dict(iter(runs.groupby("variant")))
    for name in filter(groups.__contains__, study.variant_names):
        own = groups[name]
        if own.failed.any():
            causes = Counter(own.failure[own.failed])
            cause = " ".join(causes.most_common(1)[0][0].split())[:200]
            gained = (own.f_best < own.start).any() or (own.value < own.start).any()
            sentences.append(
                f"{name} failed in {own.failed.sum():,} of {len(own):,} runs "
                f"({'most often ' * (len(causes) > 1)}{cause})."
                + (" They count as returning x₀." if gained else " It solves nothing.")
            )
        if count := int(own.cut_off.eq(True).sum()):
            sentences.append(
                f"{count:,} {'run' if count == 1 else 'runs'} of {name} "
                f"{'was' if count == 1 else 'were'} cut off: it called fun beyond the budget or "
                "returned nothing, so the point of its lowest sample is scored, which may be mere "
                "luck. It can name its point with report(x)."
            )
    instances = runs.drop_duplicates(INSTANCE)
    if len(stuck := instances[~instances.improved]):
        labels = list(stuck.drop_duplicates("p").problem)
        more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
        sentences.append(
            f"On {len(stuck):,} of {len(instances):,} instances no variant improved on x₀ "
            f"({', '.join(labels[:5])}{more}). These count as unsolved."
        )
    if len(study.all_variants) == 1 and study.f_star == "reached":
        sentences.append(
            f"{study.variants[0].name} is the only variant and sets the profiles' f* itself, so "
            "its share shows how soon it nears its own best value, not how good that is."
        )
    if lacking := [name for name in study.variant_names if name in set(runs.variant[~runs.traced])]:
        sentences.append(
            f"Stored without a history: {'; '.join(lacking)}. Such rows are scored and compared, "
            "but are in no profile or convergence plot. Name a peer under `recompute` to add it."
        )
    if blind := [problem.label for problem in study.problems if problem.post_replications]:
        sentences.append(
            f"{len(blind)} simulator{'s have' if len(blind) > 1 else ' has'} no exact mean, so a "
            "profile by the best sample knows only x₀ and the returned point there. The incumbent "
            "is scored at a few budgets."
        )
    return sentences


def failure_counts(results: Results) -> list[dict[str, Any]]:
    failed = results.table[results.table.failed]
    counts = Counter(zip(*(failed[key] for key in FAILURE_KIND), strict=True))
    return [dict(zip(FAILURE_KIND, key, strict=True), runs=count) for key, count in counts.items()]


def flat_lines(results: Results, tau: float, setting: Setting) -> list[str]:
    """For each variant whose data profile stays at 0, the reason."""
    sentences = []
    for name, runs in results.by_variant(results.everything(tau), setting):
        if np.isfinite(runs.cost).any():
            continue
        gain = ((runs.start - runs.f_best) / runs["drop"].where(runs["drop"] > 0)).max()
        if runs.failed.all():
            reason = "all its runs failed"
        elif runs.answered.any():
            reason = "only its returned points come close enough, and it never sampled those"
        elif not gain > 0:
            reason = "it sampled no point better than x₀"
        else:
            reason = (
                f"its best run closes {_rounded_down(gain)} of the gap from f(x₀) to f*, "
                f"and τ = {tau:g} asks for {100 * (1 - tau):.10g}%"
            )
        where = words(setting, results.further_axes, ["sigma"])
        sentences.append(f"{name} stays at 0 under {where}: {reason}.")
    return sentences


def _rounded_down(share: float) -> str:
    """So that a near miss does not read as a hit."""
    return "under 0.1%" if share < 1e-3 else f"{np.floor(share * 1e3) / 10:g}%"


def _ranking(results: Results, setting: Setting) -> list[str]:
    groups: dict[str, pd.DataFrame] = dict(results.by_variant(results.everything(), setting))
    if not groups:
        return []
    # On the grid of profiles.csv, so that these are its bands.
    grid = profiles.budget_grid(results.longest(setting))
    bands = np.array([profiles.band(runs, "cost", grid) for runs in groups.values()])
    resampled = all(len(runs) > runs.p.nunique() for runs in groups.values())
    sentences = []
    for budget in profiles.table_budgets(grid[-1]):
        shares = np.array([mean_of(runs, runs.cost <= budget) for runs in groups.values()])
        band = bands[:, :, np.searchsorted(grid, budget)] if resampled else None
        sentences.append(
            f"Within {budget:,g}(n + 1) evaluations, {_lead(list(groups), shares, band)}."
        )
    if results.study.f_star == "known":  # then the scores have said it
        return sentences
    answered = np.array([mean_of(runs, "answered") for runs in groups.values()])
    return [
        *sentences,
        "By the returned point, against the best value reached on each instance, "
        f"{_lead(list(groups), answered, None)}.",
        *_against_known_minima(results, setting),
    ]


def _against_known_minima(results: Results, setting: Setting) -> list[str]:
    """A reached f* lets the best variant solve an instance on which it has barely moved."""
    choice = results.everything()
    selection = results.for_profile(choice, setting)
    runs, sentences = selection.runs, []
    if barely := mean_of(
        runs,
        runs["drop"] < LITTLE_PROGRESS * runs.span.where(runs.digits.notna(), runs.start.abs()),
    ):
        sentences.append(
            f"On {barely:.1%} of the instances no variant closes {LITTLE_PROGRESS:.0%} of the gap "
            "from f(x₀) to the known minimum, or without one of |f(x₀)|. The variant that gets "
            "furthest there still counts as solving them."
        )
    known = selection._replace(runs=runs[runs.digits.notna()])
    if len(known.runs):
        shares = [
            f"{name} {mean_of(own, own.f_best <= own.f_star + choice.tolerance * own.span):.1%}"
            for name, own in known.by_variant(choice.variants)
        ]
        sentences.append(
            f"Against the known minima, which {known.runs.p.nunique()} of {runs.p.nunique()} "
            f"problems have, the best sampled points solve: {'; '.join(shares)}."
        )
    return sentences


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
        f"{names[first]} solves {best:.1%}, and next is {names[second]} with {shares[second]:.1%}"
    )
    if not shares[second]:
        return f"{names[first]} solves {best:.1%}, and no other variant solves any"
    if bands is None:
        return text
    overlap = bands[first, 0] <= bands[second, 1]
    return f"{text}; their 95% bands over the seeds {'overlap' if overlap else 'do not overlap'}"
