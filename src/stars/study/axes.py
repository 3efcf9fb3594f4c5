"""The values on a study's axes, and how they are spelt in names, files and sentences."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from stars._errors import StarsError

NO_TRANSFORM = "none"
PAPERS_POOL = ("normal", "uniform")
# In a sweep's template: {option}, or {option:.0e} with a format.
PLACEHOLDER = re.compile(r"\{([A-Za-z_][\w.]*)(?::([^{}]*))?\}")
MOST_NAMED = 4


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def slug(text: str) -> str:
    """Text as a file name that no shell, Snakemake pattern or file system minds."""
    return re.sub(r"[^\w.+-]", "_", text).lstrip(".")[:80] or "_"


def number_text(value: float) -> str:
    """The shortest text that reads back as this number."""
    return repr(float(value) + 0.0).removesuffix(".0")


@cache
def seeds_text(seeds: tuple[int, ...]) -> str:
    """Such as 0-19, or 1+4-6."""
    spans = []
    for _, group in itertools.groupby(enumerate(seeds), lambda pair: pair[1] - pair[0]):
        first, *others = (seed for _, seed in group)
        spans.append(f"{first}-{others[-1]}" if others else str(first))
    text = "+".join(spans)
    return text if len(text) <= 40 else f"{seeds[0]}-{seeds[-1]}_{digest(seeds)[:8]}"


def nearest(values: list[float], wanted: float) -> float:
    return min(values, key=lambda value: abs(math.log((value + 1e-300) / wanted)))


def short_name(reference: str) -> str:
    """`file.py:name` or `module:name` as `file.name`."""
    source, _, name = reference.rpartition(":")
    module = Path(source).stem if source.endswith(".py") else source.rpartition(".")[2]
    return module if source.startswith("stars.") and name == "solve" else f"{module}.{name}"


def fill(template: str, values: Mapping[str, Any], blank: str = "") -> str:
    """Other braces stay as they are. The option `blank` is shown as a star."""
    known = {key.lower(): value for key, value in values.items()}

    def text(found: re.Match[str]) -> str:
        key = found[1].lower()
        if key not in known or key == blank.lower():
            return "*" if key in known else found[0]
        try:
            plain = number_text(known[key]) if isinstance(known[key], float) else str(known[key])
            return format(known[key], found[2]) if found[2] else plain
        except (TypeError, ValueError):
            raise StarsError(f"{found[0]} is no format for {known[key]!r}.") from None

    return PLACEHOLDER.sub(text, template)


class NoiseSetting(NamedTuple):
    noise: str
    distribution: str
    sigma: float

    @property
    def has_sigma(self) -> bool:
        """A simulator's noise has no σ, and a noise of the user's own may have none."""
        return self.distribution != "own" or self.sigma > 0

    def __str__(self) -> str:
        if self == OWN_NOISE:
            return "its own noise"
        if self.distribution == "own":
            return f"{self.noise} noise" + (f", sigma {self.sigma:g}" if self.has_sigma else "")
        return f"{self.noise} {self.distribution} noise, sigma {self.sigma:g}"


# Where a simulator stands on the noise axes.
OWN_NOISE = NoiseSetting("own", "own", 0.0)
OWN_BUDGET = 0.0
# A number in units of n + 1, OWN_BUDGET, or text such as "48/8": 48 evaluations in batches of 8.
Budget = float | str


def evaluations_of(budget: str) -> int:
    return int(budget.partition("/")[0])


def batch_size_of(budget: Budget) -> int:
    return int(budget.partition("/")[2]) if isinstance(budget, str) else 1


def budget_rank(budget: Budget) -> tuple[float, ...]:
    """The problems' own come first, then those in batches, and then those in units of n + 1."""
    if isinstance(budget, str):
        return 0, evaluations_of(budget), batch_size_of(budget)
    return (budget,)


def budget_words(text: str) -> str:
    """A budget in words, from its spelling by `budget_text`."""
    count, batched, size = text.partition("/")
    if batched:
        return f"{count} evaluations" + (f" in batches of {size}" if size != "1" else "")
    return "the problems' own budgets" if text == "own" else f"{text}(n + 1) evaluations"


def budget_text(budget: Budget) -> str:
    if isinstance(budget, str):
        return budget
    return "own" if budget == OWN_BUDGET else number_text(budget)


@dataclass(frozen=True)
class OwnNoise:
    """A function of the user's that makes a sample of a true value. `code` digests its code."""

    python: str
    params: dict[str, Any]
    code: str
    sources: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def digest(self) -> str:
        return digest([self.python, self.params, self.code])[:8]


def abridged(names: list[str]) -> str:
    more = len(names) - MOST_NAMED
    return "; ".join(names[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
