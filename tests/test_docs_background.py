"""The manual's background pages and its list of problems, checked against the code."""

import re
import tokenize

import pytest
from conftest import ROOT
from test_docs import examples

import stars

PACKAGE = ROOT / "src/stars"
ADAPTIVE = PACKAGE / "solver/adaptive"
CITATION = re.compile(r"(?<![\w\])])\((\d+)\)")


def page(name):
    return ROOT / f"docs/{name}.md"


def prose_of(file):
    """Its comments and docstrings."""
    with file.open() as source:
        tokens = list(tokenize.generate_tokens(source.readline))
    return "\n".join(token.string for token in tokens if token.string.startswith(("#", '"""')))


def test_the_equations_are_numbered_in_order_and_all_citations_exist():
    text = page("background/default-algorithm").read_text()
    tags = re.findall(r"\\tag\{(\d+)\}", text)
    assert tags == [str(number + 1) for number in range(text.count("$$") // 2)]

    in_code = "\n".join(map(prose_of, ADAPTIVE.rglob("*.py")))
    for citing in (in_code, re.sub(r"\$\$.*?\$\$", "", text, flags=re.S)):
        cited = set(CITATION.findall(citing))
        assert cited and cited <= set(tags)


@pytest.mark.parametrize(
    ("name", "folders"),
    [
        (
            "background/default-algorithm",
            [ADAPTIVE, ADAPTIVE / "regression", ADAPTIVE / "subspaces"],
        ),
        ("background/architecture", [ROOT, PACKAGE, PACKAGE / "solver", ADAPTIVE]),
    ],
)
def test_the_files_that_a_page_names_exist(name, folders):
    text = page(name).read_text()
    # The main loop is pseudocode, and the only block. It names files too.
    assert all(language == "text" for language, _ in examples(page(name)))
    for file in re.findall(r"(?<=[` ])[\w/]+\.py\b", text):
        assert any((folder / file).exists() for folder in folders), file


def test_the_examples_of_the_problems_run():
    names = {}
    for language, body in examples(page("reference/problems")):
        assert language == "python"
        if "pendulum" in body:
            pytest.importorskip("numba")
        exec(body, names)


def test_the_table_of_problems_for_few_evaluations_has_their_sizes_and_starts():
    section = page("reference/problems").read_text().split("## Problems for few")[1].split("##")[0]
    rows = re.findall(r"^\| `(.*?)` \| (\d+) \|.*\| (?:([\d,]+)σ )?\|[ a-z]*\|$", section, re.M)
    assert len(rows) == 24
    for name, n, start in rows:
        problem = stars.problems.get(name)
        assert problem.n == int(n)
        if start:
            assert problem.f(problem.x0) == pytest.approx(0.02 * int(start.replace(",", "")))


def test_every_study_is_described():
    text = page("background/benchmark-studies").read_text()
    for file in (ROOT / "workflow/studies").glob("*.yaml"):
        assert f"study `{file.stem}`" in text, file.stem


def test_the_glossary_has_every_event_of_the_history():
    table = page("reference/result").read_text().split("| Event |")[1].split("\n\n")[0]
    events = re.findall(r"^\| (`.*?`) \|", table, re.M)
    glossary = page("reference/glossary").read_text()
    assert events and all(f"| {event} |" in glossary for event in events)
