"""The manual's pages on the library and on `stars run`, followed from top to bottom.

A fenced block that begins with `# name.suffix` is saved as that file. Any other Python or shell
block is run, and a `text` block shows what the block before it prints.
"""

import contextlib
import inspect
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import PATIENCE, ROOT

import stars
from stars.cli import main
from stars.library.printed import Result
from stars.program.entries import ConstraintEntry, Output, Variable
from stars.program.spec import Spec

FENCE = re.compile(r"^([ >]*)(?:```+|~~~+)([^\n]*)\n(.*?)^\1(?:```+|~~~+)$", re.M | re.S)
FILE_NAME = re.compile(r"# ([\w.-]+\.\w+)\n")
GENERATED = ("{eval-rst}", "{settings}")
# `make test-slurm` has a real cluster. Here these only drop their options and run the command.
SLURM = {
    "srun": 'while [ "${1#--}" != "$1" ]; do shift; done; exec "$@"',
    "sbatch": 'while [ "$1" != --wrap ]; do shift; done; exec sh -c "$2"',
}


def text_of(page):
    return (ROOT / f"docs/{page}.md").read_text()


def steps_of(text):
    """Each fenced block as (what to do with it, its text). One that nothing would run fails."""
    steps, fences = [], list(FENCE.finditer(text))
    assert len(re.findall(r"^[ >]*(?:```|~~~)", text, re.M)) == 2 * len(fences), "an open fence"
    for fence in fences:
        language, body = fence[2], fence[3]
        if language.startswith(GENERATED):
            continue
        if named := FILE_NAME.match(body):
            used = named[1] in text[fence.end() :]
            assert used, f"no later example uses {named[1]}"
            steps.append(("save", body))
        elif language == "text":
            assert steps and steps[-1][0] in ("python", "sh"), f"nothing prints this:\n{body}"
            introduction = text[: fence.start()].rstrip().rpartition("\n\n")[2]
            assert "like this" in introduction, f"not introduced as approximate:\n{body}"
            steps.append(("shown", body))
        else:
            assert language in ("python", "sh"), f"no test runs this:\n{body}"
            steps.append((language, body))
    return steps


def labels(output):
    """How each line begins, up to whatever may differ between runs and machines."""
    return [re.split(r"[-−\d/:=±.]", line.strip())[0].strip() for line in output.splitlines()]


@pytest.fixture
def follow(tmp_path, monkeypatch, request):
    """Follows a page in an empty folder, and gives the names that its Python has defined."""
    (folder := tmp_path / "page").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("MPLBACKEND", "agg")

    def shell(script):
        if not (commands := tmp_path / "bin").exists():
            commands.mkdir()
            warm = request.getfixturevalue("python")
            own = {"stars": f'exec "{warm}" -P -m stars.cli "$@"'}
            # Without site-packages, which the examples do not need, Python starts far sooner.
            own["python"] = f'exec "{sys.executable}" -S "$@"'
            for name, line in (own | SLURM).items():
                (commands / name).write_text(f"#!/bin/sh\n{line}\n")
                (commands / name).chmod(0o755)
            monkeypatch.setenv("PATH", f"{commands}{os.pathsep}{os.environ['PATH']}")
        # The warm Python's streams take themselves for files, so they must not be pipes.
        with (log := tmp_path / "printed").open("w") as file:
            done = subprocess.run(
                ["bash", "-ec", script], stdout=file, stderr=file, timeout=PATIENCE
            )
        assert done.returncode == 0, script + log.read_text()
        return log.read_text()

    def follow(page, replacements=()):
        text, names, printed = text_of(page), {"__name__": "__main__"}, ""
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        for action, body in steps_of(text):
            if action == "save":
                Path(FILE_NAME.match(body)[1]).write_text(body)
            elif action == "sh":
                printed = shell(body)
            elif action == "python":
                with contextlib.redirect_stdout(io.StringIO()) as stream:
                    exec(compile(body, page, "exec"), names)
                printed = stream.getvalue()
            else:
                assert set(labels(body)) <= set(labels(printed)), printed
        return SimpleNamespace(**names)

    return follow


def answer_in(folder):
    return json.loads(Path(folder, "result.json").read_text())


def near(value, expected, margin):
    return np.allclose(value, expected, rtol=0, atol=margin)


PAGES = []


def follows(page):
    """Marks the test of a page, so that its fences are checked in the quick tests too."""
    PAGES.append(page)
    return lambda test: pytest.mark.slow(pytest.mark.parametrize("page", [page])(test))


