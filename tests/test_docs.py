"""The manual's pages on studies, followed from top to bottom as a reader would.

A fenced block that starts with a comment such as `# mine.yaml` is saved as that file. Any other
Python or shell block is run, and any other YAML is run as the keys of a small study. A `text` block
is part of what the last command printed. test_docs_library.py has the pages on the library.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from conftest import PATIENCE, ROOT
from study_helpers import run_study

import stars
from stars.cli import init

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/*/*.md"))]
FENCE = re.compile(r"^([ >]*)(?:```+|~~~+)([^\n]*)\n(.*?)^\1(?:```+|~~~+)$", re.M | re.S)
GENERATED = ("{eval-rst}", "{settings}")

# Given to each of a page's Snakemake commands as --config, to keep its studies small.
ONE_JOB = {"job_seconds": "1000", "default_figures": "false"}
SHORT = ONE_JOB | {"seeds": "2", "budget": "3"}
ONE_PROBLEM = {"problems": "[{name: ROSENBR, n: 20}]"}
SMALLER = {
    "../README": SHORT | ONE_PROBLEM | {"figures": "[]", "distributions": "normal"},
    "tutorials/reproduce-the-paper": SHORT
    | ONE_PROBLEM
    | {"tolerances": "0.01", "distributions": "normal", "default_figures": "true"},
    "tutorials/benchmark-your-solver": SHORT,
    "guides/add-a-problem": ONE_JOB,
    "guides/cluster": {},
    "guides/compare-with-stored-peers": ONE_JOB,
    "guides/figures-and-tables": SHORT,
    "guides/publish-a-study": ONE_JOB | {"problems": "[{name: ROSENBR, n: 10}]", "seeds": "1"},
    "guides/rerun-and-recover": SHORT | ONE_PROBLEM | {"figures": "[]"},
    "guides/solver-in-another-language": SHORT
    | {"problems": "[{set: more-wild, include: bard}]", "tolerances": "0.1"},
    "guides/test-sets": {},
    "guides/work-with-a-co-author": ONE_JOB | {"figures": "[]", "tables": "[]"},
    "reference/command-line": {},
    "reference/peers": ONE_JOB | {"problems": "[{name: ARTIF, n: 3}]"},
    "reference/solver-interface": {},
    "reference/study-config": {},
    "reference/study-outputs": {},
}
SMALL_STUDY = {"study": "keys", "problems": [{"name": "ROSENBR", "n": 2}], "seeds": 1, "budget": 3}
SMALL_STUDY |= {"noise": "additive", "distributions": "normal", "sigma": 0.01, "tolerances": 0.1}
SMALL_STUDY |= {"variants": [{"name": "Nelder-Mead", "scipy": "Nelder-Mead"}]}
# test_packaging.py installs the package into a new environment, and runs a study with it.
INSTALLING = re.compile(r"python3 -m venv \S+|source \S+/bin/activate|pip install \.")

# A solver that speaks the program's side of a transcript, and checks the harness's side.
REPLAY = """
import os
source, sink = open(os.environ["STARS_IN"]), open(os.environ["STARS_OUT"], "w")
for line in open("transcript").read().splitlines():
    if line[0] == ">":
        print(line[2:], file=sink, flush=True)
    else:
        words = 3 if line.startswith("< run") else None  # the seed is arbitrary
        assert source.readline().split()[:words] == line[2:].split()[:words], line
