"""The files of a study. The rules and the jobs both take their names from here."""

from collections import Counter
from pathlib import Path
from typing import Any

from stars.experiment.stored_rows import FILE_NAME
from stars.experiment.study import RESULTS, Study, slug

TABLE_FORMATS = (".csv", ".md", ".tex")
FIGURE_FORMATS = (".pdf", ".png")


def files(stems: list[Path], formats: tuple[str, ...]) -> list[Path]:
    return [Path(f"{stem}{suffix}") for stem in stems for suffix in formats]


class Outputs:
    """Tables and figures are named by their stems, without a format's suffix."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.folder = folder = study.folder
        self.work = folder / ".work"
        self.summary = self.work / "summary.npz"
        self.runs = folder / "runs.csv"
        # To a rule, an empty list is no file.
        self.profiles: Any = folder / "profiles.csv" if study.has_profiles else []
        self.returned = folder / FILE_NAME
        self.provenance = folder / "provenance.json"
        self.report = folder / "report.html"
        self.figure1 = folder / "figure1"
        reference = RESULTS / "reference" / folder.name / "profiles.csv"
        self.reference = [reference] if study.has_profiles and reference.is_file() else []
        self.has_claims = study.has_profiles and study.name.lower() == "paper"
        # The paper judges a run by its best sampled point. All other studies lead with the answer.
        self.has_returned = not self.has_claims
        sizes = Counter(problem.family for problem in study.problems if study.has_profiles)
        self.scaled_families = [family for family, count in sizes.items() if count > 1]

    def table(self, name: str) -> Path:
        return self.folder / "tables" / name

    def figure(self, name: str) -> Path:
        return self.folder / "figures" / name

    def profile_figure(self, kind: str, tau: float, sigma: float) -> Path:
        return self.figure(f"{kind}_profiles_tau{tau}_sigma{sigma}")

    def convergence_figure(self, index: int) -> Path:
        return self.figure("problems") / f"{index + 1:02}_{slug(self.study.problems[index].label)}"

    @property
    def returned_tables(self) -> list[str]:
        study = self.study
        simulators = [problem.simulator for problem in study.problems]
        peers = any(variant.peer for variant in [*study.variants, *study.stored_peers])
        wanted = {
            "scores": True,
            "scores_by_noise": len(study.noise_settings) > 1 and not all(simulators),
            "values": any(simulators),
            "verdict_counts": any(simulators) and peers,
            "verdicts": any(simulators) and peers,
            "standing": any(simulators) and peers,
            "problems": True,
            "failures": not study.has_profiles,
        }
        return [name for name in wanted if wanted[name] and self.has_returned]

    @property
    def table_files(self) -> list[Path]:
        wanted = dict.fromkeys(["results", "failures"], self.study.has_profiles)
        wanted |= {"variants": True, "claims": self.has_claims}
        wanted |= {"reference": bool(self.reference), "scaling": bool(self.scaled_families)}
        names = [name for name in wanted if wanted[name]] + self.returned_tables
        stored = [self.returned] if self.has_returned else []
        return files([self.table(name) for name in names], TABLE_FORMATS) + stored

    @property
    def problem_table_files(self) -> list[Path]:
        return files([self.table("table1")] if self.study.has_profiles else [], TABLE_FORMATS)

    @property
    def figure_files(self) -> list[Path]:
        stems = [self.figure("returned")] if self.has_returned else []
        if self.study.has_profiles:
            stems += [self.figure1] + [
                self.profile_figure(kind, tau, sigma)
                for kind in ("data", "performance")
                for tau in self.study.tolerances
                for sigma in self.study.sigma
            ]
            stems += [self.figure("noise")] if len(self.study.sigma) > 1 else []
            stems += [self.figure("scaling")] if self.scaled_families else []
        return files(stems, FIGURE_FORMATS)

    @property
    def convergence_files(self) -> list[Path]:
        count = len(self.study.problems) if self.study.has_profiles else 0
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
            *([self.profiles] if self.study.has_profiles else []),
            self.provenance,
            *self.table_files,
            *self.problem_table_files,
            *self.figure_files,
            *self.convergence_files,
            *(self.theory_files if self.study.theory else []),
        ]
