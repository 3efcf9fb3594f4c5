"""What the entries of `figures` and `tables` have in common."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, Field

from stars._errors import StarsError
from stars._validation import within
from stars.analysis.choice import Choice, spelt_name
from stars.report.latex import MATHEMATICS
from stars.report.outputs import all_outputs
from stars.study.axes import abridged
from stars.study.settings import axes_by_name
from stars.study.study import Study

if TYPE_CHECKING:
    import pandas as pd

# The values that both a table and a sensitivity can show.
SCORES = ("digits", "solved", "gap_closed", "solver_seconds")


def _typesets(label: str) -> str:
    if len(re.findall(r"(?<!\\)\$", label)) % 2:
        raise ValueError(rf"{label!r} has an unmatched $. Write \$ for the sign itself.")
    if MATHEMATICS.search(label):
        from matplotlib.mathtext import MathTextParser

        try:
            MathTextParser("path").parse(label)
        except ValueError as error:
            cause = str(error).strip().splitlines()[-1]
            raise ValueError(f"cannot typeset {label!r}: {cause}") from None
    return label


Label = Annotated[str, AfterValidator(_typesets)]


class OutputSpec(Choice):
    name: str = "unnamed"
    """The name of its files, without a suffix. Every entry needs one."""
    labels: dict[str, Label] = Field(default_factory=dict)
    r"""Texts to show in place of the names of variants, lines or the swept option. A table also
    takes them for problems and for the values of an axis. A label may hold mathematics between
    dollar signs, and `\$` is the sign itself. Inside `{…}`, put a label in quotes if it has a comma
    or a brace."""

    def _spelt(self, study: Study) -> dict[str, Any]:
        names = [*study.variant_names, *study.problem_names, *study.transforms]
        names += [one.series(option) for one in study.all_variants for option in one.swept]
        names += [*axes_by_name(study), *study.noise, *study.distributions]
        labels = {spelt_name("labels", key, names): text for key, text in self.labels.items()}
        return super()._spelt(study) | {"labels": labels}


class ScoreSpec(OutputSpec):
    """A table or figure that shows one number of each run: its `value`."""

    value: str = "digits"

    def _spelt(self, study: Study) -> dict[str, Any]:
        spelt = super()._spelt(study)
        problems = self.model_copy(update=spelt).chosen_problems(study)
        if self.shows_digits and not any(problem.has_minimum for problem in problems):
            if "value" in self.model_fields_set:
                raise StarsError(
                    "value: digits need a known minimum, and none of these problems has one. "
                    "Give Problem(minimum=…) or best_known, or use value: solved or gap_closed."
                )
            spelt["value"] = "gap_closed"
        return spelt

    @property
    def shows_digits(self) -> bool:
        return self.value == "digits"

    def scores(self, runs: "pd.DataFrame") -> "pd.Series":
        if self.value == "solved":
            return 100.0 * (runs.left <= self.tolerance)
        return runs["sign"] * runs.value + 0.0 if self.value == "value" else runs[self.value]

    def value_note(self, runs: "pd.DataFrame") -> str:
        """What a reader must know of `value` on these runs."""
        if self.value == "solver_seconds":
            stored = abridged(list(dict.fromkeys(runs.variant[runs.stored])))
            machines = runs.machine[~runs.stored].nunique()
            together = abridged(list(dict.fromkeys(runs.variant[runs.may_run_together])))
            notes = {
                f"The stored results of {stored} have no time.": stored,
                f"The times come from {machines} machines.": machines > 1,
                f"Where they can, the runs of {together} advance together and divide their time, "
                "which makes each cheaper than a run on its own.": together,
            }
            return " ".join(note for note, applies in notes.items() if applies)
        from stars.analysis.selection import penalised_start_note

        start = "" if self.value == "value" else penalised_start_note(runs)
        unknown = runs.p[runs.digits.isna()].nunique()
        if self.value not in ("solved", "gap_closed") or not unknown:
            return start
        return (
            f"For {unknown} of the {runs.p.nunique()} problems no minimum is known, and f* is the "
            f"best value that any run of this study reached. {start}"
        ).strip()


def checked_specs(
    study: Study, key: str, entries: list[Any], model_of: Callable[[Any], type[OutputSpec]]
) -> list[dict[str, Any]]:
    """The entries of `figures` or `tables`, as the user wrote them, once they are checked."""
    own = all_outputs(replace(study, figures=[], tables=[]))
    taken, checked = {one.name for one in own if one.stem == f"{key}/{one.name}"}, []
    for index, entry in enumerate(entries):
        place = f"{key}[{index}]"
        model = within(place, model_of, entry)
        written = within(place, model.parse, entry)
        name = written.name
        if "name" not in written.model_fields_set or not re.fullmatch(r"\w[\w .+-]{0,79}", name):
            raise StarsError(
                f"{place}: name: expected a name for its files, of letters, digits and ._+-."
            )
        if name.lower() in taken or "_profiles_tau" in name:
            raise StarsError(f"{place}: name: {name!r} is taken. Choose another.")
        taken.add(name.lower())
        checked.append(
            {field: getattr(written, field) for field in sorted(written.model_fields_set)}
        )
        within(f"{place} ({name})", model.of, study, checked[-1])
    return checked