"""


def examples(page):
    """The language and the text of each fenced block that Sphinx does not generate."""
    text = page.read_text()
    fences = FENCE.findall(text)
    assert len(re.findall(r"^[ >]*(?:```|~~~)", text, re.M)) == 2 * len(fences), "an open fence"
    return [(kind, body) for _, kind, body in fences if not kind.startswith(GENERATED)]


def need(program):
    if not shutil.which(program):
        pytest.skip(f"the rest of the page needs {program}")


class Reader:
    """Carries out a page's examples, starting in the working directory."""

    def __init__(self, name, python, monkeypatch):
        self.page, self.smaller = ROOT / f"docs/{name}.md", SMALLER[name]
        self.interpreter, self.chdir = python, monkeypatch.chdir
        self.printed, self.names = "", {}
        self.actions = {
            "python": lambda body: exec(body, self.names),
            "yaml": self.run_keys,
            "sh": self.type_commands,
            "text": self.compare_text,
            "latex": self.typeset,
        }

    def follow(self):
        text = self.page.read_text()
        for language, body in examples(self.page):
            if named := re.match(r"[#%] ([\w/-]+\.\w+)\n", body):
                file = Path(named[1])
                assert file.stem in text.partition(body)[2], f"nothing uses {file}"
                file.write_text(body)
            else:
                assert language in self.actions, f"no test runs this:\n{body}"
                self.actions[language](body)

    def run(self, *words):
        done = subprocess.run(
            words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=PATIENCE
        )
        assert done.returncode == 0, done.stdout
        self.printed = done.stdout

    def type_commands(self, body):
        for line in body.splitlines():
            if INSTALLING.fullmatch(line):
                continue
            program, *words = shlex.split(line, comments=True)
            if program == "make":
                self.run("make", "--dry-run", "--no-print-directory", "-C", ROOT, *words)
                if words == ["test"]:  # It would run itself.
                    continue
                _, _, program, *words = shlex.split(self.printed.splitlines()[-1])
            if program == "cd":
                self.chdir(*words)
            elif program == "snakemake":
                self.snakemake(words)
            elif program == "stars":
                briefly = ["--seconds", "0.1"] if words[0] == "verify" else []
                self.run(self.interpreter, "-m", "stars.cli", *words, *briefly)
            else:
                need(program)
                self.run(program, *words)

    def snakemake(self, words):
        """A `--config` must be the command's last option."""
        at = words.index("--config") if "--config" in words else len(words)
        config = self.smaller | dict(word.split("=", 1) for word in words[at + 1 :])
        words = words[:at]
        # tests/slurm submits the jobs to a real cluster.
        words += ["--dry-run"] if "profiles/slurm" in words else []
        words += ["--config", *map("=".join, config.items())] if config else []
        if "octave" in self.page.read_text():
            need("octave")
        self.run(self.interpreter, "-m", "snakemake", *words)

    def run_keys(self, body):
        if self.page.stem == "publish-a-study":
            lines = Path("examples/next-paper/study.yaml").read_text().splitlines()
            assert set(body.splitlines()) <= set(lines)
        else:
            study = run_study(SMALL_STUDY | yaml.safe_load(body))
            assert not study.runs.failure.any()

    def compare_text(self, body):
        if body.startswith("problem,n,f0"):
            Path("best.csv").write_text(body)
        elif body.startswith("results/runs/{"):
            assert body.strip() in re.sub(r'"\s+"', "", Path("Snakefile").read_text())
        elif body.startswith("< run"):
            self.replay(body)
        else:
            assert body.strip() in self.printed

    def replay(self, transcript):
        Path("transcript").write_text(transcript)
        Path("replay.py").write_text(REPLAY)
        Path("bowl.py").write_text(
            "from stars.problems import Problem\nbowl = Problem('bowl', [1, 2], f=lambda x: x @ x)"
        )
        variant = {"name": "replay", "command": [sys.executable, "-S", "replay.py"], "step": 0.5}
        keys = {"problems": [{"python": "bowl.py:bowl"}], "variants": [variant]}
        [run] = run_study(SMALL_STUDY | keys | {"sigma": 0, "budget": 10}).runs.itertuples()
        assert not run.failure and run.x.tolist() == [0.5, 2]

    def typeset(self, body):
        need("pdflatex")
        start = r"\documentclass{article}\usepackage{graphicx}\begin{document}"
        Path("paper.tex").write_text(f"{start}\n{body}\\end{{document}}")
        self.run("pdflatex", "-interaction=nonstopmode", "paper.tex")


