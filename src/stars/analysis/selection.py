"""Comparing like with like: the choice of runs behind every figure, table, test and sentence."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from stars._types import Array
from stars.study.axes import NO_TRANSFORM, NoiseSetting, abridged, budget_text


class Selection(NamedTuple):
    """In `runs`, the `weight`s of a variant add up to the same on each problem and setting."""

    runs: pd.DataFrame
    left_out: pd.DataFrame

    def by_variant(self, names: Iterable[str]) -> Iterator[tuple[str, pd.DataFrame]]:
        groups = dict(iter(self.runs.groupby("variant")))
        return ((name, groups[name]) for name in names if name in groups)

    @property
    def caption(self) -> str:
        """What was counted, and what was left out."""
        if self.runs.empty:
            names = abridged(list(dict.fromkeys(self.left_out.variant))) or "the variants"
            return (
                f"Nothing is counted, since no problem and setting has runs of all of {names}. "
                "Choose fewer variants."
            )
        problems = _counted(self.runs.p.nunique(), "problem")
        counted = f"Counted: {problems} under {settings_text(self.runs)}; {self._seeds}."
        return " ".join(filter(None, [counted, self.omissions, self.failures]))

    @property
    def failures(self) -> str:
        counts = self.runs.groupby("variant", sort=False).failed.agg(["sum", "size"])
        failed = [f"{name} in {k:,} of {total:,}" for name, k, total in counts.itertuples() if k]
        return f"Failed runs: {abridged(failed)}." if failed else ""

    @property
    def omissions(self) -> str:
        if self.left_out.empty:
            return ""
        runs, names = self.left_out, self.left_out.problem_name
        lost = list(dict.fromkeys(names[~runs.p.isin(self.runs.p)]))
        return (
            f"Left out, since not every variant has their like: {_counted(len(runs), 'run')} of "
            + abridged(list(dict.fromkeys(runs.variant)))
            + (f", with all those on {abridged(lost)}." if lost else ".")
        )

    @property
    def digits_caption(self) -> str:
        """Which of the problems a mean of digits covers, unless it is all."""
        unknown = self.runs[self.runs.digits.isna()].drop_duplicates("p")
        total = self.runs.p.nunique()
        if len(unknown) in (0, total):
            return ""
        return (
            f"Digits cover {total - len(unknown)} of the {total} problems, since f* is unknown "
            f"for {abridged(list(unknown.problem_name))}."
        )

    @property
    def _seeds(self) -> str:
        sizes = self.runs.groupby(["variant", "case"], sort=False).size()
        names: dict[str, list[str]] = {}
        for name, own in sizes.groupby(level="variant", sort=False):
            fewest = f"{own.min()} to " if own.min() < own.max() else ""
            names.setdefault(fewest + _counted(own.max(), "seed"), []).append(str(name))
        if len(names) == 1:
            return f"{next(iter(names))} each"
        return ", ".join(f"{seeds} ({abridged(own)})" for seeds, own in names.items())


def like_with_like(
    runs: pd.DataFrame, *, paired: bool = False, rivals: pd.DataFrame | None = None
) -> Selection:
    """The runs on the problems and settings that all these variants have.

    What is `paired`, such as a performance ratio or a test, also needs the same seeds of all.
    `rivals` are the runs that set a reached f*: only instances that all of those have count.
    """
    kept = _common(runs, "instance" if paired else "case")
    if rivals is not None:
        kept &= runs.instance.isin(rivals.instance[_common(rivals, "instance")]).to_numpy()
    return Selection(_weighted(runs[kept]), runs[~kept])


def each_like_with_like(runs: pd.DataFrame, key: str) -> Selection:
    """The same within each value of a column, such as each row of a table."""
    parts = [like_with_like(part) for _, part in runs.groupby(key, sort=False)]
    if not parts:
        return like_with_like(runs)
    kept, left_out = (pd.concat(frames) for frames in zip(*parts, strict=True))
    return Selection(_weighted(kept), left_out)


def _weighted(runs: pd.DataFrame) -> pd.DataFrame:
    _, repeat, seeds = np.unique(runs.repeat, return_inverse=True, return_counts=True)
    # The weights are integers, so that equal fractions solved are equal to the last bit.
    return runs.assign(weight=float(math.lcm(*set(seeds.tolist()))) / seeds[repeat])


def _common(runs: pd.DataFrame, key: str) -> Array:
    """For each run, whether every variant has a run with its value of the key."""
    values, variants = runs[key].to_numpy(), runs.v.to_numpy()
    count = variants.max(initial=0) + 1
    present = np.bincount(np.unique(values * count + variants) // count)
    return present[values] == np.unique(variants).size


def weighted_mean(runs: pd.DataFrame, values: str | pd.Series) -> float | None:
    """The weighted mean over selected runs, without those that lack the value."""
    numbers = (runs[values] if isinstance(values, str) else values).astype(float)
    known = numbers.notna()
    if not known.any():
        return None
    return float(np.average(numbers[known], weights=runs.weight[known])) + 0.0


def means_by_variant(runs: pd.DataFrame, values: pd.Series) -> pd.Series:
    groups = runs.groupby("variant", sort=False)
    return pd.Series(
        {name: weighted_mean(own, values[own.index]) for name, own in groups}, dtype=float
    )


def seed_stderr(runs: pd.DataFrame, column: str) -> float | None:
    """The standard error of `weighted_mean` over the seeds, or None for one seed.

    The runs of one problem and seed share random numbers, also across σ, budgets and variants. So
    their deviations are added up before they are squared.
    """
    runs = runs[runs[column].notna()]
    values = runs[column].to_numpy(float)
    _, first, group, sizes = np.unique(runs.repeat, True, True, True)
    if not sizes.size or sizes.min() < 2:
        return None
    # One value of each group is subtracted first, so that equal values have an error of exactly 0.
    values = values - values[first][group]
    deviations = values - (np.bincount(group, values) / sizes)[group]
    terms = deviations / np.sqrt(sizes * (sizes - 1))[group]
    together = np.bincount(runs.groupby(["p", "seed"]).ngroup(), terms)
    return math.sqrt(together @ together) / sizes.size


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def settings_text(runs: pd.DataFrame) -> str:
    """Such as "additive normal noise, σ = 0.001 and 0.1"."""

    def joined(texts: Iterable[str]) -> str:
        *others, last = dict.fromkeys(texts)
        return f"{', '.join(others)} and {last}" if others else last

    shown = runs.drop_duplicates("axes")
    noises = list(map(NoiseSetting, shown.noise, shown.distribution, shown.sigma))
    kinds = [one.noise if one.distribution == "own" else " ".join(one[:2]) for one in noises]
    parts = [f"{joined(kinds)} noise".replace("own noise", "their own noise")]
    if sigmas := [f"{one.sigma:g}" for one in noises if one.has_sigma]:
        parts.append(f"σ = {joined(sigmas)}")
    if shown.budget.nunique() > 1:
        parts.append(f"the budgets {joined(map(budget_text, shown.budget))}")
    if set(shown["transform"]) != {NO_TRANSFORM}:
        parts.append(f"transformed by {joined(shown['transform'])}")
    return ", ".join(parts)


def penalised_start_note(runs: pd.DataFrame) -> str:
    """Names the problems on which a share of f(x₀) − f* cannot rank the feasible points."""
    names = abridged(list(dict.fromkeys(runs.problem_name[runs.penalised_start])))
    if not names:
        return ""
    return (
        f"The start is infeasible on {names}, so f(x₀) is mostly penalty, and any feasible point "
        "closes nearly all of the gap. Compare the values of f there."
    )
