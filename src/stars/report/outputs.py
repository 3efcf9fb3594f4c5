"""The files of a study. The rules and the jobs both take their names from here."""

from pathlib import Path

from stars.study.axes import Budget, budget_rank, budget_text, slug
from stars.study.run_groups import RESULTS
from stars.study.settings import Setting, pages, series_over, settings
from stars.study.stored_results import FILE_NAME
from stars.study.study import Study

TABLE_FORMATS = (".csv", ".md", ".tex")
FIGURE_FORMATS = (".pdf", ".png")
SUMMARY = Path(".work/summary.npz")
# The record of a study's last config, in .work/.
ENTRIES = "study-*.json"


def files(stems: list[Path], formats: tuple[str, ...]) -> list[Path]:
    return [Path(f"{stem}{suffix}") for stem in stems for suffix in formats]


class Outputs:
    """Tables and figures are named by their stems, without a format's suffix."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.folder = folder = study.folder
        self.work = folder / ".work"
        self.summary = folder / SUMMARY
        self.runs = folder / "runs.csv"
        self.profiles = folder / "profiles.csv"
        self.returned = folder / FILE_NAME
        self.provenance = folder / "provenance.json"
        self.report = folder / "report.html"
        self.figure1 = folder / "figure1"
        self.incumbent_figure = self.figure(f"incumbent_profiles_tau{study.main_tolerance}")
        reference = RESULTS / "reference" / folder.name / "profiles.csv"
        self.reference = [reference] if reference.is_file() else []
        self.has_claims = study.name.lower() == "paper" and study.is_plain_grid
        # The paper judges a run by its best sampled point. All other studies lead with the answer.
        self.has_returned = not self.has_claims
        self.pages = pages(study)
        sizes: dict[str, set[object]] = {}
        for problem in study.problems:
            sizes.setdefault(problem.family, set()).add(problem.n or problem.identity)
        self.scaled_families = [family for family in sizes if len(sizes[family]) > 1]

    @property
    def sigma_series(self) -> list[list[Setting]]:
        """The settings at the largest budget that differ in σ alone, wherever there are several."""
        largest = max((budget for _, budget in self.pages), key=budget_rank)
        series = series_over("sigma", settings(self.study, budget=[largest]))
        return [one for one in series if len(one) > 1]

    def table(self, name: str) -> Path:
        return self.folder / "tables" / name

    def figure(self, name: str) -> Path:
        return self.folder / "figures" / name

    def profile_figure(self, kind: str, tau: float, sigma: float, budget: Budget) -> Path:
        several = len({budget for _, budget in self.pages}) > 1
        suffix = f"_budget{budget_text(budget).replace('/', 'by')}" if several else ""
        return self.figure(f"{kind}_profiles_tau{tau}_sigma{sigma}{suffix}")

    def convergence_figure(self, index: int) -> Path:
        return self.figure("problems") / f"{index + 1:02}_{slug(self.study.problems[index].label)}"

    @property
    def returned_tables(self) -> list[str]:
        study = self.study
        simulators = [problem.simulator for problem in study.problems]
        peers = any(variant.peer for variant in study.all_variants)
        wanted = {
            "scores": True,
            "scores_by_noise": len(study.transforms) > 1
            or (len(study.noise_settings) > 1 and not all(simulators)),
            "comparisons": len(study.all_variants) > 1,
            "values": any(simulators),
            "verdict_counts": any(simulators) and peers,
            "verdicts": any(simulators) and peers,
            "standing": any(simulators) and peers,
            "problems": True,
        }
        return [name for name in wanted if wanted[name] and self.has_returned]

    @property
    def table_files(self) -> list[Path]:
        wanted = dict.fromkeys(["results", "failures", "variants"], True)
        wanted |= {"claims": self.has_claims}
        wanted |= {"reference": bool(self.reference), "scaling": bool(self.scaled_families)}
        names = [name for name in wanted if wanted[name]] + self.returned_tables
        names += [entry["name"] for entry in self.study.tables]
        stored = [self.returned] if self.has_returned else []
        return files([self.table(name) for name in names], TABLE_FORMATS) + stored

    @property
    def problem_table_files(self) -> list[Path]:
        functions = not all(problem.simulator for problem in self.study.problems)
        return files([self.table("table1")] * functions, TABLE_FORMATS)

    @property
    def figure_files(self) -> list[Path]:
        stems = [self.figure("returned"), self.incumbent_figure] if self.has_returned else []
        stems += [self.figure1] + [
            self.profile_figure(kind, tau, *page)
            for kind in ("data", "performance")
            for tau in self.study.tolerances
            for page in self.pages
        ]
        stems += [self.figure("noise")] if self.sigma_series else []
        stems += [self.figure("scaling")] if self.scaled_families else []
        stems += [self.figure(entry["name"]) for entry in self.study.figures]
        return files(stems, FIGURE_FORMATS)

    @property
    def convergence_files(self) -> list[Path]:
        count = len(self.study.problems)
        return files([self.convergence_figure(index) for index in range(count)], FIGURE_FORMATS)

    @property
    def theory_files(self) -> list[Path]:
        tables = files([self.table("alignment"), self.table("complexity")], TABLE_FORMATS)
        return tables + files([self.figure("theory")], FIGURE_FORMATS)

    @property
    def all_files(self) -> list[Path]:
        """Everything but the report, which is made from these."""
        return [
            self.runs,
            self.profiles,
            self.provenance,
            *self.table_files,
            *self.problem_table_files,
            *self.figure_files,
            *self.convergence_files,
            *(self.theory_files if self.study.theory else []),
        ]
