"""Tuning two PID loops that interact, on the Wood–Berry model of a distillation column."""

import numpy as np

from stars._types import Array
from stars.problems.field.simulator import Simulator, compiled

# From each valve (column) to each composition (row): a gain, a lag and a dead time in minutes.
GAINS = np.array([[12.8, -18.9], [6.6, -19.4]])
LAGS = np.array([[16.7, 21.0], [10.9, 14.4]])
DEAD_TIMES = np.array([[1, 3], [7, 3]])
MINUTES = 200
VALVE_LIMIT, MOVE_COST = 1.0, 2.0
GAIN_SPREAD, SENSOR_NOISE, FEED_NOISE = 0.15, 0.02, 0.03


def pid_gains() -> Simulator:
    """x is the proportional, integral and derivative gain of each loop, from a cautious PI."""
    plausible = [(0, 1), (0, 0.15), (0, 1), (0, 0.25), (0, 0.04), (0, 0.4)]
    x0 = [0.1, 0.005, 0, 0.03, 0.002, 0]
    return Simulator("pid-gains", x0, _trial, plausible=plausible, bounds=[(0, None)] * 6)


@compiled
def _trial(x: Array, seed: int) -> float:
    np.random.seed(seed)
    gains = GAINS * np.exp(GAIN_SPREAD * np.random.standard_normal((2, 2)))
    feed = FEED_NOISE * np.random.standard_normal(MINUTES)
    return loop_cost(x, gains, feed, SENSOR_NOISE * np.random.standard_normal((MINUTES, 2)))


@compiled
def loop_cost(x: Array, gains: Array, feed: Array, sensor_errors: Array) -> float:
    """The absolute errors and valve moves, sampled each minute, as one set point after the other
    steps to 1. The controllers are in velocity form, so a valve at its limit winds nothing up.
    """
    decay, responses = np.exp(-1 / LAGS), np.zeros((2, 2))
    # The first rows are the rest before the trial, for the dead times to reach back into.
    rest = DEAD_TIMES.max()
    valves, errors = np.zeros((rest + MINUTES, 2)), np.zeros((rest + MINUTES, 2))
    upset, cost = 0.0, 0.0
    for minute in range(MINUTES):
        now, upset = rest + minute, 0.95 * upset + feed[minute]
        for i in range(2):
            target = 1.0 if minute >= i * MINUTES // 2 else 0.0
            error = target - responses[i, 0] - responses[i, 1] - upset
            errors[now, i] = error + sensor_errors[minute, i]
            e0, e1, e2 = errors[now, i], errors[now - 1, i], errors[now - 2, i]
            move = x[3 * i] * (e0 - e1) + x[3 * i + 1] * e0 + x[3 * i + 2] * (e0 - 2 * e1 + e2)
            wanted = valves[now - 1, i] + np.sign(GAINS[i, i]) * move
            valves[now, i] = min(max(wanted, -VALVE_LIMIT), VALVE_LIMIT)
            cost += abs(error) + MOVE_COST * abs(valves[now, i] - valves[now - 1, i])
        for i in range(2):
            for j in range(2):
                settled = gains[i, j] * valves[now - DEAD_TIMES[i, j], j]
                responses[i, j] = settled + decay[i, j] * (responses[i, j] - settled)
    return cost
