"""How many points go with each step, and where."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.regression.merit import Merit
from stars.solver.adaptive.regression.step import Step
from stars.solver.adaptive.sampling.oracle import Oracle


class Design(NamedTuple):
    high_snr: bool
    batch: float = 2.0
    # Whether the next step takes a sample point along, and how many steps in a row have failed.
    adds_point: bool = False
    failures: int = 0
    steps: int = 0
    spent: int = 0
    # How many steps in a row have had no high signal-to-noise ratio.
    noisy_steps: int = 0
    # Whether the next points are sampled on a second seed too, which shows the noise.
    tests_seeds: bool = False
    # How far a step under noisy limits may go, in radii.
    reach: float = 1.0

    def before(
        self, step: Step, sigma: float, variation: float, capacity: int, fraction: float
    ) -> Self:
        """The signal-to-noise ratio is high if a single sample can show the step's decrease."""
        if not sigma or (step.decrease > sigma and variation > tuning.SIGNIFICANT * sigma):
            return self._replace(high_snr=True, batch=max(2.0, self.batch / 2))
        sureness = step.decrease / (step.deviation + 1e-300)
        batch = self.batch * (
            tuning.BATCH_GROWTH
            if sureness < tuning.UNSURE_DECREASE
            else 1 / tuning.BATCH_GROWTH
            if sureness > tuning.SURE_DECREASE
            else 1
        )
        least = fraction * self.spent
        least = max(
            2.0,
            least
            if fraction > tuning.LEAST_BATCH_FRACTION
            else min(least, capacity / tuning.BATCHES_HELD),
        )
        batch = max(min(batch, tuning.GREATEST_BATCH_FRACTION * self.spent), least)
        reach = min(max(self.reach * (2 if sureness > 1 else 0.5), tuning.LEAST_REACH), 1.0)
        return self._replace(high_snr=False, batch=batch, reach=reach)

    def after(self, ratio: float, evaluations: int) -> Self:
        return self._replace(
            # Steps alone would soon lie on a line, so every other one has a sample point.
            adds_point=not self.high_snr or ratio <= tuning.TRUSTED_RATIO or self.steps % 2 == 1,
            failures=0 if ratio > tuning.FAILED_RATIO else self.failures + 1,
            steps=self.steps + 1,
            spent=self.spent + evaluations,
            noisy_steps=0 if self.high_snr else self.noisy_steps + 1,
        )

    def least_known(self, merit: Merit, radius: float, others: int, oracle: Oracle) -> Array:
        """Of some random points at this radius, those at which the model is least sure."""
        dimension = merit.model.prior.gradient.size
        count = self.adds_point + self.spent // (tuning.EXTRA_POINT_EVALUATIONS * (dimension + 1))
        count = oracle.whole_batches(max(count + others, 2 * self.tests_seeds)) - others
        if not count:
            return np.empty((0, dimension))
        points = oracle.rng.standard_normal((tuning.DESIGN_CANDIDATES + count, dimension))
        points *= (
            max(tuning.DESIGN_RADIUS, radius) / np.sqrt((points * points).sum(axis=1))[:, None]
        )
        if count > 1:
            points *= np.exp(tuning.LENGTH_SPREAD * oracle.rng.uniform(-1, 1, (len(points), 1)))
        return points[np.argsort(-merit.deviations(points))[:count]]

    def opposite_pairs(
        self,
        dimension: int,
        capacity: int,
        oracle: Oracle,
        seeded: bool,
        distance: float = tuning.DUPLICATE_DISTANCE,
    ) -> tuple[Array, int, int]:
        """Opposite pairs of points, whose differences are free of the curvature.

        Also their replicates, and how many rows lie at or very near the trial point to measure the
        noise.
        """
        rng, size = (
            oracle.rng,
            min(max(self.batch, oracle.whole_batches(1) - 1), oracle.remaining - 1),
        )
        replicates = max(1 + self.tests_seeds, int(size * tuning.BATCHES_HELD / capacity))
        pairs = max(1, math.ceil(size / replicates / 2 - 0.4))
        # Unlike exact repeats, near duplicates also show noise that is a fixed function of x.
        duplicates = (
            self.tests_seeds
            if seeded
            else (2 * pairs + 2 * self.steps % tuning.POINTS_PER_DUPLICATE)
            // tuning.POINTS_PER_DUPLICATE
        )
        # The nearest number of whole batches.
        wanted = 1 + duplicates + 2 * pairs - oracle.whole_batches(1, replicates) // 2
        count = oracle.whole_batches(max(wanted, duplicates + 2), replicates) - 1 - duplicates
        pairs = max(1, (count + 1) // 2)
        frames = rng.standard_normal((-(-pairs // dimension), dimension, min(pairs, dimension)))
        directions = np.linalg.qr(frames)[0].mT.reshape(-1, dimension)[:pairs]
        directions = directions * np.exp(tuning.LENGTH_SPREAD * rng.uniform(-1, 1, (pairs, 1)))
        sample_points = np.stack([directions, -directions], axis=1).reshape(-1, dimension)
        duplicate_points = (
            tuning.SEEDED_DUPLICATE_DISTANCE if seeded else distance
        ) * sample_points[:duplicates]
        return (
            np.concatenate([duplicate_points, sample_points[:count]]),
            replicates,
            1 + len(duplicate_points),
        )
