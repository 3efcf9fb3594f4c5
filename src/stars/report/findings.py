"""What a study found, in sentences."""

import itertools
import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stars._types import Array
from stars.analysis import comparisons, profiles
from stars.analysis.choice import INCUMBENT, SAMPLED
from stars.analysis.claims import (
    departures_from_paper,
)
from stars.analysis.profiles import profile_area
from stars.analysis.results import Results
from stars.analysis.run_table import (
    ALL,
    FEASIBLE,
    HELD_OUT,
    INSTANCE,
    part_titles,
)
from stars.analysis.scores import BEST_PEER, captions, solved_column
from stars.analysis.selection import weighted_mean
from stars.analysis.simulators import (
    AHEAD,
    AHEAD_OF_UNSEEDED,
    BEHIND,
    ERRORS,
    KEEPING_UP,
    LEVEL,
    UNDECIDED,
    VERDICTS,
    WITHIN_MARGIN,
)
from stars.report.formats import p_text
from stars.report.outputs import reference_profiles
from stars.report.reference import reference_sentence
from stars.runs.facts import FROM_THE_RUNS
from stars.study.axes import abridged, budget_words
from stars.study.settings import Setting, main_settings, settings, title, words
from stars.study.study import Study

LITTLE_PROGRESS = 0.1

MOST_NOTES = 3

Row = dict[str, Any]
Tables = dict[str, list[Row]]


def console_lines(results: Results, tables: Tables) -> list[str]:
    """What a user must not miss, even without opening the report."""
    study, lines, notes = results.study, [], []
    if study.scores_returned:
        lines += [*leaders(results, tables), *paired_test_sentences(tables)]
        notes += score_caveats(tables)
    lines += [f"Note: {note}" for note in [*notes, *caveats(results), *different_rankings(results)]]
    if tables["failures"]:
        lines.append(f"The failed runs are listed in {study.folder / 'tables/failures.csv'}")
    if "claims" in tables:
        lines += claim_sentences(study, tables["claims"])
    if "reference" in tables:
        lines.append(reference_sentence(study, tables["reference"], reference_profiles(study)))
    return lines


def findings(results: Results) -> dict[str, list[str]]:
    """The sentences on the profiles under each heading, in the main settings."""
    tau, found = results.study.main_tolerance, {}
    for setting in main_settings(settings(results.study)):
        heading = f"{title(setting, results.further_axes)}, τ = {tau:g}"
        found[heading] = [*_profile_ranking(results, setting), *flat_lines(results, tau, setting)]
    return {heading: sentences for heading, sentences in found.items() if sentences}


def caveats(results: Results) -> list[str]:
    """The warnings that a reader needs before any other finding."""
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
    for peer in study.stored_peers:
        own = runs[runs.variant == peer.name]
        if peer.stored_in and (count := own.case.nunique()) < (total := runs.case.nunique()):
            sentences.append(
                f"{peer.stored_in} has results of {peer.name} for {count:,} of this study's "
                f"{total:,} pairs of a problem and a setting. Means beside it cover only those."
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
            "its fraction shows how soon it nears its own best value, "
            "not how good that is."
        )
    if lacking := [name for name in study.variant_names if name in set(runs.variant[~runs.traced])]:
        sentences.append(
            f"Stored without a history: {'; '.join(lacking)}. Such results are scored and "
            "compared, but are in no profile or convergence plot. To add such a solver, run it: "
            "list it under `variants`, or name it under `recompute` if the study has its settings."
        )
    if blind := [problem.label for problem in study.problems if problem.post_replications]:
        sentences.append(
            f"{len(blind)} simulator{'s have' if len(blind) > 1 else ' has'} no exact mean, so a "
            "profile by the best sample knows only x₀ and the returned point there. The incumbent "
            "is scored at a few budgets."
        )
    return sentences


def flat_lines(results: Results, tau: float, setting: Setting) -> list[str]:
    """For each variant whose data profile stays at 0, the reason."""
    sentences = []
    for name, runs in results.by_variant(results.everything(tau), setting):
        if np.isfinite(runs.cost).any():
            continue
        # With constraints, f is a relative error, and `drop` is 1 wherever the run starts.
        left = (runs.f_best - runs["floor"]) / runs["drop"].where(runs["drop"] > 0)
        gain = 1 - left[runs.f_best < runs.start].min()
        if runs.failed.all():
            reason = "all its runs failed"
        elif runs.answered.any():
            reason = "only its returned points come close enough, and it never sampled those"
        elif math.isnan(gain):
            reason = "it sampled no point better than x₀"
        else:
            reason = (
                f"its best run closes {_rounded_down(gain)} of the gap from f(x₀) to f*, "
                f"and τ = {tau:g} asks for {100 * (1 - tau):.10g}%"
            )
        where = words(setting, results.further_axes, ["sigma"])
        sentences.append(f"{name} stays at 0 under {where}: {reason}.")
    return sentences


