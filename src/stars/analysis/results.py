"""A finished study: its table of runs, and what a notebook or the workflow makes of it."""

import json
import math
import zipfile
from collections.abc import Iterable, Iterator
from functools import cached_property
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from stars._errors import StarsError
from stars._files import DAMAGED, read_archive, write_archive
from stars._types import Array
from stars.analysis import comparisons, profiles
from stars.analysis.outputs import SUMMARY, Outputs
from stars.analysis.runs import INSTANCE, for_users, in_settings, run_table
from stars.experiment import stored_rows
from stars.experiment.answers import computed_runs
from stars.experiment.axes import OWN_BUDGET, evaluations_of
from stars.experiment.cells import ProblemSpec
from stars.experiment.exhibits import Choice
from stars.experiment.settings import Setting, further_axes
from stars.experiment.stored_rows import Returned
from stars.experiment.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PROFILE_COLUMNS = ("noise", "sigma", "tau", "variant", "budget", "solved", "low", "high")


class Results:
    """What `stars.load_study` gives.

    `data_profile`, `performance_profile`, `compare` and `plot` take `variants`, `problems`,
    `noise`, `distribution`, `sigma`, `budget` and `transform` to choose runs. That moves no f*.
    """

    def __init__(self, study: Study, facts: Returned, computed: list[dict[str, Any]]) -> None:
        """`facts.answers` are the stored rows."""
        self.study, self.facts = study, facts
        self.table = run_table(study, facts.problems, computed, facts.answers)
        self.further_axes = further_axes(study)
        self._solved: dict[float, pd.DataFrame] = {}

    def __repr__(self) -> str:
        study = self.study
        return (
            f"<study {study.name!r}: {len(self.table):,} runs of {len(study.all_variants)} "
            f"variants on {len(study.problems)} problems>"
        )

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run: its axes and options, f*, its digits and its history."""
        return for_users(self.study, self.table)

    def data_profile(self, tau: float | None = None, **chosen: Any) -> pd.DataFrame:
        """The share solved within each budget, with its 95% band: the rows of profiles.csv."""
        return self._profile(Choice.of(self.study, chosen | {"tau": tau}), "budget")

    def performance_profile(self, tau: float | None = None, **chosen: Any) -> pd.DataFrame:
        """The share solved within each `ratio` to the fewest evaluations of any variant."""
        return self._profile(Choice.of(self.study, chosen | {"tau": tau}), "ratio")

    def compare(self, first: str, second: str, **chosen: Any) -> pd.DataFrame:
        """A paired test over the problems, for each setting and then pooled.

        `lead` is positive if the first is better, and `p_value` has Holm's correction.
        """
        choice = Choice.of(self.study, chosen | {"variants": [first, second]})
        if len(choice.variants) < 2:
            raise StarsError(f"compare needs two variants, not {first!r} twice.")
        rows = self.comparison_rows(choice, choice.variants[0])
        if not rows:
            raise StarsError(f"{first} and {second} have no run on the same problem and seed.")
        return pd.DataFrame(rows).drop(columns=["variant", "against"])

    def plot(self, kind: str, ax: "Axes | None" = None, **keys: Any) -> Any:
        """Draw what an entry of `figures` with these keys would. Gives the axes.

        Without `ax` there is a panel for each setting. With it, one setting is drawn.
        """
        from stars.analysis.chosen_figures import plot

        return plot(self, keys | {"kind": kind}, ax)

    def comparison_rows(self, choice: Choice, variant: str) -> list[dict[str, Any]]:
        """This variant against each other one of the choice."""
        settings = choice.settings(self.study)
        runs = in_settings(self.chosen(choice, self.table), settings)
        others = [name for name in choice.variants if name != variant]
        return comparisons.rows(runs, settings, variant, others)

    def chosen(self, choice: Choice, runs: pd.DataFrame) -> pd.DataFrame:
        """The runs on the choice's problems."""
        if not choice.problems:
            return runs
        return runs[
            runs.identity.isin([one.identity for one in choice.chosen_problems(self.study)])
        ]

    def solved(self, tau: float) -> pd.DataFrame:
        """The runs that have a history, with when each first solved its instance.

        `solved_at` is in evaluations, `cost` in units of n + 1, and `ratio` in units of the fewest
        of any variant. `answered` says whether the returned point solves it too.
        """
        if tau not in self._solved:
            runs = self.table[self.table.traced].copy()
            targets = profiles.target_value(runs.start, runs["floor"], runs["drop"], tau)
            at = map(profiles.evaluations_to_reach, runs.reached_at, runs.best, targets)
            runs["solved_at"] = np.fromiter(at, float)
            runs["cost"] = runs.solved_at / (runs.n + 1)
            spent = runs.solved_at.clip(lower=1)
            fewest = spent.groupby([runs[key] for key in INSTANCE]).transform("min")
            runs["ratio"] = spent / fewest.replace(np.inf, 1)
            runs["answered"] = (runs.f_final <= targets) & ~runs.failed
            self._solved[tau] = runs
        return self._solved[tau]

    def by_variant(self, choice: Choice, setting: Setting) -> Iterator[tuple[str, pd.DataFrame]]:
        """`solved` in one setting, for each chosen variant that has such runs."""
        runs = self.chosen(choice, in_settings(self.solved(choice.tolerance), [setting]))
        groups = dict(iter(runs.groupby("variant")))
        return ((name, groups[name]) for name in choice.variants if name in groups)

    def everything(self, tau: float | None = None) -> Choice:
        return Choice.of(self.study, {"tau": tau})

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
            if setting.budget in [budget for _, budget in self.study.settings_of(problem)]
        )

    def ratio_grid(self, tau: float, setting: Setting, count: int) -> Array:
        ratios = in_settings(self.solved(tau), [setting]).ratio.to_numpy()
        return np.geomspace(1, 2 * ratios[np.isfinite(ratios)].max(initial=1), count)

    def further_columns(self, setting: Setting) -> dict[str, Any]:
        """What tells a setting from the others, besides its noise and σ."""
        return {
            "run_budget" if axis == "budget" else axis: setting.columns[axis]
            for axis in self.further_axes
        }

    def profile_rows(self, choice: Choice, setting: Setting, axis: str) -> Iterator[dict[str, Any]]:
        tau, further = choice.tolerance, self.further_columns(setting)
        if axis == "budget":
            grid, column = profiles.budget_grid(self.longest(setting)), "cost"
        else:
            grid, column = self.ratio_grid(tau, setting, profiles.RATIOS), "ratio"
        columns = [axis if name == "budget" else name for name in PROFILE_COLUMNS]
        for name, runs in self.by_variant(choice, setting):
            solved = profiles.data_profile(runs[column].to_numpy(), grid)
            band = profiles.bootstrap_band(profiles.by_problem(runs, column), grid)
            for numbers in np.column_stack([grid, solved, *band]).tolist():
                values = (setting.noise, setting.sigma, tau, name, *numbers)
                yield dict(zip(columns, values, strict=True)) | further

    def _profile(self, choice: Choice, axis: str) -> pd.DataFrame:
        settings = choice.settings(self.study)
        rows = [row for setting in settings for row in self.profile_rows(choice, setting, axis)]
        if not rows:
            raise StarsError(
                f"the rows of {', '.join(choice.variants)} were stored without a history, so they "
                "have no profile. Run the study again, with any such peer under `recompute`."
            )
        return pd.DataFrame(rows)

    def save(self, computed: list[dict[str, Any]]) -> None:
        """All that the run files do not hold."""
        header = {
            "study": self.study.description,
            "facts": self.facts._asdict(),
            "violations": [run["violation"] for run in computed],
        }
        write_archive(Outputs(self.study).summary, header, {})

    @classmethod
    def load(cls, folder: Path) -> Self:
        header = _header(folder / SUMMARY)
        if "study" not in header:
            return cls._from_rows(folder)
        study = Study.from_description(header["study"])
        runs = computed_runs(study, folder.parents[1] if len(folder.parts) > 2 else Path())
        computed = [
            run | {"violation": violation}
            for run, violation in zip(runs, header["violations"], strict=True)
        ]
        return cls(study, Returned.from_data(header["facts"]), computed)

    @classmethod
    def _from_rows(cls, folder: Path) -> Self:
        """A folder of results/reference, or of an earlier release, has its stored rows."""
        rows, provenance = folder / stored_rows.FILE_NAME, folder / "provenance.json"
        if not (rows.is_file() and provenance.is_file()):
            raise StarsError(
                f"there is no finished study in {folder}. Give a folder such as results/mine, "
                "after Snakemake has run it with this release."
            )
        try:
            study = Study.from_description(json.loads(provenance.read_bytes())["config"])
        except (ValueError, KeyError, TypeError) as error:
            raise StarsError(f"{provenance} is damaged ({error}). Run the study again.") from None
        return cls(study, stored_rows.load(rows), [])


def _header(summary: Path) -> dict[str, Any]:
    try:
        return read_archive(summary)[0] if summary.is_file() else {}
    except DAMAGED as error:
        raise StarsError(
            f"{summary} is damaged ({error}). Delete it and run the study again: no run is redone."
        ) from None


def load_study(path: str | PathLike[str]) -> Results:
    """A finished study, from its folder in results/ or from a file of `stars archive`.

    None of the study's own code is run.
    """
    source = Path(path).absolute()
    if not (source.is_file() and (source.suffix == ".zip" or zipfile.is_zipfile(source))):
        return Results.load(source.resolve())
    from stars.pipeline.archive import unpack

    with TemporaryDirectory() as scratch:
        manifest = unpack(source, Path(scratch))
        return Results.load(Path(scratch, manifest.root, manifest.study))
