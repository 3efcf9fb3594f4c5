"""`set`: one entry of `problems` that stands for a selection from one of the field's test sets."""

import functools
import sys
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from importlib.util import find_spec
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from stars._errors import MissingSoftwareError, StarsError, unknown
from stars._validation import Count, one_of
from stars.problems import bbob, catalog, cutest, s2mpj
from stars.problems.classified import PROBLEM_TYPES
from stars.problems.more_wild import MORE_WILD
from stars.study.entries import as_list, list_of
from stars.study.specs import ProblemEntry

MOST_CHOICES_SHOWN = 60


class SetMember(NamedTuple):
    """`keys` are an entry for the kind of problem whose `key` is `kind`."""

    name: str
    kind: str
    keys: dict[str, Any]
    # Either is None if the set does not know it.
    n: int | None
    type: str | None = "unconstrained"


def _paper(entry: Any) -> Iterator[SetMember]:
    for name, (n, _) in catalog.PUBLISHED.items():
        keys = {"name": name, "n": entry.n, "residuals": entry.residuals}
        yield SetMember(name, "builtin", keys, entry.n or n)


def _more_wild(entry: Any) -> Iterator[SetMember]:
    for name, problem in MORE_WILD.items():
        keys = {"name": name, "residuals": entry.residuals}
        yield SetMember(name, "more-wild", keys, problem.formula.x0.size)


def _bbob(entry: Any) -> Iterator[SetMember]:
    _require("bbob", "cocoex", "coco-experiment")
    if entry.n is None or entry.n < 2:
        raise StarsError("n: bbob needs a size of at least 2, as in n: 5 or sweep: {n: [5, 20]}.")
    for function in range(1, bbob.FUNCTION_COUNT + 1):
        for instance in range(1, entry.instances + 1):
            keys = {"function": function, "n": entry.n, "instance": instance}
            yield SetMember(f"f{function}", "bbob", keys, entry.n)


def _cutest(entry: Any) -> Iterator[SetMember]:
    for name, known in cutest.cutest_classifications().items():
        yield SetMember(name, "cutest", {"cutest": name}, known.n, known.type)


def _s2mpj(entry: Any) -> Iterator[SetMember]:
    _require("s2mpj", "optiprofiler", "optiprofiler")
    for name, known in s2mpj.s2mpj_classifications().items():
        yield SetMember(name, "s2mpj", {"name": name, "n": known.n}, known.n, known.type)


def _require(extra: str, module: str, package: str) -> None:
    if find_spec(module) is None:
        raise MissingSoftwareError(
            f"the set {extra} needs the package {package}: install the extra {extra!r}."
        )


class ProblemSet(NamedTuple):
    members: Callable[[Any], Iterator[SetMember]]
    # The keys that it takes beside those of every set.
    own_keys: tuple[str, ...] = ()


PROBLEM_SETS = {
    "paper": ProblemSet(_paper, ("n", "residuals")),
    "more-wild": ProblemSet(_more_wild, ("residuals",)),
    "bbob": ProblemSet(_bbob, ("n", "instances")),
    "cutest": ProblemSet(_cutest),
    "s2mpj": ProblemSet(_s2mpj),
}


class SetEntry(ProblemEntry):
    set: Annotated[str, one_of(*PROBLEM_SETS)]
    """The test set: `paper`, `more-wild`, `bbob`, `cutest` or `s2mpj`."""
    min_n: Count | None = None
    """Selects the problems with at least this many variables."""
    max_n: Count | None = None
    """Selects the problems with at most this many variables."""
    type: Annotated[
        list[Annotated[str, one_of(*PROBLEM_TYPES)]], list_of(", ".join(PROBLEM_TYPES))
    ] = Field(default_factory=list)
    """Selects one or several of the types `unconstrained`, `bounds`, `linear`, `nonlinear` and
    `equations`. All problems of `paper`, `more-wild` and `bbob` are `unconstrained`."""
    include: Annotated[list[str], list_of("the set's names")] = Field(default_factory=list)
    """Selects problems by name, in any letter case. A name may be a pattern with `*` and `?`, in
    quotes. A name that matches nothing is refused."""
    exclude: Annotated[list[str], BeforeValidator(as_list)] = Field(default_factory=list)
    """Leaves out problems by name, in the same way."""
    n: Count | None = None
    """The size of the problems. `bbob` requires it, and `paper` allows it."""
    instances: Annotated[Count, Field(le=1000)] = 1
    """For `bbob`: how many instances of each function to take, from the first on."""
    residuals: bool = False
    """For `paper` and `more-wild`: `true` puts the noise on each residual, and offers the
    residuals to the solver."""


def selected_members(given: Any) -> list[SetMember]:
    """The problems of an entry without `sweep`. Each has the keys that every entry takes."""
    entry = SetEntry.parse(given)
    members_of, own_keys = PROBLEM_SETS[entry.set]
    if entry.label is not None:
        raise StarsError("label: the problems of a set keep their own names.")
    for key in sorted(entry.model_fields_set.difference(own_keys)):
        if takers := [name for name, one in PROBLEM_SETS.items() if key in one.own_keys]:
            raise StarsError(f"{key}: it is for the set {' or '.join(takers)}, not {entry.set}.")
    members = list(members_of(entry))
    names = list(dict.fromkeys(member.name for member in members))
    wanted = _matches("include", entry.include, names) if entry.include else set(names)
    wanted -= _matches("exclude", entry.exclude, names)
    chosen = _of_type_and_size(entry, [member for member in members if member.name in wanted])
    if not chosen:
        selection = entry.model_dump(
            include={"min_n", "max_n", "type", "include", "exclude"}, exclude_defaults=True
        )
        raise StarsError(f"the set {entry.set} has no problem that fits {selection}.")
    common = entry.model_dump(include=set(ProblemEntry.model_fields), exclude_defaults=True)
    return [member._replace(keys=member.keys | common) for member in chosen]


def _matches(key: str, patterns: list[str], names: list[str]) -> set[str]:
    """Letter case does not matter. A pattern that matches nothing is probably misspelt."""
    found: set[str] = set()
    for pattern in patterns:
        matched = [name for name in names if fnmatchcase(name.lower(), pattern.strip().lower())]
        if not matched:
            text = str(unknown("problem", pattern, names))
            text = text.partition(" Choices")[0] if len(names) > MOST_CHOICES_SHOWN else text
            raise StarsError(f"{key}: {text}")
        found.update(matched)
    return found


def _of_type_and_size(entry: SetEntry, members: list[SetMember]) -> list[SetMember]:
    if entry.type:
        _warn_of("`type`", "no classification", *(one.name for one in members if not one.type))
        members = [one for one in members if one.type in entry.type]
    if entry.min_n or entry.max_n:
        unsized = [one.name for one in members if not one.n]
        _warn_of("the selection by size", "no fixed size", *unsized)
        least, most = entry.min_n or 1, entry.max_n or sys.maxsize
        members = [one for one in members if least <= (one.n or 0) <= most]
    return members


@functools.cache
def _warn_of(selection: str, lack: str, *names: str) -> None:
    if names:
        print(
            f"Warning: {selection} leaves out the CUTEst problems that have {lack}: "
            f"{', '.join(names)}. To add one, list it as {{cutest: NAME, params: …}}.",
            file=sys.stderr,
        )
