"""Gathering a study's returned values: from its run files, and from the stored peers' rows."""

import math
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from stars._errors import StarsError
from stars.experiment import best_known, probes, stored_rows
from stars.experiment.fingerprints import check_unchanged
from stars.experiment.harness.sources import judge
from stars.experiment.problem_entries import load_problem
from stars.experiment.storage import check_same_problem, read_runs
from stars.experiment.stored_rows import Answer, Returned
from stars.experiment.study import NoiseSetting, ProblemSpec, Study
from stars.experiment.variant_entries import PEERS
from stars.problems import Problem
from stars.problems.structured import Structured, violation

FROM_THE_RUNS = "the best of this study's runs"


def computed_runs(study: Study) -> Iterator[dict[str, Any]]:
    for cell in study.cells:
        place = {"problem": cell.problem.identity, "variant": cell.variant.name}
        file = read_runs(cell.path)
        for run, x in zip(file.runs, file.points, strict=True):
            yield run | place | {"file": cell.path.as_posix(), "x": x}


def gather(study: Study, runs: list[dict[str, Any]]) -> Returned:
    """Raises if a problem or a noise no longer behaves as it did for some of the rows."""
    stored = stored_rows.read(study)
    specs = {spec.identity: spec for spec in study.problems}
    known = best_known.read(Path(study.files["best_known"])) if "best_known" in study.files else {}
    problems, constrained = {}, {}
    for identity, spec in specs.items():
        problem = load_problem(spec)
        if isinstance(problem, Structured) and problem.constraints:
            constrained[identity] = problem
        problems[identity] = facts = scoring_facts(spec, problem, known)
        check_unchanged(spec.sources)
        old = stored.problems.get(identity) if stored.answers else None
        if old is not None and not probes.agree(old["probes"], facts["probes"]):
            raise stored_rows.refusal(study, f"the problem {spec.label} has changed")

    noises = {str(setting): probes.of_noise(setting) for setting in study.noise_settings}
    for name in noises.keys() & {str(noise) for noise in {one.noise for one in stored.answers}}:
        if not probes.agree(stored.noises[name], noises[name]):
            raise stored_rows.refusal(study, f"the {name} has changed")

    for run in runs:
        check_same_problem(specs[run["problem"]], problems[run["problem"]]["f0"], run["f0"])
    answers = [_answer(run, constrained.get(run["problem"])) for run in runs] + stored.answers
    reached = [(run["problem"], run["f_best"]) for run in runs]
    for identity, value in reached + [(one.problem, one.f_final) for one in answers]:
        if (facts := problems[identity])["source"] == FROM_THE_RUNS and math.isfinite(value):
            facts["f_star"] = min(facts["f_star"], value)

    versions = _versions()
    variants = {one.name: {"entry": one.entry, "versions": versions} for one in study.variants}
    variants |= {peer.name: stored.variants[peer.name] for peer in study.stored_peers}
    return Returned(problems, noises, variants, answers)


def scoring_facts(
    spec: ProblemSpec, problem: Problem, known: dict[tuple[str, int], best_known.BestKnown]
) -> dict[str, Any]:
    """What scoring needs of a problem, in the minimised sign."""
    sign, offset = -1 if problem.maximize else 1, spec.source.get("offset", 0.0)
    start = judge(problem, problem.x0, spec.post_replications or 0)
    f_star, source = start.value, FROM_THE_RUNS
    row = known.get((spec.label, problem.n)) or known.get((spec.family, problem.n))
    if problem.optimum is not None:
        f_star, source = sign * problem.optimum, "true minimum, by construction"
    elif row is not None:
        f_star, source = sign * (row.value + offset), row.source
        if not probes.agree([sign * (row.f0 + offset)], [start.value]):
            raise StarsError(
                f"best_known: {spec.label} had f(x0) = {row.f0 + offset:.12g} and now has "
                f"{sign * start.value:.12g}, so it is another problem, or has other "
                "post_replications. Renew or remove its row, or set best_known: null."
            )
    return {
        "label": spec.label,
        "n": problem.n,
        "maximize": problem.maximize,
        **stored_rows.scoring_of(spec),
        "f0": start.value,
        "f0_stderr": start.stderr,
        "f_star": f_star,
        "source": source,
        "probes": probes.of_problem(problem),
    }


def _answer(run: dict[str, Any], constrained: Structured | None) -> Answer:
    run = run | {"violation": None}
    if constrained is not None:
        x = constrained.x0 if run["failure"] else run["x"]
        run["violation"] = float(violation(constrained.outputs(x[None]))[0])
    noise = NoiseSetting(run["noise"], run["distribution"], run["sigma"])
    return Answer(**{key: run[key] for key in Answer._fields})._replace(noise=noise)


def _versions() -> dict[str, str]:
    versions = {}
    for package in sorted({"stars-dfo", "scipy", *(peer.package for peer in PEERS.values())}):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
