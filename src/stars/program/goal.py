"""What the file asks for, in the library's terms: its options, and the form of a sample."""

import math
from collections.abc import Sequence
from typing import Any

from stars.program.spec import Spec


class Goal:
    """An evaluation's `outputs` are in the file's order. A file without any has just a `value`."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._matched = {name: one for name, one in spec.outputs.items() if one.match is not None}
        self._objective = spec.objective or "misfit"
        while self._matched and self._objective in spec.outputs:
            self._objective += "_"

    @property
    def options(self) -> dict[str, Any]:
        """For the Optimizer."""
        spec, options = self._spec, dict[str, Any]()
        if spec.constraints:
            from scipy.optimize import LinearConstraint

            options["constraints"] = [
                LinearConstraint(
                    [[one.terms.get(name, 0) for name in spec.variables]], *one.interval
                )
                for one in spec.constraints
            ]
        if spec.outputs:
            limits = {name: (o.low, o.high) for name, o in spec.outputs.items() if o.has_limit}
            options |= {"objective": self._objective, "residuals": bool(self._matched)}
            options |= {"limits": limits} if limits else {}
        return options

    def value(self, outputs: Sequence[float]) -> float:
        """One evaluation's own objective, or its own sum of squares."""
        objective = self._named(outputs)[self._objective]
        return sum(residual * residual for residual in objective) if self._matched else objective

    def sample(self, value: float, outputs: Sequence[float]) -> Any:
        """For the Optimizer's `tell`."""
        return self._named(outputs) if self._spec.outputs and math.isfinite(value) else value

    def rank(self, value: float, outputs: Sequence[float]) -> tuple[float, float]:
        """Lower is better, and to keep the limits comes first."""
        pairs = zip(self._spec.outputs.values(), outputs, strict=True)
        miss = sum(output.miss(number) for output, number in pairs if output.has_limit)
        return miss, -value if self._spec.maximize else value

    def _named(self, outputs: Sequence[float]) -> dict[str, Any]:
        named: dict[str, Any] = dict(zip(self._spec.outputs, outputs, strict=True))
        if self._matched:
            named[self._objective] = [one.residual(named[k]) for k, one in self._matched.items()]
        return named
