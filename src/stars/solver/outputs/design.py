"""Which points go with each step."""

import math
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.outputs.plan import Plan
from stars.solver.outputs.record import Sampler
from stars.solver.outputs.region import Ellipsoid

# Probes are chosen among so many more random points. Each so many variables add a probe.
CANDIDATES, VARIABLES_PER_PROBE = 8, 16
# At the noise floor a batch is this share of the evaluations so far.
BATCH_SHARE = 1 / 16
# The kept samples hold at least this many batches. Beyond that, points are replicated, as long
# as a pair is left for each variable.
BATCHES_HELD = 12
# One small batch in so many has the trial point twice.
PER_TWIN = 3


class Batch(NamedTuple):
    """With seeds, points of the same group share theirs."""

    points: Array
    groups: Array
    replicates: int = 1


def first_probes(region: Ellipsoid, both_sides: bool, visited: Array, sampler: Sampler) -> Array:
    """Along each variable. Beside a bound or a constraint, they go further the other way."""
    z = np.eye(region.block.size)
    lower, upper = region.room(noisy=False)
    z *= np.where(upper >= np.minimum(-lower, 1), 1, -1)
    if both_sides or region.domain.constraints:
        z = np.vstack([z, z * np.where(np.minimum(-lower, upper) < 0.3, 2, -1)])
    points = _new(region, region.allowed(z), visited)
    spare = sampler.whole_batches(len(points)) - len(points)
    others = region.allowed(region.random_offsets(2 * spare, sampler.rng)) if spare else points
    return _new(region, np.vstack([points, others]), visited)[: len(points) + spare]


def least_known(
    plan: Plan, twins: int, probed: bool, visited: Array | None, sampler: Sampler
) -> Batch:
    """So many samples of the trial point, and probes where the models are least sure."""
    region, models, trial = plan.region, plan.models, plan.trial.x
    points, wanted = np.tile(trial, (twins, 1)), 1 + region.block.size // VARIABLES_PER_PROBE
    if probes := sampler.whole_batches(twins + probed * wanted) - twins:
        others = region.allowed(region.random_offsets(probes + CANDIDATES, sampler.rng))
        others = _new(region, np.vstack([points, others]), visited)
        others = others[(others != trial).any(axis=1)]
        errors = models.errors(region.coordinates(others), from_centre=True)[:, -1]
        points = np.vstack([points, others[np.argsort(-errors)[:probes]]])
    return Batch(points, (np.arange(len(points)) == 1) * (twins > 1))


def opposite_pairs(
    region: Ellipsoid, trial: Array, spent: int, step: int, sampler: Sampler
) -> Batch:
    """Around the trial point. That is sampled twice, which measures the noise."""
    setting = sampler.setting
    least = 2 if setting.goal.squares else max(2, region.block.size)
    size = min(max(BATCH_SHARE * spent, least), sampler.left)
    replicates = sampler.replicated(
        int(size / max(setting.capacity / BATCHES_HELD, 2 * region.block.size))
    )
    twins = 1 + (replicates == 1 and (size > PER_TWIN * 2 or step % PER_TWIN == 0))
    count = sampler.whole_batches(twins + 2 * math.ceil(size / replicates / 2), replicates) - twins
    around = region._replace(x=trial)
    z = around.random_offsets(-(-count // 2), sampler.rng)
    z = np.stack([z, -z], axis=1).reshape(-1, z.shape[1])[:count]
    probes = around.allowed(z.clip(*around.room(noisy=True)))
    points = np.vstack([np.tile(trial, (twins, 1)), probes])
    # A shared seed shows slopes, but the level of a limit or a residual takes many seeds.
    groups = np.arange(len(points)) - twins
    groups = groups // 2 if setting.goal.needs_levels else 0 * groups
    groups[:twins] = (0, len(points) - 1)[:twins]
    return Batch(points, groups, replicates)


def _new(region: Ellipsoid, points: Array, visited: Array | None) -> Array:
    """Each once, and neither the centre nor one with visited integers."""
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    points = points[np.abs(region.coordinates(points)).max(axis=1) > 1e-9]
    return points if visited is None else points[~np.isin(region.domain.keys(points), visited)]
