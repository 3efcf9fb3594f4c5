"""A finished study: its table of runs, and what a notebook or the workflow makes of it."""

import math
import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stars._errors import StarsError
from stars.analysis import comparisons, profiles
from stars.analysis.choice import INCUMBENT, SAMPLED, Choice
from stars.analysis.run_table import for_users, in_settings, run_table
from stars.analysis.selection import Selection, like_with_like
from stars.study.axes import OWN_BUDGET, evaluations_of
from stars.study.settings import Setting, further_axes
from stars.study.specs import ProblemSpec
from stars.study.stored_results import StoredResults
from stars.study.study import Study

PROFILE_COLUMNS = ("noise", "sigma", "tau", "variant", "budget", "solved", "low", "high")
HISTORY = {SAMPLED: ("reached_at", "best"), INCUMBENT: ("incumbent_at", "incumbent")}


class Results:
    """A study's table of runs, with its profiles and comparisons. Users get a `LoadedStudy`."""

    def __init__(self, study: Study, facts: StoredResults, computed: list[dict[str, Any]]) -> None:
        """`facts.answers` are the peers' stored results."""
        self.study, self.facts = study, facts
        self.table = run_table(study, facts.problems, computed, facts.answers)
        # For a study that has not finished: the run files that do not exist yet.
        self.missing: list[str] = []
        self.further_axes = further_axes(study)
        self._solved: dict[tuple[float, str], pd.DataFrame] = {}

    def __repr__(self) -> str:
        study = self.study
        return (
            f"<study {study.name!r}: {len(self.table):,} runs of {len(study.all_variants)} "
            f"variants on {len(study.problems)} problems>"
        )

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A DataFrame with a row for each run, which holds its settings, scores and histories."""
        return for_users(self.study, self.table)

    def data_profile(self, tau: Any = None, **chosen: Any) -> pd.DataFrame:
        """The fraction of instances solved within each budget, with its 95% bootstrap band.

        Args:
            tau: One or several tolerances. The default is the study's nearest to 0.01.
            **chosen: The keys that choose runs. `progress="incumbent"` judges a run by the point
                that it would have returned, in place of the best point that it sampled.

        Returns:
            A DataFrame with the columns of `profiles.csv`. Its `attrs["caption"]` says which runs
            were counted.
        """
        return self._profile(Choice.of(self.study, chosen | {"tau": tau}), "budget")

    def performance_profile(self, tau: Any = None, **chosen: Any) -> pd.DataFrame:
        """The fraction of instances solved within each ratio to the fastest chosen variant.

        It takes the arguments of `data_profile`. The result has the column `ratio` in place of
        `budget`: a run's evaluations over the fewest that any chosen variant needed.
        """
        return self._profile(Choice.of(self.study, chosen | {"tau": tau}), "ratio")

    def compare(self, first: str, second: str, **chosen: Any) -> pd.DataFrame:
        """Test whether one variant returns better points than another, by a paired t-test.

        Args:
            first: The name of a variant or a peer.
            second: The name of another.
            **chosen: The keys that choose runs.

        Returns:
            A DataFrame with a row for each setting, and a last one for all together. `lead` is
            positive if the first is better, and `p_value` has Holm's correction.
        """
        choice = Choice.of(self.study, chosen | {"variants": [first, second]})
        if choice.progress != SAMPLED:
            raise StarsError("progress: a comparison is of the returned points. Leave it out.")
        if len(choice.variants) < 2:
            raise StarsError(f"compare needs two variants, not {first!r} twice.")
        rows = self.comparison_rows(choice, choice.variants[0])
        if not rows:
            raise StarsError(f"{first} and {second} have no run on the same problem and seed.")
        return pd.DataFrame(rows).drop(columns=["variant", "against"])

    def comparison_rows(self, choice: Choice, variant: str) -> list[dict[str, Any]]:
        """This variant against each other one of the choice."""
        settings = choice.settings(self.study)
        runs = in_settings(self.chosen(choice, self.table), settings)
        others = [name for name in choice.variants if name != variant]
        return comparisons.paired_tests(runs, settings, variant, others)

    def chosen(self, choice: Choice, runs: pd.DataFrame) -> pd.DataFrame:
        """The runs on the choice's problems."""
        if not choice.problems:
            return runs
        return runs[
            runs.identity.isin([one.identity for one in choice.chosen_problems(self.study)])
        ]

    def with_history(self, progress: str) -> pd.DataFrame:
        return self.table[self.table[HISTORY[progress][1]].notna()]

    def solved(self, tau: float, progress: str = SAMPLED) -> pd.DataFrame:
        """The runs that have this history, with when each solved its instance.

        `solved_at` is in evaluations, and `cost` in units of n + 1. `answered` says whether the
        returned point solves it.
        """
        if (tau, progress) not in self._solved:
            runs = self.with_history(progress).copy()
            targets = profiles.target_value(runs.start, runs["floor"], runs["drop"], tau)
            when = (
                profiles.evaluations_to_reach
                if progress == SAMPLED
                else profiles.evaluations_to_stay
            )
            at = map(when, *(runs[column] for column in HISTORY[progress]), targets)
            runs["solved_at"] = np.fromiter(at, float)
            runs["cost"] = runs.solved_at / (runs.n + 1)
            runs["answered"] = (runs.f_final <= targets) & ~runs.failed
            self._solved[tau, progress] = runs
        return self._solved[tau, progress]

    def select(self, choice: Choice, settings: list[Setting], runs: pd.DataFrame) -> pd.DataFrame:
        """The runs of the choice's variants and problems in these settings."""
        runs = self.chosen(choice, in_settings(runs, settings))
        return runs[runs.variant.isin(choice.variants)]

    def for_profile(self, choice: Choice, setting: Setting, ratios: bool = False) -> Selection:
        """`solved` in one setting. With `ratios`, each run has its performance `ratio` too."""
        runs = self.select(choice, [setting], self.solved(choice.tolerance, choice.progress))
        rivals = None
        if self.study.f_star == "reached":
            rivals = self.chosen(choice, in_settings(self.table, [setting]))
        selection = like_with_like(runs, paired=ratios, rivals=rivals)
        if ratios:
            spent = selection.runs.solved_at.clip(lower=1)
            fewest = spent.groupby(selection.runs.instance).transform("min")
            selection.runs["ratio"] = spent / fewest.replace(np.inf, 1)
        return selection

    def by_variant(self, choice: Choice, setting: Setting) -> Iterator[tuple[str, pd.DataFrame]]:
        """The runs behind each line of a data profile."""
        return self.for_profile(choice, setting).by_variant(choice.variants)

    def lacking_history(self, choice: Choice, settings: list[Setting]) -> str:
        """A sentence on the chosen variants that these settings have runs of, but no history."""
        runs = self.select(choice, settings, self.table)
        lacking = set(runs.variant[runs[HISTORY[choice.progress][1]].isna()])
        if not lacking:
            return ""
        what = "a history" if choice.progress == SAMPLED else "a history of the incumbent"
        names = "; ".join(filter(lacking.__contains__, choice.variants))
        return (
            f"Runs of {names} were stored without {what}, so they are in no such profile. Run the "
            "study again, with any such peer under `recompute` or among the `variants`."
        )

    def check_history(self, choice: Choice, ratios: bool = False) -> None:
        """For a notebook: warn of variants that cannot be shown, and raise if too few are left."""
        settings = choice.settings(self.study)
        if reason := self.lacking_history(choice, settings):
            left = self.select(choice, settings, self.with_history(choice.progress))
            if left.variant.nunique() < (2 if ratios else 1):
                raise StarsError(reason)
            warnings.warn(reason, stacklevel=4)

    def everything(self, tau: float | None = None, progress: str = SAMPLED) -> Choice:
        return Choice.of(self.study, {"tau": tau, "progress": progress})

    def longest(self, setting: Setting, problems: Iterable[ProblemSpec] = ()) -> float:
        """The largest budget of a setting on these problems, or on all, in units of n + 1."""
        if isinstance(setting.budget, float) and setting.budget != OWN_BUDGET:
            return setting.budget
        own = evaluations_of(setting.budget) if isinstance(setting.budget, str) else 0
        return max(
            math.ceil(
                (own or problem.evaluations or 0) / (self.facts.problems[problem.identity]["n"] + 1)
            )
            for problem in list(problems) or self.study.problems
            if problem.identity in self.facts.problems
            and setting.budget in [budget for _, budget in self.study.settings_of(problem)]
        )

    def further_columns(self, setting: Setting) -> dict[str, Any]:
        """What tells a setting from the others, besides its noise and σ."""
        return {
            "run_budget" if axis == "budget" else axis: setting.columns[axis]
            for axis in self.further_axes
        }

    def profile_rows(self, choice: Choice, setting: Setting, axis: str) -> Iterator[dict[str, Any]]:
        tau, further = choice.tolerance, self.further_columns(setting)
        selection = self.for_profile(choice, setting, ratios=axis == "ratio")
        if selection.runs.empty:
            return
        if axis == "budget":
            grid, column = profiles.budget_grid(self.longest(setting)), "cost"
        else:
            grid, column = profiles.ratio_grid(selection.runs, profiles.RATIOS), "ratio"
        columns = [axis if name == "budget" else name for name in PROFILE_COLUMNS]
        for name, runs in selection.by_variant(choice.variants):
            curves = (
                profiles.fractions_solved(runs, column, grid),
                *profiles.band(runs, column, grid),
            )
            for numbers in np.column_stack([grid, *curves]).tolist():
                values = (setting.noise, setting.sigma, tau, name, *numbers)
                yield dict(zip(columns, values, strict=True)) | further

    def _profile(self, choice: Choice, axis: str) -> pd.DataFrame:
        settings, choices = choice.settings(self.study), choice.for_each_tolerance()
        self.check_history(choice, ratios=axis == "ratio")
        table = pd.DataFrame(
            row
            for setting in settings
            for one in choices
            for row in self.profile_rows(one, setting, axis)
        )
        if table.empty:
            raise StarsError(
                f"there are no such runs that all of {', '.join(choice.variants)} have."
            )
        selections = (self.for_profile(choices[0], one, axis == "ratio") for one in settings)
        table.attrs["caption"] = "\n".join(one.caption for one in selections)
        return table
