"""Gathering a study's returned values: from its run files, and from the stored peers' rows."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, cast

from stars._errors import StarsError
from stars.harness.samples import Verdict, judge
from stars.problems import Problem
from stars.problems.structured import Structured, violation
from stars.runs import probes
from stars.runs.files import check_same_problem, read_runs
from stars.study import best_known, stored_results
from stars.study.digests import check_unchanged
from stars.study.problem_kinds import load_problem
from stars.study.run_groups import RUNS, Cell, ProblemSpec
from stars.study.stored_results import Returned
from stars.study.study import Study
from stars.study.transforms import PERTURBED, problem_for
from stars.study.variant_kinds import PEERS

FROM_THE_RUNS = "the best of this study's runs"
BestValues = dict[tuple[str, int], best_known.BestKnown]


def computed_runs(cells: Iterable[Cell], runs_folder: Path = RUNS) -> Iterator[dict[str, Any]]:
    for cell in cells:
        place = {"problem": cell.problem.identity, "variant": cell.variant.name}
        place |= {"noise": cell.noise, "file": cell.path.as_posix()}
        file = read_runs(runs_folder / cell.path.relative_to(RUNS))
        yield from (run | place | {"versions": file.versions} for run in file.rows)


def gather(study: Study, runs: list[dict[str, Any]]) -> Returned:
    """The facts that score the runs, with the stored peers' rows. Each run gets its `violation`.

    Raises if a problem, a noise or a transform no longer behaves as it did for some of the rows.
    """
    stored = stored_results.read(study)
    specs = {spec.identity: spec for spec in study.problems}
    known = _best_known(study)
    problems, constrained = {}, {}
    for identity, spec in specs.items():
        problem = load_problem(spec)
        if isinstance(problem, Structured) and problem.constraints:
            constrained[identity] = problem
        problems[identity] = facts = scoring_facts(spec, problem, known)
        check_unchanged(spec.sources)
        old = stored.problems.get(identity) if stored.answers else None
        if old is not None and not probes.agree(old["probes"], facts["probes"]):
            raise stored_results.refusal(study, f"the problem {spec.label} has changed")

    noises = {str(setting): probes.of_noise(study, setting) for setting in study.noise_settings}
    noises |= {f"transform {name}": probes.of_transform(name) for name in study.transforms}
    used = {
        text for one in stored.answers for text in (str(one.noise), f"transform {one.transform}")
    }
    for name in noises.keys() & stored.noises.keys() & used:
        if not probes.agree(stored.noises[name], noises[name]):
            raise stored_results.refusal(study, f"the {name} has changed")

    for run in runs:
        if not run["transform"].startswith(PERTURBED):
            check_same_problem(specs[run["problem"]], problems[run["problem"]]["f0"], run["f0"])
        run["violation"] = _violation(run, constrained.get(run["problem"]))

    versions = _versions()
    variants = {one.name: {"entry": one.entry, "versions": versions} for one in study.variants}
    variants |= {peer.name: stored.variants[peer.name] for peer in study.stored_peers}
    return Returned(problems, noises, variants, stored.answers)


def gather_so_far(study: Study, runs: list[dict[str, Any]]) -> Returned:
    """As `gather`, for a study that is still running: from its runs, with no code of the user's."""
    stored, known = stored_results.read(study), _best_known(study)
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
        if spec.has_minimum and not spec.source.keys() & {"python", "cutest"}:
            problem = load_problem(spec)
            optimum = problem.optimum
            if isinstance(problem, Structured) and problem.constraints:
                constrained[spec.identity] = problem
        problems[spec.identity] = _facts(spec, run["n"], optimum, Verdict(run["f0"]), known)
    for run in runs:
        run["violation"] = _violation(run, constrained.get(run["problem"]))
    return stored._replace(problems=problems)


def scoring_facts(spec: ProblemSpec, problem: Problem, known: BestValues) -> dict[str, Any]:
    """What scoring needs of a problem, in the minimised sign."""
    start = judge(problem, problem.x0, spec.post_replications or 0)
    row = _best_row(spec, problem.n, known)
    sign, offset = -1 if problem.maximize else 1, spec.source.get("offset", 0.0)
    if (
        problem.optimum is None
        and row
        and not probes.agree([sign * (row.f0 + offset)], [start.value])
    ):
        raise StarsError(
            f"best_known: {spec.label} had f(x0) = {row.f0 + offset:.12g} and now has "
            f"{sign * start.value:.12g}, so it is another problem, or has other "
            "post_replications. Renew or remove its row, or set best_known: null."
        )
    facts = _facts(spec, problem.n, problem.optimum, start, known)
    return facts | {"probes": probes.of_problem(problem)}


def _facts(
    spec: ProblemSpec, n: int, optimum: float | None, start: Verdict, known: BestValues
) -> dict[str, Any]:
    sign, f_star, source = -1 if spec.maximize else 1, start.value, FROM_THE_RUNS
    if optimum is not None:
        f_star, source = sign * optimum, "true minimum, by construction"
    elif row := _best_row(spec, n, known):
        f_star, source = sign * (row.value + spec.source.get("offset", 0.0)), row.source
    return {
        "label": spec.label,
        "n": n,
        "maximize": spec.maximize,
        **stored_results.scoring_of(spec),
        "f0": start.value,
        "f0_stderr": start.stderr,
        "f_star": f_star,
        "source": source,
    }


def _best_known(study: Study) -> BestValues:
    return best_known.read(Path(study.files["best_known"])) if "best_known" in study.files else {}


def _best_row(spec: ProblemSpec, n: int, known: BestValues) -> best_known.BestKnown | None:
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
    return float(violation(problem.outputs(x[None]))[0])


def _versions() -> dict[str, str]:
    versions = {}
    for package in sorted({"stars-dfo", "scipy", *(peer.package for peer in PEERS.values())}):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
