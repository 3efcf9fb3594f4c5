"""The config's `figures` and `tables`. A notebook's calls are checked by the same models."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from stars._errors import StarsError, choose
from stars._validation import Checked, Fraction, NonNegative, Number, Whole, one_of, within
from stars.study.axes import OWN_BUDGET, budget_text, number_text
from stars.study.entries import NamedBudget, as_list
from stars.study.run_groups import ProblemSpec
from stars.study.settings import AXES, Axis, Setting, axes_by_name, settings
from stars.study.study import Study
from stars.study.transforms import transform_name

FIGURE_KINDS = ("data_profile", "performance_profile", "convergence", "sensitivity")
# The files that a study writes by itself.
OWN_FIGURES = ["returned", "noise", "scaling", "theory"]
OWN_TABLES = ["table1", "variants", "results", "failures", "claims", "reference", "scaling"]
OWN_TABLES += ["alignment", "complexity", "scores", "scores_by_noise", "comparisons", "problems"]
OWN_TABLES += ["values", "verdicts", "verdict_counts", "standing"]
SAMPLED, INCUMBENT = "sampled", "incumbent"
MATHEMATICS = re.compile(r"(?<!\\)(\$.*?(?<!\\)\$)")

Item = TypeVar("Item")
Several = Annotated[list[Item], BeforeValidator(as_list)]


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
Scale = Annotated[str, one_of("linear", "log")]
Inches = Annotated[Number, Field(ge=1, le=50)]


class Choice(Checked):
    """Which runs to show. A key that is left out takes them all."""

    model_config = ConfigDict(coerce_numbers_to_str=True)
    variants: Several[str] = Field(default_factory=list)
    problems: Several[str] = Field(default_factory=list)
    noise: Several[str] = Field(default_factory=list)
    distribution: Several[str] = Field(default_factory=list)
    sigma: Several[NonNegative] = Field(default_factory=list)
    budget: Several[NamedBudget] = Field(default_factory=list)
    transform: Several[Annotated[str, BeforeValidator(transform_name)]] = Field(
        default_factory=list
    )
    tau: Several[Fraction] = Field(default_factory=list)
    progress: Annotated[str, one_of(SAMPLED, INCUMBENT)] = SAMPLED

    @classmethod
    def of(cls, study: Study, given: Any) -> Self:
        """With each name checked against the study, and spelt as it is there."""
        found = cls.parse(given)
        found = found.model_copy(update=found._spelt(study))
        if not found.settings(study):
            raise StarsError("no run has all of these values. Leave some out.")
        found._check(study)
        return found

    def _spelt(self, study: Study) -> dict[str, Any]:
        everything = settings(study)
        problems = [*study.problem_names, *(problem.label for problem in study.problems)]
        valid: dict[str, Iterable[str]] = {
            "variants": study.variant_names,
            "problems": problems,
            "noise": [one.noise for one in everything],
            "distribution": [name for one in everything for name in one.distributions],
            "transform": study.transforms,
        }
        spelt: dict[str, Any] = {
            key: list(dict.fromkeys(_chosen(key, name, names) for name in getattr(self, key)))
            for key, names in valid.items()
        }
        for sigma in self.sigma:
            _chosen("sigma", number_text(sigma), [number_text(one.sigma) for one in everything])
        spelt["budget"] = [OWN_BUDGET if one == "own" else one for one in self.budget]
        for budget in spelt["budget"]:
            _chosen("budget", budget_text(budget), [budget_text(one.budget) for one in everything])
        spelt["variants"] = spelt["variants"] or study.variant_names
        return spelt | {"tau": list(dict.fromkeys(self.tau)) or [study.main_tolerance]}

    @property
    def tolerance(self) -> float:
        [tau] = self.tau
        return tau

    def for_each_tolerance(self) -> list[Self]:
        return [self.model_copy(update={"tau": [tau]}) for tau in self.tau]

    def _check(self, study: Study) -> None:
        """Raise if the keys do not fit together."""

    def chosen_problems(self, study: Study) -> list[ProblemSpec]:
        return [
            problem
            for problem, name in zip(study.problems, study.problem_names, strict=True)
            if not self.problems or {name, problem.label} & set(self.problems)
        ]

    def settings(self, study: Study, problems: Iterable[ProblemSpec] = ()) -> list[Setting]:
        wanted = {axis: getattr(self, axis) for axis in AXES}
        return settings(study, list(problems) or self.chosen_problems(study), **wanted)


class _Exhibit(Choice):
    name: str = "unnamed"
    labels: dict[str, Label] = Field(default_factory=dict)

    def _spelt(self, study: Study) -> dict[str, Any]:
        names = [*study.variant_names, *study.problem_names, *study.transforms]
        names += [one.series(option) for one in study.all_variants for option in one.swept]
        names += [*axes_by_name(study), *study.noise, *study.distributions]
        labels = {_chosen("labels", key, names): text for key, text in self.labels.items()}
        return super()._spelt(study) | {"labels": labels}


class FigureEntry(_Exhibit):
    kind: Annotated[str, one_of(*FIGURE_KINDS)]
    option: str | None = None
    value: Annotated[str, one_of("digits", "solved")] = "digits"
    width: Inches = 7.0
    height: Inches | None = None
    x_scale: Scale | None = None
    y_scale: Scale | None = None
    bands: bool = True
    title: Label | None = None
    x_label: Label | None = None
    y_label: Label | None = None

    def _spelt(self, study: Study) -> dict[str, Any]:
        spelt = super()._spelt(study)
        options = [
            name
            for name, (axis, *_) in axes_by_name(study).items()
            if axis.owner != "study" or axis.name in ("sigma", "budget")
        ]
        if self.kind == "sensitivity" and self.option is None:
            raise StarsError(
                f"option: is required for a sensitivity. Choices: {', '.join(options)}."
            )
        if self.kind != "sensitivity" and self.option is not None:
            raise StarsError("option: goes with kind: sensitivity only.")
        option = self.option and _chosen("option", self.option, options)
        owner, name = within("option", axis_of, study, option) if option else ("", "")
        sweeping = [v.name for v in study.all_variants if owner == "variant" and name in v.swept]
        if sweeping and not self.variants:
            spelt["variants"] = sweeping
        elif sweeping and not set(sweeping) & set(spelt["variants"]):
            raise StarsError(f"variants: none of these sweeps {option}.")
        return spelt | {"option": option}

    def _check(self, study: Study) -> None:
        if self.kind == "sensitivity" and self.progress != SAMPLED:
            raise StarsError("progress: a sensitivity shows the returned points. Leave it out.")
        if self.kind == "sensitivity" and self.value == "digits":
            _need_minimum(self.chosen_problems(study))


class TableEntry(_Exhibit):
    kind: Annotated[str, one_of("scores", "comparison")] = "scores"
    rows: str | None = None
    columns: str | None = None
    value: Annotated[str, one_of("digits", "solved", "value")] = "digits"
    against: str | None = None
    decimals: Annotated[Whole, Field(ge=0, le=12)] | None = None

    def _spelt(self, study: Study) -> dict[str, Any]:
        spelt = super()._spelt(study)
        if self.kind == "comparison":
            against = _chosen("against", self.against or spelt["variants"][0], study.variant_names)
            rows = self.rows and _chosen("rows", self.rows, ["variant", "setting"])
            return spelt | {"against": against, "rows": rows or "variant"}
        axes = axes_by_name(study)
        rows = _chosen("rows", self.rows or "problem", axes)
        columns = self.columns or ("transform" if rows == "variant" else "variant")
        chosen = {"rows": rows, "columns": _chosen("columns", columns, axes)}
        for key, name in chosen.items():
            within(key, axis_of, study, name)
        return spelt | chosen

    def _check(self, study: Study) -> None:
        if len(self.tau) > 1:
            raise StarsError("tau: a table takes one value. Add a table for each other one.")
        if self.progress != SAMPLED:
            raise StarsError("progress: a table shows the returned points. Leave it out.")
        if self.kind == "comparison":
            if self.columns or self.value != "digits":
                raise StarsError("a comparison takes neither columns nor value.")
            if not set(self.variants) - {self.against}:
                raise StarsError(f"variants: a comparison needs one besides {self.against}.")
        elif self.against:
            raise StarsError("against: goes with kind: comparison only.")
        elif self.rows == self.columns:
            raise StarsError(f"rows and columns are both {self.rows}.")
        elif self.value == "value" and "problem" not in (self.rows, self.columns):
            raise StarsError(
                "value: the values of different problems have no mean. Use rows: problem."
            )
        elif self.value == "digits":
            _need_minimum(self.chosen_problems(study))


def axis_of(study: Study, name: str) -> Axis:
    """Of several axes with one name, those of the study count only if they have several values."""
    axes = axes_by_name(study)[name]
    if name in ("problem", "variant"):
        return Axis("study", name)
    if name in AXES and len({one.columns[name] for one in settings(study)}) == 1:
        axes = [axis for axis in axes if axis.owner != "study"] or axes
    if len(axes) > 1:
        choices = " or ".join("_".join(axis) for axis in axes)
        raise StarsError(f"{name} is ambiguous in this study. Write {choices}.")
    return axes[0]


def _need_minimum(problems: list[ProblemSpec]) -> None:
    if not any(problem.has_minimum for problem in problems):
        raise StarsError(
            "value: digits need a known minimum, and none of these problems has one. "
            "Give Problem(minimum=…) or best_known, or use value: solved."
        )


def _chosen(key: str, name: str, valid: Iterable[str]) -> str:
    names = list(dict.fromkeys(valid))
    return name if name in names else within(key, choose, "name", name, names)


def resolve_exhibits(study: Study, key: str, entries: list[Any]) -> list[dict[str, Any]]:
    """The entries of `figures` or `tables`, as the user wrote them, once they are checked."""
    model, own = (FigureEntry, OWN_FIGURES) if key == "figures" else (TableEntry, OWN_TABLES)
    taken, checked = set(own), []
    for index, entry in enumerate(entries):
        place = f"{key}[{index}]"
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
