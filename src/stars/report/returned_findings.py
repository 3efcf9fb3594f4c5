"""What the tables say, in sentences."""

import itertools
import math
from collections import Counter
from typing import Any

from stars.analysis import comparisons, verdicts
from stars.analysis.results import Results
from stars.analysis.run_scores import FEASIBLE
from stars.analysis.run_table import ALL, HELD_OUT, part_titles
from stars.analysis.scores import BEST_PEER, captions, solved_column
from stars.analysis.simulators import AHEAD, KEEPING_UP, WITHIN_MARGIN
from stars.report.variants import listed
from stars.runs.facts import FROM_THE_RUNS
from stars.study.axes import budget_words
from stars.study.study import Study

Row = dict[str, Any]
Tables = dict[str, list[Row]]


def leaders(results: Results, tables: Tables) -> list[str]:
    """Simulators are told by their values, and the rest by the share solved."""
    study = results.study
    if tables.get("standing"):
        return verdicts.sentences(tables["verdicts"]) + [
            _standing(study, row) for row in tables["standing"] if row["part"] != "tuning"
        ]
    by_place = itertools.groupby(tables["scores"], lambda row: (row["part"], row["budget"]))
    blocks = {place: list(rows) for place, rows in by_place}
    return [
        _ranking(study, budget, rows, blocks.get((HELD_OUT, budget), []))
        for (part, budget), rows in blocks.items()
        if part == ALL
    ] + [captions(results.table, ALL)]


def tests(tables: Tables) -> list[str]:
    rows = tables.get("comparisons", [])
    return [comparisons.sentence(row) for row in rows if row["noise"] == comparisons.POOLED]


def caveats(tables: Tables) -> list[str]:
    problems, sentences = tables["problems"], []
    if relative := [row["problem"] for row in problems if row["source"] == FROM_THE_RUNS]:
        sentences.append(
            f"For {len(relative)} of {len(problems)} problems f* is only the best value of this "
            f"study ({listed(relative)}). They get no digits, and their shares solved rank these "
            "variants and prove no optimum."
        )
    if beaten := [
        f"{row['problem']} (by {row['beaten_by']})" for row in problems if row["beaten_by"]
    ]:
        sentences.append(
            f"A run beat the best known value on {listed(beaten)}. It counts as solved, and f* "
            "stays until that file is renewed."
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
            "Stored rows, not computed now, from their code as it was then",
        ),
        (
            [name for name in stored if name in partly],
            "Computed only on problems without stored rows",
        ),
    ]:
        if names:
            sentences.append(f"{text}: {'; '.join(names)}.")
    return sentences


def _ranking(study: Study, budget: str, rows: list[Row], held_out: list[Row]) -> str:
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
        notes += [f"{held[row['variant']]:.0f}% held out"] if row["variant"] in held else []
        notes += ["one seed"] if row["seeds"] == 1 else []
        return f"{row['variant']} {row[column]:.0f}{error}%" + f" ({', '.join(notes)})" * bool(
            notes
        )

    when = f"With {budget_words(budget)}"
    where = "" if study.part == "all" else f" on the {part_titles(study)[ALL].lower()}"
    who = f"the two highest of {len(ranked)} shares" if len(ranked) > 2 else "the shares"
    who, verb = ("the share", "is") if len(ranked) == 1 else (who, "are")
    return (
        f"{when}, {who} solved{where} at τ = {study.main_tolerance:g} {verb}: "
        f"{'; '.join(map(told, ranked[:2]))}."
        + (f" {ties} more reach{'es' * (ties == 1)} the second share too." if ties else "")
        + "".join(f" In place {rank} is {told(row)}." for rank, row in also)
        + " Errors are over the seeds." * any(row["solved_stderr"] is not None for row in ranked)
    )


def _standing(study: Study, row: Row) -> str:
    margin = f", is within {study.margin:g} of it in {row[WITHIN_MARGIN]}" if study.margin else ""
    which = part_titles(study)[row["part"]].lower().removesuffix(" problems")
    count, which = row["settings"], "" if which == "all" else f"{which} "
    return (
        f"Of the {count} {which}setting{'s' * (count > 1)}, "
        f"{row['variant']} has 95% of the best peer's gain in {row[KEEPING_UP]}{margin}, "
        f"and beats the mean of every peer without seeds, by however little, in {row[AHEAD]}."
    )
