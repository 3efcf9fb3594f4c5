"""A sample's vector as the search sees it: the objective, and the outputs in units of their own."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.sampling.noise import TWINS
from stars.solver.adaptive.sampling.output_noise import OutputNoise
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate
from stars.solver.protocol import Request, Verdict

# After an equal repeat, the next waits until the evaluations have grown by this factor.
PATIENCE = 1.5


class Outputs(NamedTuple):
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

        A sum of squares comes without the share that the noise adds to it.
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
        groups = [outputs[rows[places[rows] == one]] for one in distinct[counts > 1][: 2 * TWINS]]
        noise = self.noise.after_repeats(groups, self.goal).near(latest, self.goal, discrete)
        return self._replace(noise=noise, spent=self.spent + len(outputs))

    def compared(self, earlier: Array, again: Array) -> Self:
        pair = np.array([earlier, again])
        noise = self.noise.after_repeats([pair], self.goal).near(pair, self.goal, discrete=False)
        return self._replace(noise=noise, next_check=PATIENCE * self.spent)

    def added_to(self, verdict: Verdict, found: PointEstimate, origin: PointEstimate) -> Verdict:
        """The outputs at the incumbent, and whether the start surely meets their limits."""
        goal, sigmas = self.goal, self.noise.sigmas
        outputs = np.vstack([found.outputs, sigmas]) * self.units
        if not goal.squares:
            outputs = np.column_stack([outputs, [verdict.fun, verdict.stderr, verdict.noise]])
        # Two samples say little of the noise, so that at the answer counts too.
        margins = 2 * np.maximum(origin.outputs[1], sigmas / 2**0.5)[: goal.limited]
        safe = bool((goal.excess(origin.outputs[0], margins) <= 0).all())
        fun = max(verdict.fun, 0.0) if goal.squares else verdict.fun
        return verdict._replace(fun=fun, outputs=outputs, start_is_feasible=safe)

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
