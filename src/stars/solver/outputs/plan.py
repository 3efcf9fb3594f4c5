"""What the models say before the next samples: the fit, (19), and the step on it, (20) to (22)."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.regression import walls
from stars.solver.adaptive.regression.step import Limits
from stars.solver.adaptive.sampling.noise import SIGNIFICANT
from stars.solver.adaptive.sampling.samples import Samples
from stars.solver.outputs.goal import Goal
from stars.solver.outputs.merit import Merit
from stars.solver.outputs.models import Models
from stars.solver.outputs.record import Point, Record, Setting
from stars.solver.outputs.region import Ellipsoid
from stars.solver.outputs.step import Steps

# Samples beyond so many radii are left out.
FURTHEST = 1e4
# Probes rise at most this many standard deviations.
HIGHEST = 300.0


class Plan(NamedTuple):
    region: Ellipsoid
    models: Models
    merit: Merit
    centre: Point
    trial: Point
    # The merit's margins and penalty, the predicted decrease, and its standard deviation.
    margins: Array
    penalty: float
    decrease: float
    deviation: float
    # Whether bad samples lie near, so that a point must be sampled before it is trusted.
    walled: bool

    @classmethod
    def of(cls, steps: Steps, centre: Point, x: Array) -> Self:
        """For the trial point x."""
        problem = steps.problem
        region, models, merit, noisy = problem.region, problem.models, problem.merit, steps.noisy
        z = region.coordinates(np.array([centre.x, x]))
        (before, after), errors = models.means(z), models.errors(z) * noisy
        before = before if noisy.any() else centre.values
        margins = steps.margins(z[:1])[0]
        penalty = merit.penalty(before, after, margins)
        decrease = float(merit.of(before, margins, penalty) - merit.of(after, margins, penalty))
        deviation = merit.error(after, models.errors(z[1:], from_centre=True)[0])
        points = Point(centre.x, before, errors[0]), Point(x, after, errors[1])
        walled = problem.wall is not None
        return cls(region, models, merit, *points, margins, penalty, decrease, deviation, walled)

    @property
    def noise(self) -> float:
        """That of one sample's merit."""
        return self.merit.error(self.centre.values, self.models.sigmas)

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.region.coordinates(self.trial.x)))

    @property
    def clear(self) -> bool:
        """Whether one sample can show the decrease, and noise in the slopes cannot explain it."""
        luck = self.length * math.sqrt(self.region.free.sum())
        return not self.models.sigmas.any() or abs(self.decrease) > max(1, luck) * self.noise

    def merits(self, values: Array) -> Array:
        return self.merit.of(values, self.margins, self.penalty)

    def incumbent(self, last: bool) -> Point:
        """The trial point if a sample adds little, or if none comes and the centre is unsafe."""
        unsafe = self.merit.violation(self.centre.values, self.margins) > 0
        known = self.merit.error(self.trial.values, self.trial.errors) <= SIGNIFICANT * self.noise
        trusted = self.decrease > 0 and known and not self.walled
        return self.trial if trusted and (not self.clear or (last and unsafe)) else self.centre

    def quiet_radius(self, setting: Setting) -> float:
        """Where probes give the slopes best, as in (8), with the outputs weighed as in the step."""
        models, weights = self.models, self.merit.importance**2
        noise = float(models.sigmas**2 @ weights)
        if setting.seeded and not setting.goal.needs_levels:
            noise *= models.shared.own_share
        share = min(1, 4 * (len(models.gradients) + 1) / models.evaluations) ** 0.75
        rise = math.sqrt((models.bends**2).mean(axis=0) @ weights) + 1e-150
        least_error = (share * noise / (models.misfits @ weights + 1e-300)) ** (1 / 6)
        radius = float(min(least_error, math.sqrt(HIGHEST * math.sqrt(noise) / rise)))
        # An output without any slope weighs so much that both sums may overflow.
        return 1.0 if math.isnan(radius) else radius


def usable(
    record: Record, centre: Point, region: Ellipsoid, goal: Goal, most: int
) -> tuple[Samples, Limits | None]:
    """The nearest samples, and a wall between them and those that are bad or a huge penalty."""
    samples, sigmas, (x, values, _) = record.samples, record.sigmas, centre
    own = Samples.of(x[None], values[None], seed=-1)
    if not sigmas.any():
        samples = samples.rows((samples.points != x).any(axis=1)).joined(own)
    z = region.coordinates(samples.points)
    squares = (z * z).sum(axis=1)
    heights = goal.objective(samples.values) - goal.objective(values)
    bad = np.isnan(heights) | walls.blocked(heights, squares, goal.objective_error(values, sigmas))
    for column, heights in enumerate(np.abs(samples.values - values).T[: goal.limited]):
        bad |= walls.blocked(heights, squares, sigmas[column])
    near = np.flatnonzero(~bad & (squares < FURTHEST**2))
    near = near[np.argsort(squares[near])[:most]]
    return samples.rows(near) if near.size else own, walls.with_wall(None, z, bad)