@follows("tutorials/minimise-a-noisy-function")
def test_the_tutorial_for_a_function(follow, page):
    made = follow(page)
    made.plt.close(made.figure)
    assert made.result.improved and made.longer.nfev == 1500
    # The start's value is 24.2, and the valley is first met at 4.
    assert made.rosenbrock(made.longer.x) < 3
    assert Path("rosenbrock.png").stat().st_size > 10_000


@follows("tutorials/optimise-a-program")
def test_the_tutorial_for_a_program(follow, page):
    follow(page)
    answer = answer_in("bakery-results")
    # The start earns about 210, and the best point 430.
    assert answer["fun"] > 300 and (answer["nfev"], answer["nbad"]) == (100, 0)
    assert "<img" in Path("bakery-results/report.html").read_text()


@follows("guides/random-seeds")
def test_random_seeds(follow, page):
    made = follow(page)
    assert near(made.result.x, 1, 0.7) and np.array_equal(made.again.x, made.result.x)


@follows("guides/stopping")
def test_stopping(follow, page):
    made = follow(page)
    assert made.reached.status == stars.Status.TARGET_REACHED and made.reached.nfev < 2500
    assert made.settled.status == stars.Status.WITHIN_TOL and made.settled.fun_stderr < 0.02
    assert made.timed.status == stars.Status.TIME_SPENT and made.watched.nfev == 50
    Path("STOP").touch()
    stopped = stars.minimize(made.simulator, [0], callback=made.stop_on_request)
    assert stopped.status == stars.Status.STOPPED_BY_CALLBACK


@follows("guides/parallel-evaluation")
def test_parallel_evaluation(follow, page):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(**size, **local) as cluster:
        made = follow(page, [("tcp://scheduler:8786", cluster.scheduler_address)])
    for result in (made.result, made.threaded, made.batched):
        assert near(result.x, 1, 0.5)
    assert (made.spread.nfev, made.spread.nbad) == (96, 0)


@follows("guides/checkpoints")
def test_checkpoints(follow, page):
    made = follow(page)
    assert (made.second.nfev, made.finished.nfev) == (250, 200)
    assert stars.Optimizer.load("run.npz").nfev == 200
    assert made.informed.nfev == made.from_design.nfev == 50


@follows("guides/constraints-and-limits")
def test_constraints_and_limits(follow, page):
    made = follow(page)
    assert near(made.portfolio.x, [0.5, 0.25, 0.25], 0.1) and near(sum(made.portfolio.x), 1, 1e-9)
    # The start costs 125, and the best point 79.
    x = made.staffing.x
    assert made.staffing.fun <= 125 and 60 / (x["servers"] * x["pace"]) < 6


@follows("guides/integer-variables")
def test_integer_variables(follow, page):
    made = follow(page)
    assert made.plant.x["machines"] == 7 and near(made.plant.x["speed"], 1.5, 0.4)
    assert made.oven.x["heat"] in (175, 180, 185) and made.oven.x["gap"] == 0.3


@follows("guides/fitting-data")
def test_fitting_data(follow, page):
    made = follow(page)
    assert near(made.fit.x["rate"], 0.3, 0.01) and 0.002 < made.fit.x_stderr["rate"] < 0.008
    assert np.allclose(made.calibration.x, [200, 0.3], rtol=0.2)
    assert np.allclose(made.calibration.x_stderr, [10, 0.02], rtol=4)
    assert (made.from_scatter < made.calibration.x_stderr).all()


@follows("guides/bounds-and-scales")
def test_bounds_and_scales(follow, page):
    made = follow(page)
    assert 3e-6 < made.named.x["dose"] < 3e-5 and near(made.named.x["hours"], 3, 0.5)
    assert made.ranged.fun > 9 and near(made.shaped.x, 0.8 * np.eye(2, 3), 0.3)


@follows("guides/few-evaluations")
def test_few_evaluations(follow, page):
    result = follow(page).result
    assert result.nit == 6 and near(result.x, 1, 1)


@follows("guides/failed-evaluations")
def test_failed_evaluations(follow, page):
    made = follow(page)
    for result in (made.result, made.skipped):
        assert near(result.x, 1, 0.5) and 5 < result.nbad < 65
    assert near(made.bounded.x, 1, 0.5)


@follows("guides/ask-and-tell")
def test_ask_and_tell(follow, page):
    made = follow(page)
    assert near(made.result.x, 1, 0.5)
    assert stars.Optimizer.load("campaign.npz").nfev == len(made.to_do) == 6
    at_once = stars.minimize(
        made.mismatch, np.zeros(3), seeded=True, budget=100, batch_size=4, rng=0
    )
    assert np.array_equal(made.queue.x, at_once.x)


@follows("guides/use-with-scipy")
def test_use_with_scipy(follow, page):
    result = follow(page).result
    assert result.nfev == 200 and near(result.x, 1, 0.3)


