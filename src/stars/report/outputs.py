"""The one list of a study's tables and figures. The rules, the jobs and the report all read it.

Snakemake imports this module each time that it starts. So the functions that build the outputs are
given by name, and pandas and Matplotlib are loaded only by the jobs that need them.
"""

import pkgutil
from pathlib import Path
from typing import Any, NamedTuple

from stars.study.axes import Budget, budget_text, slug
from stars.study.settings import main_settings, pages, settings, sigma_series
from stars.study.specs import RESULTS
from stars.study.stored_results import STORED_FILE
from stars.study.study import SUMMARY, Study

TABLE_FORMATS = ("csv", "md", "tex")
FIGURE_FORMATS = ("pdf", "png")
# The keys of a config that only say what to make of the runs.
OUTPUT_KEYS = ("tolerances", "figures", "tables", "default_figures")


class StudyOutput(NamedTuple):
    """A table or a figure, which is written in each of its formats."""

    # Its path within the study's folder, without a suffix.
    stem: str
    # The function of this package that builds it, and its arguments after the study's results.
    builder: str
    arguments: tuple[Any, ...] = ()
    applies: bool = True
    # With a title, it gets a place among the report's tables or its leading figures.
    title: str = ""
    # The rule that writes it, unless that is `tables` or `figures` as its folder says.
    own_rule: str = ""
    dpi: int = 200
    # Whether it stays the same when only the keys of `OUTPUT_KEYS` change.
    is_lasting: bool = False

    @property
    def name(self) -> str:
        return self.stem.rpartition("/")[2]

    @property
    def is_table(self) -> bool:
        return self.stem.startswith("tables/")

    @property
    def rule(self) -> str:
        return self.own_rule or ("tables" if self.is_table else "figures")

    @property
    def file_names(self) -> list[str]:
        formats = TABLE_FORMATS if self.is_table else FIGURE_FORMATS
        return [f"{self.stem}.{suffix}" for suffix in formats]

    def build(self, source: Any) -> Any:
        return pkgutil.resolve_name(f"stars.report.{self.builder}")(source, *self.arguments)


def all_outputs(study: Study) -> list[StudyOutput]:
    """With those that do not apply to this study, in the order in which the report shows them."""
    returned, theory, usual = study.scores_returned, study.theory, study.default_figures
    simulators = [problem.simulator for problem in study.problems]
    against_peers = returned and any(simulators) and any(one.peer for one in study.all_variants)
    several_noises = len(study.noise_settings) > 1 and not all(simulators)
    tau, main = study.main_tolerance, main_settings(settings(study))

    def table(name: str, applies: bool = True, title: str = "", **keys: Any) -> StudyOutput:
        return StudyOutput(f"tables/{name}", f"tables:{name}_table", (), applies, title, **keys)

    def profiles(stem: str, applies: bool, *arguments: Any) -> StudyOutput:
        return StudyOutput(stem, "figures:profile_figure", arguments, applies, is_lasting=True)

    def of_rule(rule: str) -> dict[str, Any]:
        return {"own_rule": rule, "is_lasting": True}

    def figure(name: str, applies: bool, title: str = "", **keys: Any) -> StudyOutput:
        return StudyOutput(f"figures/{name}", f"figures:{name}_figure", (), applies, title, **keys)

    return [
        table("variants"),
        table("results"),
        table("failures"),
        table("problems", returned),
        table("claims", study.has_claims, "The paper's claims"),
        table(
            "comparisons",
            returned and len(study.all_variants) > 1,
            "Paired tests. Intervals are over the functions, and p has Holm's correction",
        ),
        table(
            "verdict_counts",
            against_peers,
            "Means against the best peer's, by standard errors over the seeds",
        ),
        table("verdicts", against_peers, "The same for each setting"),
        table("standing", against_peers, "Settings in which each variant stands up to the peers"),
        table("values", returned and any(simulators), "Returned values"),
        table("scores", returned, "Scores of the returned points. Errors are over the seeds"),
        table(
            "scores_by_noise",
            returned and (len(study.transforms) > 1 or several_noises),
            "The same for each noise",
        ),
        table("scaling", bool(study.scaled_families), "Cost against n (medians)"),
        table("alignment", theory, "Chance that a sketch is well aligned", **of_rule("theory")),
        table("complexity", theory, "Iterations until the gradient is small", **of_rule("theory")),
        table("table1", not all(simulators), "The problems", **of_rule("problem_table")),
        table("reference", reference_profiles(study).is_file(), "Against the committed profiles"),
        *(StudyOutput(f"tables/{k['name']}", "tables:requested_table", (k,)) for k in study.tables),
        figure("returned", usual and returned, dpi=150),
        figure("theory", theory, "The paper's theorems, measured.", **of_rule("theory")),
        figure("scaling", usual and bool(study.scaled_families), "Cost against the size n."),
        figure("noise", usual and bool(sigma_series(study)), "The fraction solved against σ."),
        profiles("figure1", usual, "data", tau, main, False),
        profiles(incumbent_stem(study), usual and returned, "data", tau, main, True, "incumbent"),
        *(
            profiles(profile_stem(study, kind, each, *page), usual, kind, each, shown)
            for kind in ("data", "performance")
            for each in study.tolerances
            for page, shown in pages(study).items()
        ),
        *(
            StudyOutput(f"figures/{keys['name']}", "figure_kinds:chosen_figure", (keys,), dpi=300)
            for keys in study.figures
        ),
        *(
            StudyOutput(
                problem_stem(study, p),
                "figures:problem_figure",
                (p,),
                usual,
                **of_rule("convergence"),
                dpi=130,
            )
            for p in range(len(study.problems))
        ),
    ]


