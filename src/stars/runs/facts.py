"""The facts that score a study's runs: each problem's f(x0) and f*, and its check values.

Check values are a few numbers that tell whether a problem, a noise or a transform still behaves
as it did for some stored results. Unlike a digest of the code, they survive a refactoring.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, cast

import numpy as np

from stars._errors import StarsError
from stars.harness.declared import has_penalised_start
from stars.harness.noise import Instance, NoiseStreams
from stars.harness.samples import PointScore, score_point
from stars.problems import Problem
from stars.problems.structured import Structured
from stars.runs.files import check_same_problem, read_runs
from stars.study.axes import NoiseSetting
from stars.study.best_known import BestKnown, read_best_known
from stars.study.digests import check_unchanged
from stars.study.run_groups import RunGroup
from stars.study.specs import RUNS, ProblemSpec
from stars.study.stored_results import StoredResults, mismatch_error, scoring_of, stored_for_study
from stars.study.study import Study
from stars.study.transforms import PERTURBED, problem_for
from stars.study.variant_kinds import PEERS

FROM_THE_RUNS = "the best of this study's runs"
BestValues = dict[tuple[str, int], BestKnown]

TOLERANCE = 1e-7
NOISE_SAMPLES = 200


def computed_runs(
    groups: Iterable[RunGroup], runs_folder: Path = RUNS, compact: bool = True
) -> Iterator[dict[str, Any]]:
    for group in groups:
        file = read_runs(runs_folder / group.path.relative_to(RUNS), compact)
        place: dict[str, Any] = {"problem": group.problem.identity, "variant": group.variant.name}
        place |= {"noise": group.noise, "file": group.path.as_posix(), "versions": file.versions}
        for run, origin in zip(file.rows, file.origins, strict=True):
            yield run | place | {"machine": origin}


def gather(study: Study, runs: list[dict[str, Any]]) -> StoredResults:
    """The facts that score the runs, with the peers' stored results. Each run gets its `violation`.

    Raises if a problem, a noise or a transform no longer behaves as it did for some of the rows.
    """
    specs = {spec.identity: spec for spec in study.problems}
    known = _best_known(study)
    problems, constrained = {}, {}
    for identity, spec in specs.items():
        problem = spec.load()
        if isinstance(problem, Structured) and problem.offered_as == "constrained":
            constrained[identity] = problem
        problems[identity] = scoring_facts(spec, problem, known)
        check_unchanged(spec.sources)

    noises = {str(setting): noise_check_values(study, setting) for setting in study.noise_settings}
    noises |= {f"transform {name}": transform_check_values(name) for name in study.transforms}
    files = stored_for_study(study)
    for key, of_file in files.items():
        _check_fit(study, key, of_file, problems, noises)
    stored = _joined(files.values())

    for run in runs:
        if not run["transform"].startswith(PERTURBED):
            check_same_problem(specs[run["problem"]], problems[run["problem"]]["f0"], run["f0"])
        run["violation"] = _violation(run, constrained.get(run["problem"]))

    versions = _package_versions()
    variants = {one.name: {"entry": one.entry, "versions": versions} for one in study.variants}
    variants |= {peer.name: stored.variants[peer.name] for peer in study.stored_peers}
    return StoredResults(problems, noises, variants, stored.answers)


def _check_fit(
    study: Study,
    key: str,
    stored: StoredResults,
    problems: dict[str, dict[str, Any]],
    noises: dict[str, list[float]],
) -> None:
    """Raise if a problem or a noise behaves otherwise than it did for these stored results."""
    present = {one.problem for one in stored.answers} & stored.problems.keys()
    for identity in filter(present.__contains__, problems):
        facts = problems[identity]
        if not check_values_agree(stored.problems[identity]["probes"], facts["probes"]):
            raise mismatch_error(study, key, f"the problem {facts['label']} has changed")
    used = {
        text for one in stored.answers for text in (str(one.noise), f"transform {one.transform}")
    }
    for name in noises.keys() & stored.noises.keys() & used:
        if not check_values_agree(stored.noises[name], noises[name]):
            raise mismatch_error(study, key, f"the {name} has changed")


def _joined(files: Iterable[StoredResults]) -> StoredResults:
    joined = StoredResults({}, {}, {}, [])
    for stored in files:
        joined.problems.update(stored.problems)
        joined.variants.update(stored.variants)
        joined.answers.extend(stored.answers)
    return joined


def gather_so_far(study: Study, runs: list[dict[str, Any]]) -> StoredResults:
    """As `gather`, for a study that is still running: from its runs, with no code of the user's."""
    stored, known = _joined(stored_for_study(study).values()), _best_known(study)
    specs = {spec.identity: spec for spec in study.problems}
    at_x0 = [run for run in runs if not run["transform"].startswith(PERTURBED)]
    first = {run["problem"]: run for run in [*runs, *at_x0]}
    for run in at_x0:
        check_same_problem(specs[run["problem"]], first[run["problem"]]["f0"], run["f0"])
    problems, constrained = dict(stored.problems), {}
    for spec in study.problems:
        if spec.identity not in first:
            continue
        run, optimum = first[spec.identity], spec.minimum
        if spec.has_minimum and spec.loads_anywhere:
            problem = spec.load()
            optimum = problem.optimum
            if isinstance(problem, Structured) and problem.offered_as == "constrained":
                constrained[spec.identity] = problem
        problems[spec.identity] = _facts(spec, run["n"], optimum, PointScore(run["f0"]), known)
    for run in runs:
        run["violation"] = _violation(run, constrained.get(run["problem"]))
    return stored._replace(problems=problems)


