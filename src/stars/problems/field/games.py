"""Tuning a game engine by games against its present version."""

import zlib

import numpy as np

from stars._types import Array
from stars.problems.field.simulator import Simulator, around, compiled

# What the best parameters gain, in Elo.
ELO_TO_GAIN = 80
# The advantages with which the book's openings leave the engine, in Elo.
OPENINGS = np.linspace(-150, 150, 64)


def game_engine() -> Simulator:
    """1 for a win and 0 for a loss. The strength is a quadratic in 20 parameters of mixed sizes.

    The engine rounds them to integers. The seed chooses the opening, but two engines that
    differ at all soon play different games from it, so a shared seed removes little of the luck.
    """
    rng, n = np.random.default_rng(7), 20
    x0 = rng.permutation(np.geomspace(40, 900, n).round())
    best = x0 * (1 + rng.uniform(-0.35, 0.35, n))
    coupled = np.eye(n) + 0.1 * rng.standard_normal((n, n))
    axes = coupled * rng.permutation(np.geomspace(0.2, 1, n)) / x0
    axes *= np.sqrt(ELO_TO_GAIN) / np.linalg.norm(axes @ (x0 - best))
    return Simulator(
        "game-engine",
        x0,
        _game,
        (best, axes),
        mean=lambda x, *data: _chance(_elo(x, *data) + OPENINGS).mean(),
        plausible=around(x0, x0 / 2),
        bounds=np.column_stack([np.zeros(n), 2 * x0]),
        maximize=True,
    )


def _chance(elo: Array) -> Array:
    return 1 / (1 + 10 ** (-elo / 400))


@compiled
def _elo(x: Array, best: Array, axes: Array) -> float:
    return ELO_TO_GAIN - np.sum((axes @ (np.rint(x) - best)) ** 2)


@compiled
def _uniform(seed: int) -> float:
    np.random.seed(seed)
    return np.random.random()


def _game(x: Array, seed: int, best: Array, axes: Array) -> float:
    opening = OPENINGS[int(_uniform(seed) * OPENINGS.size)]
    luck = _uniform(zlib.crc32(np.rint(x).astype("<i8").tobytes(), seed))
    return float(luck < _chance(_elo(x, best, axes) + opening))