def incumbent_stem(study: Study) -> str:
    return f"figures/incumbent_profiles_tau{study.main_tolerance}"


def profile_stem(study: Study, kind: str, tau: float, sigma: float, budget: Budget) -> str:
    several = len(study.all_budgets) > 1
    suffix = f"_budget{budget_text(budget).replace('/', 'by')}" if several else ""
    return f"figures/{kind}_profiles_tau{tau}_sigma{sigma}{suffix}"


def problem_stem(study: Study, p: int) -> str:
    return f"figures/problems/{p + 1:02}_{slug(study.problems[p].label)}"


def reference_profiles(study: Study) -> Path:
    return RESULTS / "reference" / study.folder.name / "profiles.csv"


class StudyFiles:
    """The paths of a study's files. The Snakefiles of earlier releases use these attributes."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.folder = folder = study.folder
        self.work = folder / ".work"
        self.summary = folder / SUMMARY
        self.runs = folder / "runs.csv"
        self.profiles = folder / "profiles.csv"
        self.provenance = folder / "provenance.json"
        self.report = folder / "report.html"
        self.stored = [folder / STORED_FILE] if study.scores_returned else []
        self.reference = [path for path in [reference_profiles(study)] if path.is_file()]
        everything = all_outputs(study)
        self.outputs = [output for output in everything if output.applies]
        self.table_files = self._paths(self.of_rule("tables")) + self.stored
        self.problem_table_files = self._paths(self.of_rule("problem_table"))
        self.figure_files = self._paths(self.of_rule("figures"))
        self.convergence_files = self._paths(self.of_rule("convergence"))
        # The rule has these outputs whether or not the study asks for them.
        self.theory_files = self._paths([one for one in everything if one.rule == "theory"])

    def of_rule(self, rule: str) -> list[StudyOutput]:
        return [output for output in self.outputs if output.rule == rule]

    @property
    def all_files(self) -> list[Path]:
        """Everything but the report, which is made from these."""
        return [self.runs, self.profiles, self.provenance, *self.stored, *self._paths(self.outputs)]

    def _paths(self, outputs: list[StudyOutput]) -> list[Path]:
        return [self.folder / name for output in outputs for name in output.file_names]