def _rounded_down(fraction: float) -> str:
    """So that a near miss does not read as a hit."""
    return "under 0.1%" if fraction < 1e-3 else f"{np.floor(fraction * 1e3) / 10:g}%"


def _profile_ranking(results: Results, setting: Setting) -> list[str]:
    groups: dict[str, pd.DataFrame] = dict(results.by_variant(results.everything(), setting))
    if not groups:
        return []
    # On the grid of profiles.csv, so that these are its bands.
    grid = profiles.budget_grid(results.longest(setting))
    bands = np.array([profiles.band(runs, "cost", grid) for runs in groups.values()])
    resampled = all(len(runs) > runs.p.nunique() for runs in groups.values())
    sentences = []
    for budget in profiles.table_budgets(grid[-1]):
        fractions = np.array([weighted_mean(runs, runs.cost <= budget) for runs in groups.values()])
        band = bands[:, :, np.searchsorted(grid, budget)] if resampled else None
        sentences.append(
            f"Within {budget:,g}(n + 1) evaluations, {_lead(list(groups), fractions, band)}."
        )
    if results.study.f_star == "known":  # then the scores have said it
        return sentences
    answered = np.array([weighted_mean(runs, "answered") for runs in groups.values()])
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
    runs, tau, sentences = selection.runs, choice.tolerance, []
    if barely := weighted_mean(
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
        fractions = [
            f"{name} {weighted_mean(own, own.f_best <= own.f_star + tau * own.span):.1%}"
            for name, own in known.by_variant(choice.variants)
        ]
        sentences.append(
            f"Against the known minima, which {known.runs.p.nunique()} of {runs.p.nunique()} "
            f"problems have, the best sampled points solve: {'; '.join(fractions)}."
        )
    return sentences


def _lead(names: list[str], fractions: Array, bands: Array | None) -> str:
    order = np.argsort(-fractions, kind="stable")
    best = fractions[order[0]]
    leaders = [names[v] for v in order if fractions[v] == best]
    if not best:
        return "no variant solves any instance"
    if len(leaders) > 1:
        return f"{', '.join(leaders[:-1])} and {leaders[-1]} tie at {best:.1%} solved"
    if len(names) == 1:
        return f"{names[0]} solves {best:.1%}"
    first, second = order[:2]
    text = (
        f"{names[first]} solves {best:.1%}, "
        f"and next is {names[second]} with {fractions[second]:.1%}"
    )
    if not fractions[second]:
        return f"{names[first]} solves {best:.1%}, and no other variant solves any"
    if bands is None:
        return text
    overlap = bands[first, 0] <= bands[second, 1]
    return f"{text}; their 95% bands over the seeds {'overlap' if overlap else 'do not overlap'}"


def _peer_sentences(rows: list[Row]) -> list[str]:
    """One for each part and variant."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["part"], row["variant"]), []).append(row)
    split = any(part == HELD_OUT for part, _ in groups)
    told = []
    for (part, variant), own in groups.items():
        count = {verdict: sum(row["verdict"] == verdict for row in own) for verdict in VERDICTS}
        budgets = {row["budget"] for row in own} - {"own"}
        when = {budget: f" at {budget_words(budget)}" for budget in budgets if len(budgets) > 1}
        lost = [
            row["problem"] + when.get(row["budget"], "") for row in own if row["verdict"] == BEHIND
        ]
        which = f"{part.replace(' ', '-')} " if split else ""
        told.append(
            f"{variant} against the best peer, in {len(own)} {which}setting{'s' * (len(own) > 1)}: "
            f"ahead in {count[AHEAD]}, level in {count[LEVEL]}, behind in {count[BEHIND]}"
            + (f" ({'; '.join(lost)})" if lost else "")
            + (f"; one seed cannot decide {count[UNDECIDED]}." if count[UNDECIDED] else ".")
        )
    return [*told, f"A lead must exceed {ERRORS} standard errors over the seeds."] if told else []


class _Rank(NamedTuple):
    """Variants rank by their fraction solved in the end, and then by how soon they got there."""

    solved: float
    area: float


def incumbent_findings(results: Results) -> list[str]:
    """A sentence for each main setting, and for each other one in which the rankings differ."""
    everything = settings(results.study)
    main = main_settings(everything)
    found = {setting: _rankings_compared(results, setting) for setting in everything}
    return [
        text for setting, (text, differs) in found.items() if differs or (text and setting in main)
    ]


def different_rankings(results: Results) -> list[str]:
    """For the console."""
    compared = (_rankings_compared(results, setting) for setting in settings(results.study))
    texts = [text for text, differs in compared if differs]
    if len(texts) <= MOST_NOTES:
        return texts
    return [
        f"The best sample and the incumbent rank the variants differently in "
        f"{len(texts)} settings. The report has each."
    ]


def _rankings_compared(results: Results, setting: Setting) -> tuple[str, bool]:
    names = [name for name, _ in results.by_variant(results.everything(None, INCUMBENT), setting)]
    if not names:
        return "", False
    sampled, incumbent = (_ranks(results, setting, names, one) for one in (SAMPLED, INCUMBENT))
    differs = any(
        sampled[one] > sampled[other] and incumbent[one] < incumbent[other]
        for one, other in itertools.permutations(names, 2)
    )
    where = f"Under {words(setting, results.further_axes)}, at τ = {results.study.main_tolerance:g}"
    failures = results.for_profile(results.everything(None, INCUMBENT), setting).failures
    how = "differently" if differs else "alike"
    return (
        f"{where}, the best sample and the incumbent rank the variants {how}. Solved by the best "
        f"sample: {_ranked(sampled)}. By the incumbent: {_ranked(incumbent)}."
        + (f" {failures} Their progress until then counts." if failures else "")
    ), differs


def _ranks(results: Results, setting: Setting, names: list[str], progress: str) -> dict[str, _Rank]:
    choice = results.everything(None, progress).model_copy(update={"variants": names})
    longest = results.longest(setting)
    return {
        name: _Rank(weighted_mean(runs, np.isfinite(runs.cost)) or 0.0, profile_area(runs, longest))
        for name, runs in results.by_variant(choice, setting)
    }


def _ranked(standings: dict[str, _Rank]) -> str:
    names = sorted(standings, key=standings.__getitem__, reverse=True)
    return "; ".join(f"{name} {standings[name].solved:.0%}" for name in names)


def leaders(results: Results, tables: Tables) -> list[str]:
    """Who leads: by the returned values against peers on simulators, or else by the scores."""
    study = results.study
    if tables.get("standing"):
        return _peer_sentences(tables["verdicts"]) + [
            _standing_sentence(study, row) for row in tables["standing"] if row["part"] != "tuning"
        ]
    by_place = itertools.groupby(tables["scores"], lambda row: (row["part"], row["budget"]))
    blocks = {place: list(rows) for place, rows in by_place}
    return [
        _score_ranking(study, budget, rows, blocks.get((HELD_OUT, budget), []))
        for (part, budget), rows in blocks.items()
        if part == ALL
    ] + [captions(results.table, ALL)]


def paired_test_sentences(tables: Tables) -> list[str]:
    rows = tables.get("comparisons", [])
    return [comparison_in_words(row) for row in rows if row["noise"] == comparisons.POOLED]


def score_caveats(tables: Tables) -> list[str]:
    problems, sentences = tables["problems"], []
    if relative := [row["problem"] for row in problems if row["source"] == FROM_THE_RUNS]:
        sentences.append(
            f"For {len(relative)} of {len(problems)} problems f* is only the best value of this "
            f"study ({abridged(relative)}). They get no digits, and their fractions solved rank "
            "these variants and prove no optimum."
        )
    if beaten := [
        f"{row['problem']} (by {row['beaten_by']})" for row in problems if row["beaten_by"]
    ]:
        sentences.append(
            f"A run beat the best known value on {abridged(beaten)}. It counts as solved. To "
            "correct f*, change the problem's `minimum` or its row in the file `best_known`."
        )
    totals = [row for row in tables["scores"] if row["part"] == ALL and row["variant"] != BEST_PEER]
    places = {(row["variant"], row["problem"]) for row in tables.get("values", [])}
    simulators = len({problem for _, problem in places})
    for name, count in sorted(Counter(name for name, _ in places).items()):
        if count < simulators:
            sentences.append(
                f"{name} ran on {count} of {simulators} simulators, so all scores cover those."
            )
    stored = dict.fromkeys(row["variant"] for row in totals if row["rows"] != "computed")
    partly = {row["variant"] for row in totals if row["rows"] != "stored"}
    for names, text in [
        (
            [name for name in stored if name not in partly],
            "Stored results, not computed now, from their code as it was then",
        ),
        (
            [name for name in stored if name in partly],
            "Computed only on problems without stored results",
        ),
    ]:
        if names:
            sentences.append(f"{text}: {'; '.join(names)}.")
    return sentences


def _score_ranking(study: Study, budget: str, rows: list[Row], held_out: list[Row]) -> str:
    column = solved_column(study.main_tolerance)
    ranked = sorted(
        (row for row in rows if row["variant"] != BEST_PEER),
        key=lambda row: (-row[column], -(row["digits"] or 0)),
    )
    # The first variant is what a study is about, so it is named wherever it stands.
    also = [(rank, row) for rank, row in enumerate(ranked, start=1) if rank > 2 and row is rows[0]]
    ties = sum(math.isclose(row[column], ranked[1][column]) for row in ranked[2:])
    held = {row["variant"]: row[column] for row in held_out}

    def told(row: Row) -> str:
        stderr = row["solved_stderr"]
        error = "" if stderr is None else f" ± {stderr:.{int(0 < stderr < 0.5)}f}"
        notes = [] if row["digits"] is None else [f"{row['digits']:.1f} digits"]
        notes += [] if row.get(FEASIBLE) is None else [f"{row[FEASIBLE]:.0f}% feasible"]
        notes += (
            [f"{held[row['variant']]:.0f}% on the held-out problems"]
            if row["variant"] in held
            else []
        )
        notes += ["one seed"] if row["seeds"] == 1 else []
        return f"{row['variant']} {row[column]:.0f}{error}%" + (
            f" ({', '.join(notes)})" if notes else ""
        )

    when = f"With {budget_words(budget)}"
    where = "" if study.part == "all" else f" on the {part_titles(study)[ALL].lower()}"
    who = f"the two highest of {len(ranked)} fractions" if len(ranked) > 2 else "the fractions"
    who, verb = ("the fraction", "is") if len(ranked) == 1 else (who, "are")
    return (
        f"{when}, {who} solved{where} at τ = {study.main_tolerance:g} {verb}: "
        f"{'; '.join(map(told, ranked[:2]))}."
        + (f" The second ties with {ties} other{'s' * (ties > 1)}." if ties else "")
        + "".join(f" In place {rank} is {told(row)}." for rank, row in also)
        + (
            " Errors are over the seeds."
            if any(row["solved_stderr"] is not None for row in ranked)
            else ""
        )
    )


def _standing_sentence(study: Study, row: Row) -> str:
    margin = (
        f" It is within {study.margin:g} of that peer in {row[WITHIN_MARGIN]}."
        if study.margin
        else ""
    )
    which = part_titles(study)[row["part"]].lower().removesuffix(" problems")
    count, which = row["settings"], "" if which == "all" else f"{which} "
    return (
        f"{row['variant']} reaches 95% of the best peer's gain in {row[KEEPING_UP]} of {count} "
        f"{which}setting{'s' * (count > 1)}.{margin} In {row[AHEAD_OF_UNSEEDED]}, its mean is "
        "better than that of every peer without seeds, however slightly."
    )


def claim_sentences(study: Study, rows: list[dict[str, Any]]) -> list[str]:
    if departures := departures_from_paper(study):
        return [f"The paper's claims are not tested: this study differs in its {departures}."]
    return [f"Claim {row['no']}, {row['verdict']}: {row['claim']}." for row in rows]


def comparison_in_words(row: Row) -> str:
    first, second, unit = row["variant"], row["against"], row["measure"]
    if row["problems"] < 2:
        return (
            f"{first} and {second} cannot be tested on one function, where they differ by "
            f"{row['lead']:+.2f} {unit}."
        )
    side = "ahead of" if row["verdict"] == comparisons.AHEAD else "behind"
    verdict = f"{first} is {side} {second}"
    if row["verdict"] == comparisons.UNDECIDED:
        verdict = f"The test does not separate {first} from {second}"
    if comparisons.is_tie(row) and row["p_value"] < comparisons.LEVEL:
        tie = comparisons.TIES[unit]
        verdict = f"{first} and {second} tie, since the lead is within {tie:g}"
    p = p_text(row["p_value"])
    return (
        f"{verdict}: {row['lead']:+.2f} {unit} (95% interval {row['low']:+.2f} to "
        f"{row['high']:+.2f} over {row['problems']} functions, p {'= ' * ('<' not in p)}{p} "
        f"after Holm's correction; wins {row['wins']}, ties {row['ties']}, losses {row['losses']})."
    )
