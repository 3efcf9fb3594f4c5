"""QAOA for MaxCut on a random graph, with the noise of a finite number of shots."""

import itertools

import numpy as np

from stars._types import Array
from stars.problems.problem import Problem

STARTS = ("ramp", "random")
MAX_QUBITS = 16
# The ramp is a Trotterised anneal with this time step.
RAMP_STEP = 0.5
# States are evolved this many amplitudes at a time.
AMPLITUDES = 2**14


class Qaoa(Problem):
    """Maximise the approximation ratio, mean cut / largest cut, over x = (γ₁…γ_p, β₁…β_p).

    Layer k applies exp(−iγ_k·cut) and then exp(−iβ_k·ΣX) to the uniform superposition.
    Each edge of the graph is present with chance 1/2; `graph` seeds it and the random start.
    """

    def __init__(
        self, qubits: int = 8, depth: int = 5, shots: int = 100, graph: int = 0, start: str = "ramp"
    ) -> None:
        rng = np.random.default_rng([qubits, graph])
        self.edges: list[tuple[int, int]] = []
        while not self.edges:
            pairs = itertools.combinations(range(qubits), 2)
            self.edges = [pair for pair in pairs if rng.random() < 0.5]
        states = np.arange(2**qubits)
        self._cuts = np.sum([(states >> i ^ states >> j) & 1 for i, j in self.edges], axis=0)
        self._ratios = np.arange(self._cuts.max() + 1) / self._cuts.max()
        self._halves = (qubits // 2, qubits - qubits // 2)
        self._flips = {half: _flips(half) for half in self._halves}
        self._depth, self._shots = depth, shots
        self._chances_at: dict[bytes, Array] = {}

        time = (np.arange(depth) + 0.5) / depth
        ramp = RAMP_STEP * np.concatenate([time, 1 - time])
        x0 = ramp if start == "ramp" else rng.uniform(0, np.pi / 2, 2 * depth)
        super().__init__(
            "QAOA", x0, f=self._mean, simulate=self._measure, maximize=True, vectorized=True
        )

    def _mean(self, points: Array) -> Array:
        return np.vecdot(self._chances(points), self._ratios)

    def _measure(self, points: Array, seeds: Array) -> Array:
        counts = [
            np.random.Generator(np.random.SFC64(seed)).multinomial(self._shots, chances)
            for chances, seed in zip(self._chances(points), seeds.tolist(), strict=True)
        ]
        return np.vecdot(np.array(counts), self._ratios) / self._shots

    def _chances(self, points: Array) -> Array:
        """The chance of each cut size at each point.

        The last batch is remembered, since a study asks for both its mean and its shots.
        """
        keys = [point.tobytes() for point in points]
        known = {key: self._chances_at[key] for key in keys if key in self._chances_at}
        new = list({key: row for row, key in enumerate(keys) if key not in known}.values())
        size = max(1, AMPLITUDES // self._cuts.size)
        for first in range(0, len(new), size):
            rows = new[first : first + size]
            for row, state in zip(rows, self._evolve(points[rows]), strict=True):
                chances = np.bincount(self._cuts, state.real**2 + state.imag**2)
                known[keys[row]] = chances / chances.sum()
        self._chances_at = known
        return np.array([known[key] for key in keys])

    def _evolve(self, points: Array) -> Array:
        """The states (k, 2^qubits). As a matrix, a state is mixed by a product from each side."""
        gamma, beta = points.T[: self._depth, :, None], points.T[self._depth :, :, None]
        cuts = self._cuts.reshape(2 ** self._halves[0], -1)
        phases = np.exp(-1j * gamma * np.arange(self._ratios.size)).take(cuts, axis=2)
        cos, sin, mixers = np.cos(beta), np.sin(beta), {}
        for half, flips in self._flips.items():
            count = np.arange(half + 1)
            mixers[half] = (cos ** (half - count) * sin**count * (-1j) ** count).take(flips, axis=2)
        state = np.full(cuts.shape, cuts.size**-0.5, dtype=complex)
        for phase, left, right in zip(phases, *map(mixers.__getitem__, self._halves), strict=True):
            state = left @ (phase * state) @ right
        return state.reshape(len(points), -1)


def _flips(qubits: int) -> Array:
    """In how many bits each two basis states differ."""
    states = np.arange(2**qubits)
    return np.bitwise_count(states[:, None] ^ states).astype(np.intp)
