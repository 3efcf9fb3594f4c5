"""The limited outputs and residuals as the search sees them: their units and their noise."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.sampling.noise import ROUNDING, Levels
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate
from stars.solver.protocol import Request, SearchEstimate


class NearestRepeats(NamedTuple):
    """The repeats of one output that lie nearest to its limit, the nearest first.

    Noise often grows with an output's level, by many decades in wide bounds. Only that at the
    limit decides whether a point meets it.
    """

    distances: Array = np.empty(0)
    variances: Array = np.empty(0)
    degrees_of_freedom: Array = np.empty(0)

    def after(self, *new: Array) -> Self:
        columns = np.hstack([self, new])
        return type(self)(*columns[:, np.argsort(columns[0])[: tuning.NOISE_MEMORY]])

    def variance(self, overall: float) -> float:
        """That of the nearest repeats which are quieter than the `overall` one beyond chance."""
        degrees = np.cumsum(self.degrees_of_freedom)
        pooled = np.cumsum(self.degrees_of_freedom * self.variances) / degrees
        # Repeats at a similar distance count together.
        last = np.searchsorted(self.distances, tuning.NEAR_REPEATS * self.distances, "right") - 1
        ratios = np.maximum(tuning.QUIETER_ODDS ** (1 / degrees[last]), tuning.QUIETER_AT_LIMIT)
        quieter = pooled[last][(pooled[last] > 0) & (ratios**2 * pooled[last] < overall)]
        return float(quieter[0]) if quieter.size else overall


class OutputNoise(NamedTuple):
    """A limit is on the mean, so rare values count in full here, unlike in the objective's σ."""

    # A row for each of the latest requests that had repeats.
    squares: Array
    variances: Array
    weights: Array
    # Whether repeats ever differed, the last value at which they tied, and the fraction that did.
    seen: Array
    rest: Array
    ties: Array
    # All repeats' number, and the sums of their variances and of their distances from `rest`.
    repeats: int
    spread: Array
    distance: Array
    levels: tuple[Levels, ...]
    # Where the latest samples were.
    sigmas: Array
    # Whether repeats have tied at more than one value, as they do between spikes on a slope.
    wanders: Array | bool = False
    # The latest prediction errors of the limited outputs, and which of those have shown spikes.
    misses: Array = np.empty((0, 0))
    has_spikes: Array | bool = False
    # The largest difference between repeats of each, near its limit.
    largest: Array | float = 0.0
    nearest: tuple[NearestRepeats, ...] = ()

    @classmethod
    def none(cls, m: int, limited: int) -> Self:
        rows, zeros, levels = np.empty((0, m)), np.zeros(m), (Levels(),) * limited
        noise = cls(
            rows, rows, np.empty(0), zeros > 0, zeros, zeros, 0, zeros, zeros, levels, zeros
        )
        return noise._replace(nearest=(NearestRepeats(),) * limited)

    @property
    def resting(self) -> Array:
        return self.seen & (self.ties > tuning.RESTING_TIES)

    def after_repeats(self, groups: list[Array], goal: Goal) -> Self:
        """Each group (k, m) is of one point."""
        if not groups:
            return self
        weights = np.array([len(group) - 1 for group in groups])
        means = np.array([one[0] + (one - one[0]).mean(axis=0) for one in groups])
        each = np.array([(one - one[0]).var(axis=0, ddof=1) for one in groups])
        each[each <= (10 * ROUNDING * means) ** 2] = 0
        tied, fractions, limited = each == 0, weights / weights.sum(), len(self.levels)
        rest = np.take_along_axis(means, tied.argmax(axis=0)[None], 0)[0]
        rest = np.where(tied.any(axis=0), rest, self.rest)
        if (usual := self.sigmas[limited:] @ self.sigmas[limited:]) > 0:
            # One outlier among the residuals' repeats would pass for a huge σ.
            excess = each[:, limited:].sum(axis=1, keepdims=True) / (
                tuning.CONTRADICTION**2 * usual
            )
            each[:, limited:] /= np.maximum(excess, 1)
        # Repeats on both sides of `rest` may cancel. They count as events on one side would.
        distances = np.maximum(np.abs(means - rest), np.sqrt(each / (weights[:, None] + 1)))
        return self._with_spikes(groups, goal)._replace(
            squares=np.vstack([self.squares, fractions @ (means**2 + each)])[
                -tuning.NOISE_MEMORY :
            ],
            variances=np.vstack([self.variances, fractions @ each])[-tuning.NOISE_MEMORY :],
            nearest=tuple(
                one.after(to_limit, variances, weights)
                for one, to_limit, variances in zip(
                    self.nearest, np.abs(goal.excess(means)).T, each.T, strict=False
                )
            ),
            weights=np.append(
                tuning.NOISE_FADING * self.weights, min(weights.sum(), 2 * tuning.REPEATS_PER_POINT)
            )[-tuning.NOISE_MEMORY :],
            seen=self.seen | ~tied.all(axis=0),
            rest=rest,
            wanders=self.wanders | ((self.ties > 0) & (rest != self.rest)),
            ties=self.ties + (tied.mean(axis=0) - self.ties) / min(self.weights.size + 1, 8),
            repeats=self.repeats + int(weights.sum()),
            spread=self.spread + weights @ each,
            distance=self.distance + weights @ (~tied * distances),
        )

    def _with_spikes(self, groups: list[Array], goal: Goal) -> Self:
        """Repeats may show a first spike. It then counts as one miss among MEMORY or more."""
        if not (limited := len(self.levels)) or not self.repeats:
            return self
        groups = [one[:, :limited] for one in groups]
        middles = np.vstack([0 * one + np.sort(one, axis=0)[(len(one) - 1) // 2] for one in groups])
        gaps = np.abs(np.vstack(groups) - middles)
        # Beyond its limit or far inside it, an output may be much noisier, as a queue is. That says
        # nothing of the points where the answer will lie.
        excess = goal.excess(middles)
        gaps *= (excess <= 0) & (gaps > -excess / 2)
        noise = self._replace(largest=np.maximum(self.largest, gaps.max(axis=0)))
        usual = self.sigmas[:limited] + ROUNDING * np.abs(middles[0])
        usual = np.maximum(usual, np.sort(gaps, axis=0)[(len(gaps) - 1) // 2])
        is_new = (gaps > tuning.SPIKE * usual).any(axis=0) & ~np.array(self.has_spikes)
        if not is_new.any():
            return noise
        padding = np.zeros((max(tuning.NOISE_MEMORY - len(gaps), 0), limited))
        misses = np.vstack([self.misses.reshape(-1, limited), padding, gaps])[
            -tuning.SPIKE_MEMORY :
        ]
        return noise._replace(misses=misses, has_spikes=self.has_spikes | is_new)

    def after_misses(self, new: Array) -> Self:
        """With prediction errors (k, limited) at the noise floor, which give the spikes' rate."""
        if not np.any(self.has_spikes):
            return self
        return self._replace(misses=np.vstack([self.misses, np.abs(new)])[-tuning.SPIKE_MEMORY :])

    def near(self, latest: Array, goal: Goal, discrete: bool) -> Self:
        """With σ at these samples (k, m). If `discrete`, few levels show that they are noisy."""
        levels, variances = self.levels, np.zeros(self.seen.size)
        if discrete:
            levels = tuple(one.after(column) for one, column in zip(levels, latest.T, strict=False))
        variances[: len(levels)] = [(tuning.LEAST_OF_QUANTUM * one.quantum) ** 2 for one in levels]
        if self.seen.any():
            fractions, squares = self.weights / self.weights.sum(), self.squares + 1e-300
            constant, relative = fractions @ self.variances, fractions @ (self.variances / squares)
            odds = (np.log(constant / relative) - fractions @ np.log(squares)) * self.weights.sum()
            in_proportion = relative * np.median(latest * latest, axis=0)
            measured = np.where(
                (odds > tuning.PROPORTIONAL_ODDS) & (relative < tuning.MOST_RELATIVE_VARIANCE),
                in_proportion,
                constant,
            )
            variances = np.maximum(variances * ~self.seen, measured)
            variances = np.maximum(variances, self._of_rare_events(latest, goal))
            for column, one in enumerate(self.nearest):
                variances[column] = one.variance(overall=variances[column])
        if np.any(self.has_spikes):
            # A miss beyond what repeats have shown may be the model's misfit.
            misses = np.minimum(self.misses, self.largest)
            # A stretch with few spikes lowers the mean and its error alike, hence the factor.
            of_spikes = 2 * self.has_spikes * np.mean(misses**2, axis=0)
            variances[: len(levels)] = np.maximum(variances[: len(levels)], of_spikes)
        return self._replace(levels=levels, sigmas=np.sqrt(variances))

    def _of_rare_events(self, latest: Array, goal: Goal) -> Array:
        """Their variance grows with their mean, and a limit is judged where the mean reaches it."""
        dispersion = self.spread / (self.distance + 1e-300)
        means = np.abs(latest.mean(axis=0) - self.rest) + dispersion / tuning.NOISE_MEMORY
        limits = np.abs(goal.excess(self.rest))
        means[: goal.limited] = np.where(np.isfinite(limits), limits, 0)
        at_the_limit = dispersion * means * ~np.array(self.wanders)
        return self.resting * np.maximum(at_the_limit, self.spread / self.repeats)


class ScaledOutputs(NamedTuple):
    # Powers of two, for the limited outputs and then any residuals, and the goal in those.
    units: Array
    goal: Goal
    noise: OutputNoise
    spent: int = 0
    # When a surprising sample of an output that seems exact may next be repeated.
    next_check: float = 0.0

    @classmethod
    def of(cls, goal: Goal, first: Array) -> Self:
        """From the first good sample."""
        limited, sizes = goal.limited, np.abs(first if goal.squares else first[:-1])
        limits = np.abs([goal.lower, goal.upper])
        sizes[:limited] += np.where(np.isfinite(limits), limits, 0).max(axis=0)
        sizes[limited:] = sizes[limited:].max(initial=0)
        units = 2.0 ** np.floor(np.log2(np.where(sizes > 0, sizes, 1)))
        return cls(units, goal.in_units(units), OutputNoise.none(units.size, limited))

    def split(self, vectors: Array) -> tuple[Array, Array]:
        """The objective (...) in the user's unit and the outputs (..., m), NaN in a bad sample.

        A sum of squares comes without the fraction that the noise adds to it.
        """
        outputs = self._scaled(vectors)
        if not self.goal.squares:
            return np.where(np.isnan(outputs[..., 0]), np.nan, vectors[..., -1]), outputs
        excess = self.goal.objective(outputs) - self.goal.objective(self.noise.sigmas)
        return excess * self.units[-1] ** 2, outputs

    def joined(self, values: Array, outputs: Array) -> Array:
        """The vectors that `split` into these."""
        vectors = outputs * self.units
        return vectors if self.goal.squares else np.column_stack([vectors, values])

    def after(self, request: Request, vectors: Array, discrete: bool) -> Self:
        """Samples of one point on different seeds show the noise."""
        outputs = self._scaled(vectors).reshape(-1, self.units.size)
        if not (rows := np.flatnonzero(~np.isnan(outputs[:, 0]))).size:
            return self
        latest, points = outputs[rows], request.points
        places = (points * np.cos(np.arange(points.shape[1]))).sum(axis=1).repeat(request.samples)
        if request.scenarios is not None:
            pairs = places[rows] + 1j * request.scenarios.ravel()[rows]
            rows = rows[np.unique(pairs, return_index=True)[1]]
        distinct, counts = np.unique(places[rows], return_counts=True)
        groups = [
            outputs[rows[places[rows] == one]]
            for one in distinct[counts > 1][: 2 * tuning.REPEATS_PER_POINT]
        ]
        noise = self.noise.after_repeats(groups, self.goal).near(latest, self.goal, discrete)
        return self._replace(noise=noise, spent=self.spent + len(outputs))

    def compared(self, earlier: Array, again: Array) -> Self:
        pair = np.array([earlier, again])
        noise = self.noise.after_repeats([pair], self.goal).near(pair, self.goal, discrete=False)
        return self._replace(noise=noise, next_check=tuning.OUTPUT_TEST_GROWTH * self.spent)

    def added_to(
        self, search_estimate: SearchEstimate, found: PointEstimate, origin: PointEstimate
    ) -> SearchEstimate:
        """The outputs at the incumbent, and whether the start surely meets their limits."""
        goal, sigmas = self.goal, self.noise.sigmas
        outputs, at_start = (np.vstack([at.outputs, sigmas]) * self.units for at in (found, origin))
        if not goal.squares:
            outputs = np.column_stack(
                [outputs, [search_estimate.fun, search_estimate.stderr, search_estimate.noise]]
            )
        # Two samples say little of the noise, so that at the answer counts too.
        margins = 2 * np.maximum(origin.outputs[1], sigmas / 2**0.5)[: goal.limited]
        safe = bool((goal.excess(origin.outputs[0], margins) <= 0).all())
        fun = max(search_estimate.fun, 0.0) if goal.squares else search_estimate.fun
        return search_estimate._replace(
            fun=fun,
            outputs=outputs,
            start_is_feasible=safe,
            start_is_outside=bool(goal.violation(*origin.outputs)),
            start_outputs=at_start,
        )

    def _scaled(self, vectors: Array) -> Array:
        outputs = vectors[..., : self.units.size] / self.units
        good = (np.abs(outputs) < BAD**0.5).all(axis=-1) & np.isfinite(vectors[..., -1])
        return np.where(good[..., None], outputs, np.nan)


def good_means(outputs: Array) -> Array:
    """Over the replicates of (points, replicates, m). Equal ones give exactly their value."""
    if outputs.shape[1] == 1:
        return outputs[:, 0]
    lowest, good = np.fmin.reduce(outputs, axis=1), ~np.isnan(outputs)
    return lowest + np.where(good, outputs - lowest[:, None], 0).sum(axis=1) / good.sum(axis=1)
