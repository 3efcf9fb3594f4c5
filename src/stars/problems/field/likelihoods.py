"""Fitting models of behaviour whose likelihood is estimated by simulating them."""

from math import exp, sqrt

import numpy as np
from scipy.special import ndtr

from stars._types import Array
from stars.problems.field.simulator import DATA_SEED, Simulator, compiled

COHERENCES = (-0.1, 0.03, 0.25)
TRIALS = 150
TIME_STEP, DEADLINE = 0.02, 3.0
# The edges of the bins of response times, in seconds.
EDGES = np.array([0.0, 0.45, 0.55, 0.7, 0.9, 1.3, DEADLINE])
# A walk in steps misses some crossings. Barriers this much closer make up for that.
OVERSHOOT = 0.5826 * sqrt(TIME_STEP)

CONTRASTS = 5
REPEATS = 3


def drift_diffusion() -> Simulator:
    """The deviance of binned choices and response times from a simulated histogram.

    x is the drift per coherence, the barriers' distance, the start between them, the time outside
    the decision, the drift's spread over trials, and the fraction of lapses.
    """
    observed = response_counts(np.array([9.0, 1.4, 0.55, 0.32, 0.8, 0.03]), DATA_SEED, TRIALS)
    bounds = [(0, 30), (0.4, 4), (0.2, 0.8), (0.05, 0.8), (0, 3), (0, 0.3)]
    plausible = np.array([(1, 12), (0.8, 3), (0.4, 0.6), (0.1, 0.4), (0.1, 1.5), (0.01, 0.1)])
    x0 = plausible.mean(axis=1)
    return Simulator(
        "drift-diffusion", x0, _deviance, (observed,), plausible=plausible, bounds=bounds
    )


@compiled
def response_counts(x: Array, seed: int, trials: int) -> Array:
    """By coherence, choice (lower, upper) and bin. The last bin takes late responses too."""
    np.random.seed(seed)
    gain, distance, start, delay, spread, lapses = x
    counts = np.zeros((len(COHERENCES), 2, EDGES.size - 1))
    for condition, coherence in enumerate(COHERENCES):
        for _ in range(trials):
            if np.random.random() < lapses:
                upper, time = np.random.random() < 0.5, DEADLINE * np.random.random()
            else:
                drift = gain * coherence + spread * np.random.standard_normal()
                evidence, time = start * distance, delay - TIME_STEP * np.random.random()
                while time < DEADLINE:
                    evidence += drift * TIME_STEP + sqrt(TIME_STEP) * np.random.standard_normal()
                    time += TIME_STEP
                    if not OVERSHOOT < evidence < distance - OVERSHOOT:
                        break
                upper = evidence > distance / 2
            counts[condition, int(upper), np.searchsorted(EDGES[1:-1], time)] += 1
    return counts


@compiled
def _deviance(x: Array, seed: int, observed: Array) -> float:
    # Half a count in each bin keeps the likelihood above 0.
    expected = (response_counts(x, seed, TRIALS) + 0.5) * TRIALS / (TRIALS + observed[0].size / 2)
    return 2 * np.sum(observed * np.log(np.maximum(observed, 1) / expected))


def psychometric() -> Simulator:
    """Minus the log-likelihood of 600 judgements of tilt, by inverse binomial sampling.

    x is the logarithm of the sensory noise at each of five contrasts, the bias, the pull of the
    previous stimulus, and the fraction of lapses. Angles are in degrees.
    """
    rng, trials = np.random.default_rng(4), 600
    tilts, contrasts = 3 * rng.standard_normal(trials), rng.integers(CONTRASTS, size=trials)
    truth = np.array([*np.log([4, 2.2, 1.3, 0.8, 0.5]), 0.6, 0.12, 0.04])
    stimuli = (tilts, np.roll(tilts, 1), contrasts)
    responses = rng.random(trials) < _chance_of_right(truth, *stimuli)
    bounds = [(-3, 3)] * CONTRASTS + [(-4, 4), (-1, 1), (0.01, 0.5)]
    plausible = np.array([(-1, 2.5)] * CONTRASTS + [(-1, 1), (-0.3, 0.3), (0.01, 0.2)])
    return Simulator(
        "psychometric",
        plausible.mean(axis=1),
        _inverse_binomial,
        (*stimuli, responses),
        mean=_exact_surprise,
        plausible=plausible,
        bounds=bounds,
    )


def _chance_of_right(x: Array, tilts: Array, previous: Array, contrasts: Array) -> Array:
    bias, pull, lapses = x[CONTRASTS:]
    return lapses / 2 + (1 - lapses) * ndtr((tilts + pull * previous - bias) / np.exp(x[contrasts]))


def _exact_surprise(
    x: Array, tilts: Array, previous: Array, contrasts: Array, responses: Array
) -> float:
    right = _chance_of_right(x, tilts, previous, contrasts)
    return -np.log(np.where(responses, right, 1 - right)).sum()


@compiled
def _inverse_binomial(
    x: Array, seed: int, tilts: Array, previous: Array, contrasts: Array, responses: Array
) -> float:
    """If draw K is the first to match a response, 1 + … + 1/(K − 1) is unbiased for −log p."""
    np.random.seed(seed)
    bias, pull, lapses = x[CONTRASTS:]
    total = 0.0
    for trial in range(tilts.size):
        signal, noise = tilts[trial] + pull * previous[trial] - bias, exp(x[contrasts[trial]])
        for _ in range(REPEATS):
            misses = 0
            while True:
                chance = np.random.random()
                if chance < lapses:
                    right = chance < lapses / 2
                else:
                    right = signal + noise * np.random.standard_normal() > 0
                if right == responses[trial]:
                    break
                misses += 1
                total += 1 / misses
    return total / REPEATS