def check_own_problems():
    """The guide's simulator and its problem with limits have known answers."""
    values = pd.read_csv("results/shop/tables/values.csv")
    assert list(values.variant) == ["STARS", "STARS with seeds", "L-BFGS"]
    # With exponential demand, the mean profit and its maximum have closed forms.
    prices, costs, means = np.array([[9, 5], [4, 1], [20, 50]])
    start = prices @ (means * (1 - np.exp(-5 / means))) - 5 * costs.sum()
    best = means @ (prices - costs - costs * np.log(prices / costs))
    assert values.start.tolist() == pytest.approx([start] * 3, abs=2)
    assert (values["mean"] < best + 3 * values.stderr_replications).all()
    assert values["mean"].max() > start + 10

    keys = {"problems": [{"python": "office.py:problem"}], "variants": [{"name": "STARS"}]}
    [run] = run_study(SMALL_STUDY | keys | {"sigma": 0, "budget": 50}).runs.itertuples()
    # The least cost is 78.8, with five servers at the pace 2.4. That of the start is 125.
    assert run.f0 == 125 and 78.79 < run.f_final < 100 and run.violation < 1e-5


# These pages read stored peers, which stars rightly refuses if the noise has other numbers.
WITH_STORED_PEERS = (
    "guides/compare-with-stored-peers",
    "guides/publish-a-study",
    "reference/peers",
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.stored_stream) if name in WITH_STORED_PEERS else name
        for name in SMALLER
    ],
)
def test_a_reader_can_follow_the_page(name, scratch, python, monkeypatch):
    init(scratch)
    reader = Reader(name, python, monkeypatch)
    reader.follow()
    for report in Path().glob("results/*/report.html"):
        assert not stars.load_study(report.parent).runs.failure.any()
    for path in re.findall(r"`(results/[a-z-]+/[\w./-]+)`", reader.page.read_text()):
        is_pattern = "NAME" in path or path.startswith("results/runs/")
        assert is_pattern or Path(path).exists(), path
    if name == "guides/add-a-problem":
        check_own_problems()


@pytest.mark.slow
def test_an_edit_redoes_only_its_runs_and_a_failure_is_reported(workflow):
    for page in ("tutorials/benchmark-your-solver", "guides/add-a-problem"):
        for _, body in examples(ROOT / f"docs/{page}.md"):
            if named := re.match(r"# (my_\w+\.py)\n", body):
                (workflow.folder / named[1]).write_text(body)
    workflow.config |= {
        "problems": [{"python": "my_problem.py:decay_fit"}, {"name": "ROSENBR", "n": 4}],
        "variants": [{"name": "Mine", "python": "my_solver.py:random_search"}, {"name": "STARS"}],
        "default_figures": False,
    }
    workflow.collect()
    with (workflow.folder / "my_problem.py").open("a") as source:
        source.write("EDITED = True\n")
    redone = workflow.collect()
    assert len(redone) == 4 and all("decay_fit" in path.parts[-3] for path in redone)

    solver = workflow.folder / "my_solver.py"
    solver.write_text(solver.read_text().replace("report(x)", "raise KeyError('<b>')"))
    before = workflow.stamps()
    workflow.run()
    assert len(workflow.written_since(before)) == 4
    failures = workflow.table("tables/failures.csv")
    assert failures[["variant", "failure"]].values.tolist() == [["Mine", "KeyError: '<b>'"]] * 8
    assert "Mine failed in 8 of 8 runs" in (workflow.results / "report.html").read_text()


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/*/*.md")), ids=lambda page: page.name)
def test_a_page_with_examples_has_a_test(page):
    """Each of these files fails on a block of its pages that it cannot run."""
    tests = "".join(file.read_text() for file in ROOT.glob("tests/test_docs*.py"))
    assert not examples(page) or f"{page.parent.name}/{page.stem}" in tests


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    """Sphinx checks the site. This checks the Markdown as the repository shows it."""
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", FENCE.sub("", target.read_text()), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]
