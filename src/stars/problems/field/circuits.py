"""A variational quantum eigensolver for the critical Ising chain, H = −Σ ZᵢZᵢ₊₁ − Σ Xᵢ."""

from math import cos, pi, sin

import numpy as np

from stars._types import Array
from stars.problems.field.simulator import Simulator, around, compiled

QUBITS, LAYERS, SHOTS = 6, 6, 100

_BITS = np.arange(2**QUBITS)[:, None] >> np.arange(QUBITS) & 1
_SPINS = 1.0 - 2 * _BITS
# The signs that CZ on all neighbours gives the basis states.
ENTANGLER = (-1.0) ** (_BITS[:, 1:] & _BITS[:, :-1]).sum(axis=1)
# The energy of each outcome, when measuring in the Z basis and in the X basis.
ENERGIES = -np.array([(_SPINS[:, 1:] * _SPINS[:, :-1]).sum(axis=1), _SPINS.sum(axis=1)])


def vqe() -> Simulator:
    """Layers of Y rotations with CZ gates between them, from random angles."""
    x0 = np.random.default_rng(8).uniform(-pi, pi, QUBITS * LAYERS)
    return Simulator(
        "vqe",
        x0,
        _measured_energy,
        mean=lambda x: np.sum(_chances(x) * ENERGIES),
        plausible=around(x0, pi / 2),
    )


@compiled
def _rotate(state: Array, qubit: int, angle: float) -> None:
    c, s, bit = cos(angle / 2), sin(angle / 2), 1 << qubit
    for i in range(state.size):
        if not i & bit:
            state[i], state[i | bit] = (
                c * state[i] - s * state[i | bit],
                s * state[i] + c * state[i | bit],
            )


@compiled
def _chances(angles: Array) -> Array:
    """The probability of each outcome in the two bases. These gates keep the amplitudes real."""
    state, chances = np.zeros(2**QUBITS), np.empty((2, 2**QUBITS))
    state[0] = 1
    for layer in range(LAYERS):
        if layer:
            state *= ENTANGLER
        for qubit in range(QUBITS):
            _rotate(state, qubit, angles[layer * QUBITS + qubit])
    chances[0] = state**2
    for qubit in range(QUBITS):
        _rotate(state, qubit, -pi / 2)
    chances[1] = state**2
    return chances


@compiled
def _measured_energy(angles: Array, seed: int) -> float:
    np.random.seed(seed)
    chances, total = _chances(angles), 0.0
    for basis in range(2):
        edges = np.cumsum(chances[basis, :-1])
        for _ in range(SHOTS):
            total += ENERGIES[basis, np.searchsorted(edges, np.random.random())]
    return total / SHOTS
