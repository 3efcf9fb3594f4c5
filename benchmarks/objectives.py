"""Random objectives with known minima, and what a run on one of them is worth.

Each is drawn from its number alone. In the variables z its minimum is 0 at z = 0, and its start
lies 1 above that. The tests and regress.py use it, the latter also with older releases.
"""

import inspect
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

import stars

# A sample that decides between two points may be off by 3σ at each of them.
EXPLAINED = 6.0
# A sampled point counts as feasible if it meets its limit by so many σ.
INSIDE = 3.0
FEWEST_DIGITS, MOST_DIGITS = -1, 6
DRAWS_FOR_SIGMA = 4000


def _valley(z: np.ndarray) -> np.ndarray:
    return np.hstack([5 * (z[:, 1:] - z[:, :-1] * (2 + z[:, :-1])), z])


def _well(z: np.ndarray) -> np.ndarray:
    squares = np.mean(z * z, axis=1, keepdims=True) + 1e-300
    return z * np.sqrt(-np.expm1(-squares) / squares)


# The residuals whose squares sum to each shape.
SHAPES = {
    "bowl": lambda z: z * np.geomspace(1, 5, z.shape[1]),
    "quartic": lambda z: z * np.sqrt(0.1 + z * z),
    "exponential": lambda z: np.expm1(np.minimum(z, 100)),
    "valley": _valley,
    "kinked": lambda z: np.sign(z) * np.sqrt(np.abs(z)),
    "flat": _well,
}
# Draws with mean 0, in units of the start's height.
NOISES = {
    "none": lambda rng, size: np.zeros(size),
    "faint": lambda rng, size: 1e-4 * rng.normal(size=size),
    "plain": lambda rng, size: 0.01 * rng.normal(size=size),
    "heavy": lambda rng, size: 0.3 * rng.normal(size=size),
    "multiplicative": lambda rng, size: 0.1 * rng.normal(size=size),
    "skewed": lambda rng, size: 0.02 * (rng.lognormal(size=size) - math.exp(0.5)),
    "outliers": lambda rng, size: rng.normal(size=size) * np.where(rng.random(size) < 0.1, 1, 0.01),
    "rare events": lambda rng, size: 0.3 * ((rng.random(size) < 0.15) - 0.15),
    "failures": lambda rng, size: 0.01 * rng.normal(size=size),
}
# A value that is listed twice is drawn twice as often.
TRAITS: dict[str, list[Any]] = {
    "shape": [*SHAPES],
    "n": [1, 2, 2, 3, 3, 5, 5, 10, 40],
    "form": ["plain", "plain", "plain", "constraint", "limit", "residuals", "integers"],
    "noise": [*NOISES, "plain", "heavy"],
    "seeded": [False, False, False, True],
    # How far the box reaches from the start, in distances to the minimum. 0 is no box.
    "box": [0, 0, 1, 3, 10, 100],
    "ranges": ["bounds", "bounds", "bounds", "plausible"],
    # The variables' size, and the distance to the minimum in that unit.
    "x_scale": [1e-6, 1e-3, 1, 1, 1, 1e3, 1e6],
    "distance": [0.3, 1, 1, 4],
    "f_scale": [1e-6, 1, 1e6],
    "budget": ["10", "24", "48", "96", "30(n + 1)", "100(n + 1)"],
    "batch": [1, 1, 1, 4, 8, 24],
}


class Outcome(NamedTuple):
    digits: float
    # How far the answer lies above x0 and above the best sampled point, in σ, feasibility first.
    above_start: float
    above_best: float
    # Whether two standard errors cover the truth, or None if the run gives no error.
    covered: bool | None
    # Whether an answer that is called feasible is so, or None without such a claim.
    feasible: bool | None
    # Whether all points were inside the domain, and no more than the budget.
    allowed: bool


