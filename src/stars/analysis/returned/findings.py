"""What the tables say, in sentences."""

import itertools
from collections import Counter
from typing import Any

from stars.analysis.returned import verdicts
from stars.analysis.returned.runs import ALL, HELD_OUT
from stars.analysis.returned.scores import BEST_PEER, solved_column
from stars.analysis.returned.values import AHEAD, KEEPING_UP, WITHIN_MARGIN
from stars.experiment.answers import FROM_THE_RUNS
from stars.experiment.study import Study

Row = dict[str, Any]
Tables = dict[str, list[Row]]

MOST_NAMED = 4


def leaders(study: Study, tables: Tables) -> list[str]:
    """Simulators are told by their values, and the rest by the share solved."""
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
    ]


def caveats(tables: Tables) -> list[str]:
    problems, sentences = tables["problems"], []
    if relative := sum(row["source"] == FROM_THE_RUNS for row in problems):
        sentences.append(
            f"For {relative} of {len(problems)} problems f* is only the best value of this study, "
            "so the returned points' scores rank these variants and prove no optimum."
        )
    if beaten := [row["problem"] for row in problems if row["beaten_by"]]:
        sentences.append(
            f"A run beat the best known value on {_listed(beaten)}. It counts as solved, and f* "
            "stays until that file is renewed."
        )
    totals = [row for row in tables["scores"] if row["part"] == ALL and row["variant"] != BEST_PEER]
    failed: Counter[str] = Counter()
    for row in totals:
        failed[row["variant"]] += row["failed"]
    for name, count in (+failed).items():
        sentences.append(f"{count} runs of {name} failed, and count as returning x₀.")
    places = {(row["variant"], row["problem"]) for row in tables.get("values", [])}
    simulators = len({problem for _, problem in places})
    for name, count in sorted(Counter(name for name, _ in places).items()):
        if count < simulators:
            sentences.append(
                f"{name} ran on {count} of {simulators} simulators; its scores cover those."
            )
    if stored := [row["variant"] for row in totals if row["rows"] == "stored"]:
        sentences.append(f"Stored rows, not computed now: {'; '.join(dict.fromkeys(stored))}.")
    return sentences


def _listed(names: list[str]) -> str:
    more = len(names) - MOST_NAMED
    return "; ".join(names[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _ranking(study: Study, budget: str, rows: list[Row], held_out: list[Row]) -> str:
    column = solved_column(study.main_tolerance)
    ranked = sorted(
        (row for row in rows if row["variant"] != BEST_PEER),
        key=lambda row: (-row[column], -row["digits"]),
    )
    # The first variant is what a study is about, so it is named wherever it stands.
    named = ranked[:2] + [row for row in ranked[2:] if row is rows[0]]
    held = {row["variant"]: row[column] for row in held_out}

    def told(row: Row) -> str:
        error = "" if row["solved_stderr"] is None else f" ± {row['solved_stderr']:.0f}"
        notes = [f"{row['digits']:.1f} digits"]
        notes += [f"{held[row['variant']]:.0f}% held out"] if row["variant"] in held else []
        notes += ["one seed"] if row["seeds"] == 1 else []
        return f"{row['variant']} {row[column]:.0f}{error}% ({', '.join(notes)})"

    when = (
        "At the problems' own budgets" if budget == "own" else f"After {budget}(n + 1) evaluations"
    )
    return (
        f"{when}, the share solved at τ = {study.main_tolerance:g} is: "
        f"{'; '.join(map(told, named))}."
    )


def _standing(study: Study, row: Row) -> str:
    margin = f", is within {study.margin:g} of it in {row[WITHIN_MARGIN]}" if study.margin else ""
    return (
        f"Of {'all' if row['part'] == ALL else 'the held-out'} {row['settings']} settings, "
        f"{row['variant']} has 95% of the best peer's gain in {row[KEEPING_UP]}{margin}, "
        f"and is ahead of every peer without seeds in {row[AHEAD]}."
    )