@follows("guides/connect-a-program")
def test_connect_a_program(follow, page):
    follow(page)
    assert "chord = 2.0000" in Path("drag-check/wing.ini").read_text()
    span, chord = (answer := answer_in("wing-results"))["x"].values()
    # The start's drag is 0.8, and the least is 0.41.
    assert answer["fun"] < 0.7 and span * chord > 11 and span <= 12 * chord + 1e-3
    fit = answer_in("measured-results")
    assert near(fit["x"]["span"], 12, 1.5) and near(fit["x"]["chord"], 1.5, 0.2)
    assert all(fit["x_stderr"].values())


def test_the_guides_patterns_find_their_values(tmp_path, capsys):
    table = re.findall(
        r"^\| `(.*?)`.* \| `(pattern: .*)` \|$", text_of("guides/connect-a-program"), re.M
    )
    assert len(table) == 3
    for printed, pattern in table:
        command = json.dumps(["sh", "-c", 'echo "$0"; echo steps 40', printed, "{x}"])
        file = tmp_path / "one.yaml"
        file.write_text(f"command: {command}\nvariables: {{x: 1}}\nbudget: 9\n{pattern}\n")
        main(["run", str(file), "--check"])
        assert "Value:   0.25," in capsys.readouterr().out


@follows("guides/long-program-runs")
def test_long_program_runs(follow, page):
    follow(page)
    for folder, budget in (("wing-results", 80), ("cluster-results", 96)):
        answer = answer_in(folder)
        assert 40 < answer["nfev"] <= budget and near(answer["x"]["angle"], 2, 1)
        assert answer["nfev"] == budget or answer["status"] == "CONVERGED"
        failures = list(Path(folder).glob("failures/*/stderr.txt"))
        assert len(failures) == answer["nbad"]
        assert all(file.read_text() == "the mesh is broken\n" for file in failures)


@follows("reference/result")
def test_the_result_has_the_columns_that_are_described(follow, page):
    made, text = follow(page), text_of(page)
    assert list(made.evaluations) == ["x0", "x1", "x2", "value"]
    names = [*made.history, *filter(None, made.history.event)]
    assert not [name for name in names if f"`{name}`" not in text]


@follows("reference/program-config")
def test_the_smallest_file_and_its_results(follow, page):
    follow(page)
    answer, text = answer_in("smallest-results"), text_of(page)
    assert near(answer["x"]["angle"], 2, 0.3)
    files = [path.name for path in Path("smallest-results").iterdir()]
    assert not [name for name in [*answer, *files] if f"`{name}" not in text]


@pytest.mark.parametrize("page", [*PAGES, "reference/api"])
def test_a_test_runs_every_fenced_example(page):
    assert bool(steps_of(text_of(page))) == (page in PAGES)


@pytest.mark.parametrize(
    "text",
    [
        "```py\n1\n```\n",
        "```yaml\nbudget: 1\n```\n",
        "```yaml\n# unused.yaml\nbudget: 1\n```\n",
        "It looks like this:\n\n```text\n1\n```\n",
        "```sh\necho 1\n```\n\nIt prints:\n\n```text\n1\n```\n",
        "```python\n1\n",
    ],
)
def test_an_example_that_nothing_would_run_is_noticed(text):
    with pytest.raises(AssertionError):
        steps_of(text)


def test_the_api_shows_every_public_name():
    shown = re.findall(r"^\.\. auto\w+:: stars\.(\w+)\W*$", text_of("reference/api"), re.M)
    assert set(shown) == set(stars.__all__)


@pytest.mark.parametrize("model", [Spec, Variable, Output, ConstraintEntry])
def test_the_reference_lists_every_key_of_a_programs_file(model):
    """The build of the site fails if a listed key has no description."""
    directive = rf"\{{settings\}} {model.__module__}\.{model.__name__}\n:(\w+): (.*)"
    listed = []
    for option, keys in re.findall(directive, text_of("reference/program-config")):
        listed += keys.split() if option == "only" else model.model_fields.keys() - keys.split()
    assert sorted(listed) == sorted(model.model_fields)


@pytest.mark.parametrize("function", [stars.minimize, stars.resume, stars.plot])
def test_every_argument_is_described(function):
    arguments = inspect.getdoc(function).split("Args:")[1].split("Returns:")[0]
    assert described_in(arguments) == set(inspect.signature(function).parameters)


def test_every_field_of_the_result_is_described():
    assert described_in(inspect.getdoc(Result)) == set(stars.minimize(sum, [0], budget=5))


def described_in(docstring):
    return set(re.findall(r"^    \**(\w+): ", docstring, re.M))
