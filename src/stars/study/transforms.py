"""The config's `transforms`, and the problem that a run with one of them meets."""

from collections.abc import Mapping
from typing import Any

from stars._errors import StarsError, choose
from stars._validation import Checked, Positive, within
from stars.harness.noise import Instance
from stars.problems import Problem
from stars.problems.transforms import check_applies, transformed
from stars.study import digests
from stars.study.axes import NO_TRANSFORM, number_text
from stars.study.imports import PACKAGE
from stars.study.specs import ProblemSpec
from stars.study.study import Study

PERTURBED = "perturbed_start"
NAMES = (NO_TRANSFORM, "rotated", "permuted", PERTURBED)


class _Perturbed(Checked):
    perturbed_start: Positive


def transform_name(entry: Any) -> str:
    """The entry's spelling in the column `transform`. That spelling is a valid entry too."""
    if isinstance(entry, str) and "=" in entry:
        entry = dict([entry.split("=", 1)])
    if isinstance(entry, Mapping):
        return f"{PERTURBED}={number_text(_Perturbed.parse(entry).perturbed_start)}"
    name = choose("transform", NO_TRANSFORM if entry is None else entry, NAMES)
    if name == PERTURBED:
        raise StarsError(f"give its size, as in {{{PERTURBED}: 0.1}}.")
    return name


def transform_code() -> digests.Code:
    files = ["problems/transforms.py", "_bounds.py", "study/transforms.py"]
    return digests.fingerprint(PACKAGE / name for name in files)


def check_transforms(study: Study, spec: ProblemSpec, problem: Problem) -> None:
    for transform in study.transforms:
        within(f"transforms: {transform} on {spec.label}", check_applies, problem, transform)


def problem_for(problem: Problem, identity: str, transform: str, seed: int) -> Problem:
    """The draw depends on the problem and the seed, so all variants and noises share it."""
    if transform == NO_TRANSFORM:
        return problem
    rng = Instance(identity, "", "", 0.0, seed).generator(transform.partition("=")[0])
    return transformed(problem, transform, rng)
