"""One run of an algorithm: the budget, the incumbent, and the log that makes it resumable."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.solver.incumbent import Incumbent, Moments
from stars.solver.protocol import Algorithm, Request

# One ask holds at most this many numbers.
LARGEST_ASK = 2**21
ATTEMPTS_AT_X0 = 10


class Mark(NamedTuple):
    """The start of an iteration and the values told since: enough to rebuild the run."""

    state: Any
    rng_state: Any
    nfev: int
    nit: int
    incumbent: Incumbent
    told: list[Array]


class Run:
    def __init__(
        self, algorithm: Algorithm, rng: np.random.Generator, budget: int, width: int
    ) -> None:
        self.algorithm, self.rng, self.budget = algorithm, rng, budget
        self.rows_per_ask = max(1, LARGEST_ASK // width)
        self.nfev = 0
        self.incumbent = Incumbent()
        self.history: list[dict[str, float]] = []

    @property
    def ended(self) -> bool:
        return self.nfev >= self.budget or self.algorithm.finished

    def begin_iteration(self) -> None:
        with np.errstate(all="ignore"):
            self.algorithm.draw(self.budget - self.nfev)
        self.mark = Mark(
            replace(self.algorithm.state),
            self.rng.bit_generator.state,
            self.nfev,
            len(self.history),
            self.incumbent,
            [],
        )
        self._open_iteration()

    def rewind(self, mark: Mark) -> None:
        """Go back to a mark, and tell its values again."""
        self.algorithm.state = replace(mark.state)
        self.rng.bit_generator.state = mark.rng_state
        self.nfev, self.incumbent = mark.nfev, mark.incumbent
        del self.history[mark.nit :]
        self.mark = mark
        self._open_iteration()
        told = np.concatenate([[], *mark.told])
        while told.size:
            now, told = np.split(told, [self._values.size - self._filled])
            self._advance(now)

    def wanted(self) -> int:
        """How many values the next `tell` takes. A point's samples stay together if they can."""
        samples, most = self._request.samples, self.rows_per_ask
        most -= most % samples if most > samples else 0
        end = min((self._filled // most + 1) * most, self._values.size)
        return min(end - self._filled, self.budget - self.nfev)

    def ask(self) -> Array:
        points, samples, _ = self._request
        rows = np.arange(self._filled, self._filled + self.wanted()) // samples
        return points.reshape(points.shape[-2:])[rows]

    def tell(self, values: Array) -> None:
        """Take the values of the first points of `ask`."""
        self.mark.told.append(values)
        self._advance(values)

    def check_x0(self) -> None:
        tried = self.incumbent.attempts
        if not self.incumbent.estimate.size and (tried >= ATTEMPTS_AT_X0 or self.ended):
            raise StarsError(
                f"the objective gave only NaN or infinity at x0 ({tried} tries). "
                "Start from a point where it is finite."
            )

    def _open_iteration(self) -> None:
        self._point = self.algorithm.point
        self._iteration = self.algorithm.iterate()
        with np.errstate(all="ignore"):
            self._open_request(next(self._iteration))

    def _open_request(self, request: Request) -> None:
        self._request, self._filled = request, 0
        self._values = np.empty(math.prod(request.points.shape[:-1]) * request.samples)

    def _advance(self, values: Array) -> None:
        request, first = self._request, self._filled
        self._values[first : first + values.size] = values
        self._filled += values.size
        self.nfev += values.size
        with np.errstate(all="ignore"):
            whole = self._filled == self._values.size
            # In one piece, so that the rounding does not depend on how the values came.
            if request.starts_at_incumbent and first < request.samples:
                if not first:
                    self._before_request = self.incumbent
                at_incumbent = self._values[: min(self._filled, request.samples)]
                self.incumbent = self._before_request.add(at_incumbent)
            if not whole:
                return
            try:
                samples = self._values.reshape(*request.points.shape[:-1], request.samples)
                self._open_request(self._iteration.send(samples))
                return
            except StopIteration:
                if not np.array_equal(self.algorithm.point, self._point):
                    self.incumbent = Incumbent(accepted=Moments().add(self._values))
        row = {"nit": len(self.history) + 1, "nfev": self.nfev, "fun": self.incumbent.estimate.mean}
        self.history.append(row | self.algorithm.summary())
        if not self.ended:
            self.begin_iteration()
