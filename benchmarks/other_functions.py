"""Test functions unlike the paper's: badly scaled, rotated, nonsmooth, multimodal. Minimum 0."""

import numpy as np

from stars.problems import Problem


def suite(n: int) -> list[Problem]:
    """The functions at even positions were used for tuning, and the others held out."""
    rng = np.random.default_rng(n)
    centre = rng.uniform(-2, 2, n)
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    ramp = np.linspace(0, 1, n)
    data = rng.normal(size=(5 * n, n))
    offsets = rng.normal(size=5 * n)

    def squares(z):
        return (z * z).sum(axis=1)

    def turned(z):
        return z @ rotation

    def valley(z):
        y = z / 2 + 1
        return 100 * squares(y[:, 1:] - y[:, :-1] ** 2) + squares(y - 1)

    def logistic(z):
        t, slope = z @ data.T, 1 / (1 + np.exp(-offsets))
        return (np.logaddexp(0, t + offsets) - np.logaddexp(0, offsets) - slope * t).sum(axis=1)

    def ackley(z):
        ripples = np.exp(np.cos(2 * np.pi * z).mean(axis=1))
        return 20 - 20 * np.exp(-0.2 * np.sqrt(squares(z) / n)) + np.e - ripples

    functions = {
        "ellipsoid": lambda z: squares(z * 1000**ramp),
        "sphere": squares,
        "rotated ellipsoid": lambda z: squares(turned(z) * 100**ramp),
        "cigar": lambda z: squares(turned(z) * np.where(ramp > 0, 300, 1)),
        "valley": valley,
        "discus": lambda z: squares(turned(z) * np.where(ramp > 0, 1, 300)),
        "absolute values": lambda z: np.abs(turned(z)).sum(axis=1),
        "cone": lambda z: np.sqrt(squares(z * 3**ramp)),
        "logistic": logistic,
        "exponential": lambda z: (np.exp(turned(z)) - turned(z) - 1).sum(axis=1),
        "different powers": lambda z: (np.abs(z) ** (2 + 4 * ramp)).sum(axis=1),
        "quartic": lambda z: squares(turned(z) ** 2 * 3**ramp),
        "Ackley": ackley,
        "Griewank": lambda z: 1 + squares(z) / 40 - np.cos(z / np.sqrt(1 + n * ramp)).prod(axis=1),
        "Cauchy loss": lambda z: np.log1p((z @ data.T) ** 2).sum(axis=1),
        "largest entry": lambda z: np.abs(z).max(axis=1),
    }
    return [
        Problem(name, np.zeros(n), f=lambda x, f=f: f(x - centre), vectorized=True)
        for name, f in functions.items()
    ]