class Objective:
    def __init__(self, number: int, **chosen: Any) -> None:
        """`chosen` fixes some traits."""
        self.number, rng = number, np.random.default_rng([number, 0])
        drawn = {name: values[rng.integers(len(values))] for name, values in TRAITS.items()}
        self.traits = traits = drawn | chosen
        self.n, self.form, self.noise = n, form, _ = traits["n"], traits["form"], traits["noise"]
        if not traits["box"]:
            traits["ranges"] = "none"
        if n > 10 and form in ("residuals", "integers"):
            # One regression in all of these variables takes seconds for each run.
            traits["budget"] = "5(n + 1)"
        elif n > 10 and "(n" not in traits["budget"]:
            traits["budget"] = "100(n + 1)" if traits["budget"] in ("48", "96") else "10(n + 1)"
        count, per_variable, _ = traits["budget"].partition("(")
        self.budget = int(count) * (n + 1 if per_variable else 1)
        traits["batch"] = max(
            k for k in TRAITS["batch"] if k <= min(traits["batch"], self.budget / 3)
        )

        # A start of 0 tells nothing of the scale, so only variables of size 1 may have it.
        size, at_zero = traits["x_scale"], traits["x_scale"] == 1 and rng.random() < 0.5
        self.x0 = size * rng.uniform(0.5, 1.5, n) * rng.choice([-1, 1], n) * (not at_zero)
        self.unit = np.full(n, size * traits["distance"], dtype=float)
        way = rng.uniform(0.4, 1, n) * rng.choice([-1, 1], n)
        self.whole = np.arange(n) < (n + 1) // 2 * (form == "integers")
        self.x0[self.whole], self.unit[self.whole] = rng.integers(-5, 6, self.whole.sum()), 5
        self.best = self.x0 + way * self.unit
        self.best[self.whole] = self.best[self.whole].round()
        reach = traits["box"] * self.unit * rng.uniform(1, 1.5, (2, n))
        self.box = np.column_stack([self.x0 - reach[0], self.x0 + reach[1]])
        self.turn = np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.random() < 0.5 else np.eye(n)
        # A constraint or a limit binds at the minimum. One start in four breaks its limit.
        side = -1 if form == "limit" and rng.random() < 0.25 else 1
        self.normal = side * way / self.unit
        self.normal /= abs(self.normal @ (self.x0 - self.best))
        self.price = 0.5 * (form in ("constraint", "limit"))
        self.height = 1.0
        self.height = math.sqrt(np.sum(self._residuals(self.x0[None]) ** 2) / (1 - self.price))
        self.offset = rng.choice([0, 0, 10]) * (form != "residuals")

    def _residuals(self, points: np.ndarray) -> np.ndarray:
        z = (points - self.best) / self.unit @ self.turn
        return SHAPES[self.traits["shape"]](z) / self.height

    def excess(self, points: np.ndarray) -> np.ndarray:
        """Of the constraint or the limited output. It is −1 or 1 at the start."""
        return (points - self.best) @ self.normal

    def f(self, points: np.ndarray) -> np.ndarray:
        return np.sum(self._residuals(points) ** 2, axis=1) - self.price * self.excess(points)

    def samples(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A row for each point: the residuals, or else f and the limited output."""
        if self.form == "residuals":
            means = np.column_stack([self._residuals(points), np.zeros(len(points))])
        else:
            means = np.column_stack([self.f(points), self.excess(points)])
        draws = NOISES[self.noise](rng, means.shape)
        return means + draws * (np.abs(means) if self.noise == "multiplicative" else 1)

    def sigmas(self, x: np.ndarray) -> np.ndarray:
        """Of one value of the objective at x, and of the limited output."""
        rows = self.samples(np.tile(x, (DRAWS_FOR_SIGMA, 1)), np.random.default_rng(0))
        if self.form == "residuals":
            return np.array([np.sum(rows**2, axis=1).std(), 0])
        return (rows - rows[0]).std(axis=0) * [1, self.form == "limit"]

    def values(self, points: np.ndarray, seeds: Any, rng: np.random.Generator) -> list[Any]:
        """As the solver gets them. A seed fixes the noise at all points."""
        if seeds is None:
            rows = self.samples(points, rng)
        else:
            pairs = zip(points, seeds, strict=True)
            rows = np.vstack([self.samples(x[None], np.random.default_rng(k)) for x, k in pairs])
        if self.noise == "failures":
            rows[rng.random(len(rows)) < 0.05] = np.nan
        scale = self.traits["f_scale"]
        if self.form == "residuals":
            return list(math.sqrt(scale) * rows)
        if self.form == "limit":
            return [{"f": scale * (f + self.offset), "load": 2 + load} for f, load in rows]
        return list(scale * (rows[:, 0] + self.offset))

    def optimizer(self, **more: Any) -> stars.Optimizer:
        traits = self.traits
        options = {
            "constraint": {"constraints": LinearConstraint(self.normal, ub=self._edge)},
            "limit": {"objective": "f", "limits": {"load": (None, 2)}},
            "residuals": {"residuals": True},
            "integers": {"integers": np.flatnonzero(self.whole).tolist()},
        }.get(self.form, {})
        # Release 1.1 takes no plausible ranges.
        if traits["ranges"] in inspect.signature(stars.Optimizer).parameters:
            options[traits["ranges"]] = [tuple(pair) for pair in self.box]
        options |= {"budget": self.budget, "batch_size": traits["batch"], "rng": self.number}
        return stars.Optimizer(self.x0, seeded=traits["seeded"], **options | more)

    @property
    def _edge(self) -> float:
        return float(self.normal @ self.best)

    def solved(self, **options: Any) -> tuple[Any, np.ndarray, np.ndarray]:
        """The result, every point that was asked for, and which of them gave a value."""
        rng, asked, good = np.random.default_rng([self.number, 1]), [], []
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            optimizer = self.optimizer(**options)
            while not optimizer.done:
                asked.append(optimizer.ask())
                seeds = optimizer.seeds if self.traits["seeded"] else None
                with np.errstate(all="ignore"):
                    values = self.values(asked[-1], seeds, rng)
                good += [
                    np.isfinite(one["f"] if self.form == "limit" else one).all() for one in values
                ]
                optimizer.tell(values)
            return optimizer.result, np.vstack(asked), np.array(good)

    @np.errstate(all="ignore")
    def judged(self, result: Any, points: np.ndarray, good: np.ndarray) -> Outcome:
        x, scale = result.x, self.traits["f_scale"]
        [f], [excess] = self.f(x[None]), self.excess(x[None])
        # Beyond a limit f falls, so a violation must cost more than it gains.
        gap = f + 4 * self.price * max(excess, 0)
        miss = abs(result.fun / scale - self.offset - f)
        covered = bool(miss <= 2 * result.fun_stderr / scale + 1e-9 * (1 + abs(f)))
        return Outcome(
            digits=float(np.clip(-np.log10(gap + 1e-300), FEWEST_DIGITS, MOST_DIGITS)),
            above_start=self._above(x, self.x0[None]),
            above_best=self._above(x, points[good]),
            covered=None if math.isnan(result.fun_stderr) else covered,
            feasible=bool(excess <= 1e-9) if self.form == "limit" and result.feasible else None,
            allowed=len(points) <= self.budget and self._holds(np.vstack([points, x])),
        )

    def _above(self, x: np.ndarray, points: np.ndarray) -> float:
        """The least of these points that are clearly feasible, against x."""
        [f], [excess], sigmas = self.f(x[None]), self.excess(x[None]), self.sigmas(x)
        if self.form == "limit":
            # Under multiplicative noise the σ of a limited output vanishes at its limit.
            points = points[self.excess(points) <= -INSIDE * sigmas[1] - 1e-9]
        if not len(points):
            return 0.0
        best = points[np.nanargmin(self.f(points))]
        sigma, of_limit = np.maximum(sigmas, self.sigmas(best)) + 1e-9
        # Keeping clear of a noisy limit has its price.
        above = (f - self.f(best[None])[0]) / math.hypot(sigma, self.price * of_limit)
        return float(max(above, excess / of_limit if self.form == "limit" else 0))

    def _holds(self, points: np.ndarray) -> bool:
        inside = (self.box[:, 0] <= points) & (points <= self.box[:, 1])
        return bool(
            (inside.all() or self.traits["ranges"] != "bounds")
            and not (points[:, self.whole] % 1).any()
            and (self.form != "constraint" or self.excess(points).max() <= 1e-9)
        )


def outcome(number: int, **chosen: Any) -> Outcome:
    objective = Objective(number, **chosen)
    return objective.judged(*objective.solved())
