"""How many samples go into one estimate."""

import math
from numbers import Real

from stars._errors import StarsError
from stars.solver.paper.options import PaperOptions


def sample_size(
    options: PaperOptions, radius: float, h: float, reach: float, n: int, p: int
) -> int:
    """π_k for this radius, where the model's points lie within `reach`·h of the incumbent."""
    if isinstance(options.samples, int):
        return options.samples
    if callable(options.samples):
        wanted = options.samples(radius)
        if not (isinstance(wanted, Real) and float(wanted) > 0):
            raise StarsError(f"samples({radius}) must give a positive number, not {wanted!r}.")
    else:
        # The bound of the model theorem, with c₁ = max(1, reach) and ρ_k = reach·h.
        scale = max(1.0, reach) * options.lipschitz * _sketch_norm(options, n, p) ** 2
        accuracy = (scale * reach * h * min(radius, radius * radius)) ** 2
        miss = 1 - options.model_confidence ** (1 / (p + 1))
        variance = options.noise_variance or 0.0
        wanted = 16 * variance / accuracy / miss if accuracy else math.inf
    return max(1, math.ceil(min(float(wanted), options.max_samples)))


def _sketch_norm(options: PaperOptions, n: int, p: int) -> float:
    """Q_max: a bound on ‖Q‖, or for Gaussian and user sketches a Gaussian's typical norm."""
    if options.sketch_norm is not None:
        return options.sketch_norm
    if options.sketch in ("identity", "orthonormal"):
        return 1.0
    return math.sqrt(n) if options.sketch == "hashing" else 1 + math.sqrt(n / p)