def scoring_facts(spec: ProblemSpec, problem: Problem, known: BestValues) -> dict[str, Any]:
    """What scoring needs of a problem, in the minimised sign."""
    start = score_point(problem, problem.x0, spec.post_replications or 0)
    row = _best_row(spec, problem.n, known)
    sign, offset = -1 if problem.maximize else 1, spec.offset
    if (
        problem.optimum is None
        and row
        and not check_values_agree([sign * (row.f0 + offset)], [start.value])
    ):
        raise StarsError(
            f"best_known: {spec.label} had f(x0) = {row.f0 + offset:.12g} and now has "
            f"{sign * start.value:.12g}, so it is another problem, or has other "
            "post_replications. Renew or remove its row, or set best_known: null."
        )
    facts = _facts(spec, problem.n, problem.optimum, start, known)
    if has_penalised_start(problem):
        facts["penalised_start"] = True
    return facts | {"probes": problem_check_values(problem)}


def _facts(
    spec: ProblemSpec, n: int, optimum: float | None, start: PointScore, known: BestValues
) -> dict[str, Any]:
    sign, f_star, source = -1 if spec.maximize else 1, start.value, FROM_THE_RUNS
    if optimum is not None:
        f_star, source = sign * optimum, spec.minimum_source
    elif row := _best_row(spec, n, known):
        f_star, source = sign * (row.value + spec.offset), row.source
    return {
        "label": spec.label,
        "n": n,
        "maximize": spec.maximize,
        **scoring_of(spec),
        "f0": start.value,
        "f0_stderr": start.stderr,
        "f_star": f_star,
        "source": source,
    }


def _best_known(study: Study) -> BestValues:
    return read_best_known(Path(study.files["best_known"])) if "best_known" in study.files else {}


def _best_row(spec: ProblemSpec, n: int, known: BestValues) -> BestKnown | None:
    return known.get((spec.label, n)) or known.get((spec.family, n))


def _violation(run: dict[str, Any], constrained: Structured | None) -> float | None:
    if constrained is None:
        return None
    problem, x = constrained, run["x"]
    if run["failure"]:
        problem = cast(
            Structured, problem_for(problem, run["problem"], run["transform"], run["seed"])
        )
        x = problem.x0
    return problem.violation_at(x)


def _package_versions() -> dict[str, str]:
    versions = {}
    for package in sorted({"stars-dfo", "scipy", *(peer.package for peer in PEERS.values())}):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def problem_check_values(problem: Problem) -> list[float]:
    """Sums over x0 and the bounds, and values at x0 and at two points near it."""
    x0, j = problem.x0, np.arange(1, problem.n + 1)
    box = np.tile([-np.inf, np.inf], (problem.n, 1)) if problem.bounds is None else problem.bounds
    steps = np.sin(np.outer([0, 1, 2], j)) * np.where(x0, np.abs(x0), 1) / 10
    points = np.clip(x0 + steps, *box.T)
    found = [problem.maximize, *(j @ np.arcsinh(np.clip(v, -1e30, 1e30)) for v in (x0, *box.T))]
    if problem.has_exact_mean:
        found += problem.f(points).tolist()
    if problem.is_simulator:
        found += problem.simulate(points, [0, 1, 2]).tolist()
    if isinstance(problem, Structured):
        found += problem.integers
        if problem.has_exact_mean:
            found += problem.outputs(problem.rounded(points)).sum(axis=0).tolist()
    if problem.plausible is not None:
        found += (j @ np.arcsinh(problem.plausible)).tolist()
    return np.nan_to_num(np.array(found, dtype=float)).tolist()


def noise_check_values(study: Study, setting: NoiseSetting) -> list[float]:
    """The mean and the spread of some samples of the value 3, on a scale that tames outliers."""
    if own := study.own_noises.get(setting.noise):
        # It may need a problem's own points, so only its code can stand for it.
        return [float(int(digit, 16)) for digit in own.digest]
    noise = NoiseStreams([Instance("probe", *setting, 0)], optimum=1.0)
    samples = [noise.sample_one(3.0, np.array([float(x)])) for x in range(NOISE_SAMPLES)]
    return [float(np.mean(np.arcsinh(samples))), float(np.std(np.arcsinh(samples)))]


def transform_check_values(name: str) -> list[float]:
    problem = Problem("probe", [1.0, 2.0, 3.0], f=lambda x: x**2 @ [1, 10, 100])
    return problem_check_values(problem_for(problem, "probe", name, 0))


def check_values_agree(old: list[float], new: list[float]) -> bool:
    return len(old) == len(new) and np.allclose(old, new, rtol=TOLERANCE, atol=1e-14)
