"""The examples in the README and the docs, run as they stand."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from study_helpers import run_study

from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.paper.options import PaperOptions
from stars.study.config import Config

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, languages):
    return re.findall(rf"^```(?:{languages})\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["README.md", "docs/library.md", "docs/outputs.md", "docs/problems.md"]
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = blocks(page, "python")
    assert examples
    exec("\n".join(examples), {})


def write_the_guides_files(folder):
    for text in blocks("docs/extending.md", "python|yaml"):
        (folder / text.splitlines()[0].removeprefix("# ")).write_text(text)


@pytest.mark.slow
def test_the_guide_adds_a_simulator(workflow):
    write_the_guides_files(workflow.folder)
    workflow.run("--configfile", "shop.yaml")
    workflow.results = workflow.folder / "results/shop"
    values = workflow.table("tables/values.csv").query("budget == 100").set_index("variant")
    assert list(values.index) == ["STARS", "STARS with seeds", "L-BFGS"]
    # With exponential demand, the mean profit and its maximum have closed forms.
    prices, costs, means = np.array([[9, 5], [4, 1], [20, 50]])
    start = prices @ (means * (1 - np.exp(-5 / means))) - 5 * costs.sum()
    best = means @ (prices - costs - costs * np.log(prices / costs))
    assert values.start.tolist() == pytest.approx([start] * 3, abs=2)
    assert (values["mean"] < best + 3 * values.stderr_replications).all()
    assert values["mean"].max() > start + 10
    assert "STARS with seeds" in (workflow.results / "report.html").read_text()


@pytest.mark.slow
def test_the_guide_adds_a_solver_and_a_problem(workflow):
    write_the_guides_files(workflow.folder)
    arguments = ("--configfile", "mine.yaml", "--config", "study=tiny", "budget=20")
    workflow.collect(*arguments)
    runs = workflow.table()
    assert set(runs.problem) == {"Decay fit", "ROSENBR"} and runs.variant.nunique() == 4
    assert (runs.f_best < runs.f0).all() and not runs.failure.any()

    with (workflow.folder / "my_problem.py").open("a") as source:
        source.write("EDITED = True\n")
    redone = workflow.collect(*arguments)
    assert len(redone) == 8 and all("decay_fit" in path.parts[-3] for path in redone)

    solver = workflow.folder / "my_solver.py"
    solver.write_text(solver.read_text().replace("return x", "raise KeyError('<b>')"))
    before = workflow.stamps()
    workflow.run(*arguments)
    assert len(workflow.written_since(before)) == 4
    failures = workflow.table("tables/failures.csv")
    assert (
        failures[["variant", "failure"]].values.tolist()
        == [["Random search", "KeyError: '<b>'"]] * 12
    )
    assert workflow.table().f_best.equals(runs.f_best)
    assert "Random search failed in 12 of 12 runs" in (workflow.results / "report.html").read_text()


@pytest.mark.parametrize(
    ("settings", "page"),
    [(Config, "config"), (PaperOptions, "algorithm"), (AdaptiveOptions, "adaptive")],
)
def test_every_setting_is_documented(settings, page):
    text = (ROOT / f"docs/{page}.md").read_text()
    assert not [name for name in settings.model_fields if f"`{name}`" not in text]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


@pytest.mark.parametrize(
    ("row", "study", "sigma", "budget"),
    [
        ("48, one at a time", "costly", None, "48/1"),
        ("96, in batches of 24", "costly", None, "96/24"),
        ("21 with limits", "constraints", 0.03, "100"),
        ("24 sums of squares", "residuals", 0.01, "5"),
        ("21 with integers", "integers", 0.01, "20"),
    ],
)
def test_the_readmes_digits_are_the_references(row, study, sigma, budget):
    name = "scores_by_noise" if sigma else "scores"
    scores = pd.read_csv(ROOT / f"results/reference/{study}/tables/{name}.csv", dtype=str)
    scores = scores[(scores.part == "all") & (scores.budget == budget)]
    scores = scores[scores.noise.str.endswith(f" {sigma}")] if sigma else scores
    digits = scores.set_index("variant").digits.astype(float)
    own, peer = (numbers[0] for numbers in readme_numbers(row))
    assert (own, peer) == (f"{digits['STARS']:.1f}", f"{digits.drop('STARS').max():.1f}")


@pytest.mark.parametrize(
    ("row", "study", "budget"),
    [("48 small", "small", 10), ("| | 100(n + 1)", "small", 100), ("at n ≈ 100", "peers", 100)],
)
def test_the_readmes_shares_solved_are_the_references(row, study, budget):
    scores = pd.read_csv(ROOT / f"results/reference/{study}/tables/scores.csv")
    scores = scores[(scores.part == "all") & (scores.budget == budget)].set_index("variant")
    solved = scores["percent_solved_0.001"][["STARS", "(best peer for each noise)"]]
    assert readme_numbers(row) == [[f"{share:.0f}"] for share in solved]


@pytest.mark.parametrize(("row", "ranges"), [("given plausible", True), ("same without", False)])
def test_the_readmes_verdicts_are_the_references(row, ranges):
    table = pd.read_csv(ROOT / "results/reference/field/tables/verdicts.csv")
    verdicts = list(table.verdict[table.variant.str.contains("ranges") == ranges])
    counts = verdicts.count("behind"), len(verdicts), verdicts.count("ahead")
    assert readme_numbers(row)[0] == [str(count) for count in counts]


def readme_numbers(row):
    """Those in the cells of STARS and of the best peer."""
    [line] = [line for line in (ROOT / "README.md").read_text().splitlines() if row in line]
    return [re.findall(r"[\d.]+", cell) for cell in line.split("|")[3:5]]


def test_the_guides_problem_with_limits_is_solved(scratch):
    write_the_guides_files(Path.cwd())
    config = {"study": "s", "problems": [{"python": "my_office.py:problem"}], "seeds": 1}
    config |= {"noise": "additive", "distributions": "normal", "sigma": 0, "tolerances": 0.1}
    [run] = run_study(config | {"budget": 50, "variants": [{"name": "STARS"}]}).runs.itertuples()
    # The least cost is 78.8, with five servers at the pace 2.4. That of the start is 125.
    assert run.f0 == 125 and 78.79 < run.f_final < 100 and run.violation < 1e-5
