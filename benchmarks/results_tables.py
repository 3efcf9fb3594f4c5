"""Rewrite the tables of the README and of the results page from results/reference.

    python benchmarks/results_tables.py

A table stands between the lines `<!-- table: NAME -->` and `<!-- end -->`.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "README.md", ROOT / "docs/background/results.md")
PARTS = ("all", "held out")
SIMULATED = ("field", "simulators", "qaoa", "simopt-constraints", "simopt-integers")
Row = list[str]


def table(study: str, name: str = "scores") -> pd.DataFrame:
    return pd.read_csv(ROOT / f"results/reference/{study}/tables/{name}.csv", dtype={"budget": str})


def scores(study: str, budget: str, part: str = "all", sigma: float | None = None) -> pd.DataFrame:
    """A row for each variant."""
    rows = table(study, "scores" if sigma is None else "scores_by_noise")
    rows = rows[(rows.part == part) & (rows.budget == budget)]
    rows = rows if sigma is None else rows[rows.noise.str.endswith(f" {sigma:g}")]
    return rows.set_index("variant")


def best_peer(rows: pd.DataFrame, measure: str = "digits") -> pd.Series:
    peers = rows[~rows.index.str.startswith("STARS")]
    return peers.loc[peers[measure].idxmax()]


def beside(own: float, peer: float, decimals: int) -> Row:
    """Both figures. A loss that shows at this precision is in bold."""
    first, second = f"{own:.{decimals}f}", f"{peer:.{decimals}f}"
    return [f"**{first}**" if float(first) < float(second) else first, second]


def against_best(rows: pd.DataFrame, measure: str = "digits", decimals: int = 2) -> Row:
    return beside(rows[measure]["STARS"], best_peer(rows, measure)[measure], decimals)


def headline() -> Iterator[Row]:
    yield ["Problems", "Noise σ", "Evaluations", "Measure", "STARS", "Best other solver"]
    for name, study, budget, sigma, evaluations in (
        ("24 with bounds", "costly", "48/1", 0.02, "48, one at a time"),
        ("24 with bounds", "costly", "96/24", 0.02, "96, in batches of 24"),
        ("21 with noisy constraints", "constraints", "100", 0.03, "100(n + 1)"),
        ("24 least-squares fits", "residuals", "5", 0.01, "5(n + 1)"),
        ("21 with integers", "integers", "20", 0.01, "20(n + 1)"),
    ):
        rows = scores(study, budget, sigma=None if study == "costly" else sigma)
        yield [name, str(sigma), evaluations, "Digits gained", *against_best(rows, decimals=1)]
    for name, study, budget, noise in (
        ("48 with n ≤ 12", "small", "10", "0 to 0.1"),
        ("48 with n ≤ 12", "small", "100", "0 to 0.1"),
        ("40 with n ≈ 100", "peers", "100", "0.001"),
    ):
        solved = against_best(scores(study, budget), "percent_solved_0.001", 0)
        yield [name, noise, f"{budget}(n + 1)", "% solved to three digits", *solved]
    verdicts = table("field", "verdicts")
    for name, has_ranges in (
        ("20 simulators, with likely ranges for x", True),
        ("20 simulators, without such ranges", False),
    ):
        own = verdicts.verdict[verdicts.variant.str.contains("ranges") == has_ranges]
        wins = beside((own == "ahead").sum(), (own == "behind").sum(), 0)
        yield [name, "Built in", "Set for each", f"Clear wins in {len(own)} contests", *wins]


def functions() -> Iterator[Row]:
    yield [
        *["Study", "Budget", "% solved", "Peer's %", "Digits", "Peer's digits"],
        *["Digits, held out", "Peer's, held out"],
    ]
    for study in ("small", "peers", "rough"):
        for budget in table(study).budget.unique():
            rows, held_out = (scores(study, budget, part) for part in PARTS)
            solved = against_best(rows, "percent_solved_0.001", 0)
            yield [f"`{study}`", budget, *solved, *against_best(rows), *against_best(held_out)]


def costly() -> Iterator[Row]:
    everything = table("costly")
    budgets = everything.budget.unique()
    yield ["Problems", "Solver", *budgets]
    for part in PARTS:
        blocks = [scores("costly", budget, part) for budget in budgets]
        errors = [f" ± {rows.digits_stderr['STARS']:.2f}" for rows in blocks]
        own = [against_best(rows)[0] + error for rows, error in zip(blocks, errors, strict=True)]
        yield [part.capitalize(), "STARS", *own]
        for peer in everything.variant[everything.variant != "STARS"].unique():
            cells = (f"{rows.digits[peer]:.2f}" if peer in rows.index else "–" for rows in blocks)
            yield ["", peer, *cells]


def structured() -> Iterator[Row]:
    yield [
        *["Study", "σ", "Budget", "Best peer", "Digits", "Peer's digits"],
        *["Digits, held out", "Peer's, held out"],
    ]
    for study in ("constraints", "residuals", "integers"):
        settings = table(study, "scores_by_noise")[["noise", "budget"]].drop_duplicates()
        for noise, budget in settings.to_numpy():
            sigma = float(noise.split()[-1])
            rows, held_out = (scores(study, budget, part, sigma) for part in PARTS)
            peer, cells = best_peer(rows), against_best(rows)
            if study == "constraints":
                feasible = rows.percent_feasible["STARS"], peer.percent_feasible
                cells = [f"{a} ({b:.0f}%)" for a, b in zip(cells, feasible, strict=True)]
            yield [f"`{study}`", f"{sigma:g}", budget, peer.name, *cells, *against_best(held_out)]


def simulator_counts() -> Iterator[Row]:
    kinds = ("behind", "level", "ahead", "undecided")
    yield ["Study", "Problems", *map(str.capitalize, kinds)]
    for study in SIMULATED:
        verdicts = table(study, "verdicts")
        names = verdicts.variant.str.contains("ranges").map({True: ", with ranges", False: ""})
        for (name, part), rows in verdicts.groupby([names, "part"], sort=False):
            if part != "all":
                counts = (str((rows.verdict == kind).sum()) for kind in kinds)
                yield [f"`{study}`{name}", part.capitalize(), *counts]


def simulator_losses() -> Iterator[Row]:
    yield ["Simulator", "Variants that are behind, with their % of the best peer's improvement"]
    for study in SIMULATED:
        verdicts = table(study, "verdicts").query("verdict == 'behind' and part != 'all'")
        for (problem, part), rows in verdicts.groupby(["problem", "part"], sort=False):
            budgets = rows.budget.map(lambda one: "" if one == "own" else f" at {one}(n + 1)")
            shares = (100 + rows.lead_percent_of_gain).map("{:.0f}".format)
            losses = "; ".join(rows.variant + budgets + ": " + shares)
            yield [problem + (", held out" if part == "held out" else ""), losses]


TABLES = (headline, functions, costly, structured, simulator_counts, simulator_losses)


def markdown(rows: Iterable[Row]) -> str:
    head, *body = rows
    rule = ["--:" if re.match(r"\**[\d.]+\**( [±(].*)?$", cell) else "---" for cell in body[0]]
    return "".join(f"| {' | '.join(row)} |\n" for row in [head, rule, *body])


def renewed(text: str) -> str:
    builders = {builder.__name__: builder for builder in TABLES}
    return re.sub(
        r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}\n{markdown(builders[found[2]]())}\n{found[3]}",
        text,
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(renewed(page.read_text()))
