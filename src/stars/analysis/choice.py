"""Choosing runs by their variants, problems and settings, in a study file or a notebook."""

from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field

from stars._errors import StarsError, choose
from stars._validation import Checked, Fraction, NonNegative, one_of, within
from stars.study.axes import OWN_BUDGET, budget_text, number_text
from stars.study.entries import NamedBudget, Several
from stars.study.settings import AXES, Setting, settings
from stars.study.specs import ProblemSpec
from stars.study.study import Study
from stars.study.transforms import transform_name

SAMPLED, INCUMBENT = "sampled", "incumbent"


class Choice(Checked):
    """Which runs to show. A key that is left out takes them all."""

    model_config = ConfigDict(coerce_numbers_to_str=True)
    variants: Several[str] = Field(default_factory=list)
    """The names of variants or peers, in the order in which they are to appear."""
    problems: Several[str] = Field(default_factory=list)
    """The labels of problems. One of several sizes is written as `"ROSENBR, n = 10"`."""
    noise: Several[str] = Field(default_factory=list)
    """Noise types, or the labels of your own noises."""
    distribution: Several[str] = Field(default_factory=list)
    """Distributions of the noise."""
    sigma: Several[NonNegative] = Field(default_factory=list)
    """Noise levels."""
    budget: Several[NamedBudget] = Field(default_factory=list)
    """Budgets as the study gives them, such as `100` or `48/8`. `own` stands for the problems'
    own budgets."""
    transform: Several[Annotated[str, BeforeValidator(transform_name)]] = Field(
        default_factory=list
    )
    """Transforms."""
    tau: Several[Fraction] = Field(default_factory=list)
    """Any tolerances, whether or not the study lists them. The default is the study's tolerance
    that is nearest to 0.01. A figure gets a panel for each, and a table takes only one."""
    progress: Annotated[str, one_of(SAMPLED, INCUMBENT)] = SAMPLED
    """The history behind a profile, a log-ratio or a convergence plot. `sampled` follows the
    best point sampled so far, and `incumbent` follows the point that the solver would have
    returned."""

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
            key: list(dict.fromkeys(spelt_name(key, name, names) for name in getattr(self, key)))
            for key, names in valid.items()
        }
        for sigma in self.sigma:
            spelt_name("sigma", number_text(sigma), [number_text(one.sigma) for one in everything])
        spelt["budget"] = [OWN_BUDGET if one == "own" else one for one in self.budget]
        for budget in spelt["budget"]:
            spelt_name(
                "budget", budget_text(budget), [budget_text(one.budget) for one in everything]
            )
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


def spelt_name(key: str, name: str, valid: Iterable[str]) -> str:
    names = list(dict.fromkeys(valid))
    return name if name in names else within(key, choose, "name", name, names)
