"""Policy search: the return of one episode from a random first state.

The tasks are Gymnasium's CartPole-v1, Pendulum-v1 and Acrobot-v1.
"""

from math import cos, pi, sin, tanh

import numpy as np

from stars._types import Array
from stars.problems.field.simulator import Simulator, around, compiled

HIDDEN = 8
PENDULUM_SPEED = 8.0
ACROBOT_SPEEDS = (4 * pi, 9 * pi)


def cart_pole() -> Simulator:
    """A linear policy, from zero."""
    return Simulator("cart-pole", np.zeros(4), _cart_pole, plausible=(-1, 1), maximize=True)


def pendulum() -> Simulator:
    x0 = _small_weights(3, 1)
    return Simulator("pendulum", x0, _pendulum, plausible=around(x0, 2), maximize=True)


def acrobot() -> Simulator:
    x0 = _small_weights(6, 3)
    return Simulator("acrobot", x0, _acrobot, plausible=around(x0, 2), maximize=True)


def _small_weights(inputs: int, outputs: int) -> Array:
    count = (inputs + 1) * HIDDEN + (HIDDEN + 1) * outputs
    return 0.1 * np.random.default_rng(count).standard_normal(count)


@compiled
def _network(weights: Array, seen: tuple[float, ...], outputs: Array) -> None:
    """Each hidden unit has its bias, its inputs' weights and its outputs'. Output biases follow."""
    outputs[:] = 0.0
    at = 0
    for _ in range(HIDDEN):
        total = weights[at]
        for i in range(len(seen)):
            total += weights[at + 1 + i] * seen[i]
        at += 1 + len(seen)
        activity = tanh(total)
        for k in range(outputs.size):
            outputs[k] += weights[at + k] * activity
        at += outputs.size
    for k in range(outputs.size):
        outputs[k] += weights[at + k]


@compiled
def _cart_pole(weights: Array, seed: int) -> float:
    np.random.seed(seed)
    return cart_pole_return(weights, np.random.uniform(-0.05, 0.05, 4))


@compiled
def cart_pole_return(weights: Array, state: Array) -> float:
    """The steps, of 500, until the pole leans by 12° or the cart leaves its track."""
    place, speed, angle, spin = state
    pole, both, half_length, dt = 0.1, 1.1, 0.5, 0.02
    for step in range(1, 501):
        lean = weights[0] * place + weights[1] * speed + weights[2] * angle + weights[3] * spin
        s, c = sin(angle), cos(angle)
        push = ((10.0 if lean > 0 else -10.0) + pole * half_length * spin**2 * s) / both
        turning = (9.8 * s - c * push) / (half_length * (4 / 3 - pole * c**2 / both))
        place, speed = (
            place + dt * speed,
            speed + dt * (push - pole * half_length * turning * c / both),
        )
        angle, spin = angle + dt * spin, spin + dt * turning
        if abs(place) > 2.4 or abs(angle) > pi / 15:
            return float(step)
    return 500.0


@compiled
def _pendulum(weights: Array, seed: int) -> float:
    np.random.seed(seed)
    return pendulum_return(weights, np.random.uniform(-1, 1, 2) * np.array([pi, 1.0]))


@compiled
def pendulum_return(weights: Array, state: Array) -> float:
    """Minus the cost of 200 steps. The angle is 0 upright, and the motor is too weak to lift it."""
    angle, spin = state
    output, cost, dt = np.empty(1), 0.0, 0.05
    for _ in range(200):
        s = sin(angle)
        _network(weights, (cos(angle), s, spin / PENDULUM_SPEED), output)
        torque = 2 * tanh(output[0])
        cost += ((angle + pi) % (2 * pi) - pi) ** 2 + 0.1 * spin**2 + 0.001 * torque**2
        spin = min(max(spin + dt * (15 * s + 3 * torque), -PENDULUM_SPEED), PENDULUM_SPEED)
        angle += dt * spin
    return -cost


@compiled
def _acrobot(weights: Array, seed: int) -> float:
    np.random.seed(seed)
    return acrobot_return(weights, np.random.uniform(-0.1, 0.1, 4))


@compiled
def acrobot_return(weights: Array, state: Array) -> float:
    """Minus the steps, of 500, before the tip is a link's length above the pivot."""
    a, b, da, db = state
    outputs, dt = np.empty(3), 0.2
    most_a, most_b = ACROBOT_SPEEDS
    for step in range(500):
        _network(weights, (cos(a), sin(a), cos(b), sin(b), da / most_a, db / most_b), outputs)
        torque = outputs.argmax() - 1.0
        # One step of the classical Runge–Kutta method, written for a second-order equation.
        h = dt / 2
        p1, q1 = _accelerations(a, b, da, db, torque)
        p2, q2 = _accelerations(a + h * da, b + h * db, da + h * p1, db + h * q1, torque)
        p3, q3 = _accelerations(
            a + h * (da + h * p1), b + h * (db + h * q1), da + h * p2, db + h * q2, torque
        )
        p4, q4 = _accelerations(
            a + dt * (da + h * p2), b + dt * (db + h * q2), da + dt * p3, db + dt * q3, torque
        )
        a += dt * (da + dt / 6 * (p1 + p2 + p3))
        b += dt * (db + dt / 6 * (q1 + q2 + q3))
        da = min(max(da + dt / 6 * (p1 + 2 * p2 + 2 * p3 + p4), -most_a), most_a)
        db = min(max(db + dt / 6 * (q1 + 2 * q2 + 2 * q3 + q4), -most_b), most_b)
        if -cos(a) - cos(a + b) > 1:
            return -float(step)
    return -500.0


@compiled
def _accelerations(a: float, b: float, da: float, db: float, torque: float) -> tuple[float, float]:
    """Lagrange's equations for two links of unit mass, length and moment of inertia."""
    s, c = sin(b), cos(b)
    inertia_a, coupling, inertia_b = 3.5 + c, 1.25 + c / 2, 1.25
    outer_weight = 4.9 * sin(a + b)
    force_a = s * db * (db / 2 + da) - 14.7 * sin(a) - outer_weight
    force_b = torque - s * da**2 / 2 - outer_weight
    determinant = inertia_a * inertia_b - coupling**2
    return (
        (inertia_b * force_a - coupling * force_b) / determinant,
        (inertia_a * force_b - coupling * force_a) / determinant,
    )
