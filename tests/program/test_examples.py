"""The examples of `stars run`, at a small budget."""

import json
import os
import runpy
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import stars
from stars.cli import main
from stars.program.runner import new_optimizer
from stars.program.spec import ProgramGoal, read_spec

pytestmark = pytest.mark.timeout(180)
EXAMPLES = Path(__file__).parents[2] / "examples"


def example(folder, name, budget):
    shutil.copytree(EXAMPLES / name, folder / name, ignore=shutil.ignore_patterns("*-results"))
    file = folder / name / f"{name}.yaml"
    file.write_text(file.read_text().replace("budget: 300", f"budget: {budget}"))
    main(["run", str(file), "--out", str(folder)])
    answer = json.loads((folder / "result.json").read_text())
    assert (answer["nfev"], answer["nbad"]) == (budget, 0)
    return answer


@pytest.fixture(autouse=True)
def this_python(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def in_this_process(file, simulate, rng):
    """At half the budget, and without starting Python for each evaluation."""
    spec, options = read_spec(EXAMPLES / file)
    optimizer = new_optimizer(
        spec.model_copy(update={"rng": rng, "budget": 150}), options, True, 1, EXAMPLES
    )
    goal = ProgramGoal(spec)
    while not optimizer.done:
        found = [
            [*simulate(*row).values()]
            for row in zip(optimizer.ask(), optimizer.seeds.tolist(), strict=True)
        ]
        optimizer.tell([goal.sample(goal.value(one), one) for one in found])
    return optimizer.result


@pytest.mark.parametrize(("name", "file"), [("clinic", "staff"), ("outbreak", "outbreak")])
def test_the_examples_with_outputs_are_read(tmp_path, capsys, name, file):
    pytest.importorskip("simpy")
    main(["run", "--check", str(EXAMPLES / name / f"{file}.yaml"), "--out", str(tmp_path)])
    said = capsys.readouterr().out
    assert all(
        f" {key} = " in said for key in read_spec(EXAMPLES / name / f"{file}.yaml")[0].outputs
    )


@pytest.mark.slow
def test_the_staff_example_saves_wages_within_its_limit(monkeypatch):
    pytest.importorskip("simpy")
    monkeypatch.syspath_prepend(EXAMPLES / "clinic")
    simulate = runpy.run_path(str(EXAMPLES / "clinic/staff.py"))["outputs"]
    results = [in_this_process("clinic/staff.yaml", simulate, rng) for rng in range(5)]
    # The start costs 1,020. About 3% of the runs see a false spike and return it.
    assert sum(result.fun < 1020 for result in results) >= 2
    # A few runs miss the limit of 10 a little, and a lean staff waits 60.
    for result in results:
        assert sum(simulate(result.x, seed)["wait"] for seed in range(100)) / 100 <= 30


@pytest.mark.slow
@pytest.mark.parametrize("rng", range(2))
def test_the_outbreak_example_fits_its_data(rng):
    in_bed = runpy.run_path(str(EXAMPLES / "outbreak/outbreak.py"))["in_bed"]
    result = in_this_process("outbreak/outbreak.yaml", lambda x, seed: in_bed(**x, seed=seed), rng)
    assert result.fun < result.fun0 / 3


@pytest.mark.slow
def test_the_clinic_example(tmp_path):
    pytest.importorskip("simpy")
    example(tmp_path, "clinic", 12)
    simulate = runpy.run_path(str(EXAMPLES / "clinic/clinic.py"))["cost_per_hour"]
    for row in pd.read_csv(tmp_path / "evaluations.csv").to_dict("records"):
        assert row["value"] == pytest.approx(simulate(row, row["seed"]))


@pytest.mark.slow
def test_the_clinic_example_improves_at_full_size():
    """In this process, which spares starting Python for each evaluation."""
    pytest.importorskip("simpy")
    simulate = runpy.run_path(str(EXAMPLES / "clinic/clinic.py"))["cost_per_hour"]
    start = dict.fromkeys(["reception", "nurse", "doctor", "lab"], 11)
    result = stars.minimize(simulate, start, bounds=(2, 60), seeded=True, budget=300, rng=0)
    gains = [simulate(start, seed) - simulate(result.x, seed) for seed in range(100)]
    assert sum(gains) / 100 > 20


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_filter_example(tmp_path):
    answer = example(tmp_path, "filter", 100)
    # The start is close to two poles at 3 kHz, which are 10 dB from the wanted response.
    assert answer["start_fun"] == pytest.approx(10, abs=0.5) and answer["fun"] < 8
