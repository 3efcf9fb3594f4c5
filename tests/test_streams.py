"""STARS_TEST_STREAM, which shows that no test depends on its random numbers."""

import os
import subprocess
import sys

import pytest
from conftest import ROOT, STREAM

DRAWS = """
import numpy as np, stars
from stars.harness.noise import Instance
print(np.random.default_rng(0).random(), stars.Optimizer([0], rng=0).key)
print(Instance("any", "additive", "normal", 1, 0).generator("noise").random())
print(eval("np.random.default_rng(0).random()", {"np": np, "__name__": "stars.problems.any"}))
"""


@pytest.mark.slow
def test_a_stream_moves_noise_and_solver_also_in_a_new_python_but_no_problems_data():
    def draws(stream):
        path = os.pathsep.join([str(ROOT / "tests/streams"), *sys.path])
        environment = os.environ | {STREAM: stream, "PYTHONPATH": path}
        return subprocess.check_output([sys.executable, "-c", DRAWS], env=environment).split()

    same = [usual == other for usual, other in zip(draws(""), draws("3"), strict=True)]
    assert same == [False, False, False, True]
