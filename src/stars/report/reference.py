"""How a study's profiles compare with the committed ones."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

from stars.report.formats import read_csv
from stars.study.study import Study

CURVE = ("noise", "sigma", "tau", "variant")
REFERENCE_COLUMNS = (*CURVE, "largest_difference", "agreement")
FURTHER = ("distribution", "run_budget", "transform")
BAND = ("solved", "low", "high")


def reference_rows(study: Study, profiles: Path, reference: Path) -> list[dict[str, Any]]:
    """For each curve that both have: is it identical, within the 95% bands, or different?"""
    if _departures(study, reference):
        return []
    committed = {(*_curve(row), row["budget"]): row for row in read_csv(reference)}
    gaps: dict[tuple[str, ...], list[tuple[float, bool]]] = defaultdict(list)
    for row in read_csv(profiles):
        curve = _curve(row)
        if old := committed.get((*curve, row["budget"])):
            solved, low, high = (float(row[key]) for key in BAND)
            old_solved, old_low, old_high = (float(old[key]) for key in BAND)
            gaps[curve].append((abs(solved - old_solved), low <= old_high and old_low <= high))
    rows = []
    for (noise, sigma, tau, variant, *further), points in gaps.items():
        largest = max(gap for gap, _ in points)
        overlap = all(overlaps for _, overlaps in points)
        agreement = "identical" if not largest else "bands overlap" if overlap else "different"
        values = (
            ", ".join([noise, *further]),
            float(sigma),
            float(tau),
            variant,
            largest,
            agreement,
        )
        rows.append(dict(zip(REFERENCE_COLUMNS, values, strict=True)))
    return rows


def _curve(row: dict[str, str]) -> tuple[str, ...]:
    return tuple(row[key] for key in (*CURVE, *FURTHER) if key in row)


def _departures(study: Study, reference: Path) -> list[str]:
    """What moves a curve more than other seeds do. The variants do, because they set f*."""
    provenance = reference.with_name("provenance.json")
    if not provenance.is_file():
        return []

    def facts(config: dict[str, Any]) -> dict[str, Any]:
        sources = [json.dumps(problem["source"], sort_keys=True) for problem in config["problems"]]
        return {
            "problems": set(sources),
            "variants": {variant["name"] for variant in config["variants"]},
            # Release 1.0 wrote the first key of each pair.
            "distributions": set(
                config.get("distributions") or [s[1] for s in config["noise_settings"]]
            ),
            "budget": config.get("budget") or max(config["budgets"]),
            "f_star": config.get("f_star", "reached"),
        }

    ours, theirs = facts(study.description), facts(json.loads(provenance.read_bytes())["config"])
    return [key for key in ours if ours[key] != theirs[key]]


def reference_sentence(study: Study, rows: list[dict[str, Any]], reference: Path) -> str:
    if keys := _departures(study, reference):
        return f"Not compared with the committed reference, which differs in: {', '.join(keys)}."
    if not rows:
        return "This study shares no profile with the committed reference."
    counts = [sum(row["agreement"] == kind for row in rows) for kind in ("identical", "different")]
    largest = max(float(row["largest_difference"]) for row in rows)
    return (
        f"Against the committed reference: {counts[0]} of {len(rows)} profiles are identical, "
        f"{len(rows) - sum(counts)} more stay within the bands, and {counts[1]} differ. "
        f"The largest gap in the fraction solved is {largest:.4f}."
    )
