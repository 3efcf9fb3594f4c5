"""Training without gradients: the loss on a minibatch. Its exact mean is the loss on all data.

A layer's variables are its weights, as a matrix (inputs, outputs), and then its biases.
"""

from collections.abc import Callable

import numpy as np

from stars._types import Array
from stars.problems.field.simulator import Simulator, around, compiled

EXAMPLES = 2000
CLASSES = 10


def regression_net() -> Simulator:
    """A 10–8–1 tanh network for Friedman's function, which ignores five of its inputs."""
    rng = np.random.default_rng(1)
    u = rng.random((10, EXAMPLES))
    y = 10 * np.sin(np.pi * u[0] * u[1]) + 20 * (u[2] - 0.5) ** 2 + 10 * u[3] + 5 * u[4]
    y += rng.standard_normal(EXAMPLES)
    data = (_standardised(u.T), _standardised(y[:, None]), 8)
    return _training("regression-net", _glorot(rng, 10, 8, 1), squared_error, data, 32, 0.5)


def softmax() -> Simulator:
    """Multinomial regression, from zero, on blurred 8 × 8 images with pixels in (0, 1)."""
    rng = np.random.default_rng(2)
    line = np.exp(-(np.subtract.outer(np.arange(8), np.arange(8)) ** 2))
    blur = np.kron(line, line)
    labels = rng.integers(CLASSES, size=EXAMPLES)
    ink = rng.standard_normal((CLASSES, 64))[labels] + 1.2 * rng.standard_normal((EXAMPLES, 64))
    images = 1 / (1 + np.exp(1 - 1.5 * ink @ blur))
    return _training("softmax", np.zeros(65 * CLASSES), cross_entropy, (images, labels), 64, 1.0)


def autoencoder() -> Simulator:
    """A 32–16–32 tanh network for noisy spectra with two lines of random place and height."""
    rng = np.random.default_rng(3)
    places, heights = rng.uniform(0, 31, (2, EXAMPLES, 1)), rng.uniform(0.5, 1.5, (2, EXAMPLES, 1))
    spectra = (heights * np.exp(-(((np.arange(32) - places) / 3) ** 2))).sum(axis=0)
    spectra = _standardised(spectra + 0.05 * rng.standard_normal(spectra.shape))
    x0 = _glorot(rng, 32, 16, 32)
    return _training("autoencoder", x0, squared_error, (spectra, spectra, 16), 32, 0.35)


def _training(
    name: str, x0: Array, loss: Callable[..., float], data: tuple, batch: int, reach: float
) -> Simulator:
    return Simulator(
        name,
        x0,
        lambda x, seed, *data: loss(x, _drawn_rows(seed, batch), *data),
        data,
        mean=lambda x, *data: loss(x, np.arange(EXAMPLES), *data),
        plausible=around(x0, reach),
    )


def _standardised(columns: Array) -> Array:
    return np.ascontiguousarray((columns - columns.mean(axis=0)) / columns.std(axis=0))


def _glorot(rng: np.random.Generator, inputs: int, hidden: int, outputs: int) -> Array:
    parts = []
    for rows, columns in ((inputs, hidden), (hidden, outputs)):
        limit = np.sqrt(6 / (rows + columns))
        parts += [rng.uniform(-limit, limit, rows * columns), np.zeros(columns)]
    return np.concatenate(parts)


@compiled
def _drawn_rows(seed: int, batch: int) -> Array:
    np.random.seed(seed)
    return np.random.randint(0, EXAMPLES, batch)


@compiled
def _layer(x: Array, inputs: Array, width: int) -> Array:
    count = inputs.shape[1] * width
    outputs = inputs @ x[:count].reshape(-1, width)
    for row in range(len(outputs)):
        for k in range(width):
            outputs[row, k] += x[count + k]
    return outputs


@compiled
def squared_error(x: Array, rows: Array, inputs: Array, targets: Array, hidden: int) -> float:
    activity = np.tanh(_layer(x, inputs[rows], hidden))
    outputs = _layer(x[(inputs.shape[1] + 1) * hidden :], activity, targets.shape[1])
    return np.mean((outputs - targets[rows]) ** 2)


@compiled
def cross_entropy(x: Array, rows: Array, images: Array, labels: Array) -> float:
    logits, total = _layer(x, images[rows], CLASSES), 0.0
    for i, row in enumerate(rows):
        largest, mass = logits[i].max(), 0.0
        for logit in logits[i]:
            mass += np.exp(logit - largest)
        total += largest + np.log(mass) - logits[i, labels[row]]
    return total / rows.size
