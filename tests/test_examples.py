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

pytestmark = pytest.mark.timeout(180)
EXAMPLES = Path(__file__).parent.parent / "examples"


def example(folder, name, budget):
    shutil.copytree(EXAMPLES / name, folder / name, ignore=shutil.ignore_patterns("*-results"))
    file = folder / name / f"{name}.yaml"
    file.write_text(file.read_text().replace("budget: 300", f"budget: {budget}"))
    main(["run", str(file), "--out", str(folder)])
    answer = json.loads((folder / "result.json").read_text())
    assert (answer["nfev"], answer["nbad"]) == (budget, 0)
    return answer


def test_the_clinic_example(tmp_path, monkeypatch):
    pytest.importorskip("simpy")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    example(tmp_path, "clinic", 12)
    simulate = runpy.run_path(str(EXAMPLES / "clinic/clinic.py"))["cost_per_hour"]
    for row in pd.read_csv(tmp_path / "evaluations.csv").to_dict("records"):
        assert row["value"] == pytest.approx(simulate(row, row["seed"]))


def test_the_clinic_example_improves_at_full_size():
    """In this process, which spares starting Python for each evaluation."""
    pytest.importorskip("simpy")
    simulate = runpy.run_path(str(EXAMPLES / "clinic/clinic.py"))["cost_per_hour"]
    start = dict.fromkeys(["reception", "nurse", "doctor", "lab"], 11)
    result = stars.minimize(simulate, start, bounds=(2, 60), seeded=True, budget=300, rng=0)
    gains = [simulate(start, seed) - simulate(result.x, seed) for seed in range(100)]
    assert sum(gains) / 100 > 50


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_filter_example(tmp_path):
    answer = example(tmp_path, "filter", 100)
    # The start is close to two poles at 3 kHz, which are 10 dB from the wanted response.
    assert answer["start_fun"] == pytest.approx(10, abs=0.5) and answer["fun"] < 5
