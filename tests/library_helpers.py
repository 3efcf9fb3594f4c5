"""What the tests of the library and of `stars run` share."""

import time

import numpy as np
import psutil
import pytest

both_algorithms = pytest.mark.parametrize("algorithm", ["adaptive", "paper"])


def bowl(x):
    return np.sum((x - 1) ** 2, axis=-1)


def seeded_bowl(x, seed):
    return bowl(x) + 0.01 * np.sin(seed)


class Noisy:
    """A noisy function that logs its calls."""

    def __init__(self, f=bowl, sigma=1e-3, seed=0):
        self.f, self.sigma, self.rng = f, sigma, np.random.default_rng(seed)
        self.points = []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.f(x) + self.sigma * self.rng.normal()


def in_batches(algorithm, size=4):
    """Options with which every request has at least this many rows."""
    if algorithm == "paper":
        return {"algorithm": "paper", "samples": size, "fd_step": 0.05}
    return {"batch_size": size}


def assert_same(one, other, but=()):
    def facts(result):
        table = {"evaluations": result["evaluations"].columns}
        return {**result, **table, **dict.fromkeys(["optimizer", *but])}

    np.testing.assert_equal(facts(one), facts(other))


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
