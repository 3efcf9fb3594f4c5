"""How many points go with each step, and where."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.regression.merit import Merit
from stars.solver.adaptive.regression.step import Step
from stars.solver.adaptive.sampling.noise import SIGNIFICANT
from stars.solver.adaptive.sampling.oracle import Oracle

# Under noise the batch grows while the decrease is less than the first of these many of its own
# standard deviations, and shrinks beyond the second.
UNSURE, SURE = 1.5, 2.5
GROWTH = 1.3
# Its least and greatest share of the evaluations so far.
LEAST_SHARE, GREATEST_SHARE = 1 / 60, 1 / 12
# The least where outputs weigh, since their level takes many samples and their step much time.
OUTPUTS_SHARE = 1 / 16
# Unsure steps under noisy limits shorten down to this share of the radius.
LEAST_REACH = 0.1
# The memory of samples holds at least this many batches. Beyond that, points are replicated.
BATCHES_HELD = 8
# With a clear signal, there is one more probe for each so many (n + 1) evaluations spent.
PATIENCE = 100
# Those are chosen among so many more random points, at least this share of the radius away.
CANDIDATES, PROBE_RADIUS = 20, 0.7
# Lengths differ by up to this logarithm, which tells the cubic terms from the slope.
SPREAD = 0.5
# One in so many probes has a twin a hair from the trial point, to measure the noise.
PER_TWIN, HAIR = 5, 1e-4
# On a shared seed, twins must be this share of a probe apart to show it.
APART = 0.1
# A step with this share of its predicted decrease needs no probe after it; one below that failed.
TRUSTED, FAILED = 0.5, 0.1


class Design(NamedTuple):
    clear: bool
    batch: float = 2.0
    # Whether the next step takes a probe along, and how many steps in a row have failed.
    probes: bool = False
    failures: int = 0
    steps: int = 0
    spent: int = 0
    # How many steps in a row have had no clear signal.
    noisy_steps: int = 0
    # Whether the next points are sampled on a second seed too, which shows the noise.
    tests_seeds: bool = False
    # How far a step under noisy limits may go, in radii.
    reach: float = 1.0

    def before(
        self, step: Step, sigma: float, variation: float, capacity: int, share: float
    ) -> Self:
        """The signal is clear if a single sample can show the step's decrease."""
        if not sigma or (step.decrease > sigma and variation > SIGNIFICANT * sigma):
            return self._replace(clear=True, batch=max(2.0, self.batch / 2))
        sureness = step.decrease / (step.deviation + 1e-300)
        batch = self.batch * (GROWTH if sureness < UNSURE else 1 / GROWTH if sureness > SURE else 1)
        least = share * self.spent
        least = max(2.0, least if share > LEAST_SHARE else min(least, capacity / BATCHES_HELD))
        batch = max(min(batch, GREATEST_SHARE * self.spent), least)
        reach = min(max(self.reach * (2 if sureness > 1 else 0.5), LEAST_REACH), 1.0)
        return self._replace(clear=False, batch=batch, reach=reach)

    def after(self, ratio: float, evaluations: int) -> Self:
        return self._replace(
            # Steps alone would soon lie on a line, so every other one has a probe.
            probes=not self.clear or ratio <= TRUSTED or self.steps % 2 == 1,
            failures=0 if ratio > FAILED else self.failures + 1,
            steps=self.steps + 1,
            spent=self.spent + evaluations,
            noisy_steps=0 if self.clear else self.noisy_steps + 1,
        )

    def least_known(self, merit: Merit, radius: float, others: int, oracle: Oracle) -> Array:
        """Probes for a clear signal: of some random points, those where the model is least sure."""
        dimension = merit.model.prior.gradient.size
        count = self.probes + self.spent // (PATIENCE * (dimension + 1))
        count = oracle.whole_batches(max(count + others, 2 * self.tests_seeds)) - others
        if not count:
            return np.empty((0, dimension))
        points = oracle.rng.standard_normal((CANDIDATES + count, dimension))
        points *= max(PROBE_RADIUS, radius) / np.sqrt((points * points).sum(axis=1))[:, None]
        if count > 1:
            points *= np.exp(SPREAD * oracle.rng.uniform(-1, 1, (len(points), 1)))
        return points[np.argsort(-merit.deviations(points))[:count]]

    def opposite_pairs(
        self, dimension: int, capacity: int, oracle: Oracle, seeded: bool, hair: float = HAIR
    ) -> tuple[Array, int, int]:
        """Probes under noise, their replicates, and the rows with the trial that measure the noise.

        A pair's difference is free of the curvature.
        """
        rng, size = oracle.rng, min(max(self.batch, oracle.whole_batches(1) - 1), oracle.room - 1)
        replicates = max(1 + self.tests_seeds, int(size * BATCHES_HELD / capacity))
        pairs = max(1, math.ceil(size / replicates / 2 - 0.4))
        # Unlike exact repeats, twins also show noise that is a fixed function of x.
        twins = self.tests_seeds if seeded else (2 * pairs + 2 * self.steps % PER_TWIN) // PER_TWIN
        # The nearest number of whole batches.
        wanted = 1 + twins + 2 * pairs - oracle.whole_batches(1, replicates) // 2
        count = oracle.whole_batches(max(wanted, twins + 2), replicates) - 1 - twins
        pairs = max(1, (count + 1) // 2)
        frames = rng.standard_normal((-(-pairs // dimension), dimension, min(pairs, dimension)))
        directions = np.linalg.qr(frames)[0].mT.reshape(-1, dimension)[:pairs]
        directions = directions * np.exp(SPREAD * rng.uniform(-1, 1, (pairs, 1)))
        probes = np.stack([directions, -directions], axis=1).reshape(-1, dimension)
        twin_points = (APART if seeded else hair) * probes[:twins]
        return np.concatenate([twin_points, probes[:count]]), replicates, 1 + len(twin_points)
