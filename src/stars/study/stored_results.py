"""returned.json.gz: each run's returned value and its history, with what the runs were made of.

Every study writes one. A later study reads its peers' results from it instead of running them.
"""

import base64
import gzip
import hashlib
import itertools
import json
import math
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, Self

import numpy as np

from stars._errors import StarsError
from stars._files import DAMAGED, atomic_write
from stars._types import Array
from stars._user_code import folders
from stars.study.axes import NO_TRANSFORM, OWN_BUDGET, Budget, NoiseSetting, budget_text
from stars.study.imports import PACKAGE
from stars.study.specs import ProblemSpec, Variant
from stars.study.study import Study

# Format 1 lacks the last field of a StoredRun, or several.
FORMAT = 2
STORED_FILE = "returned.json.gz"
# The file in which an archive of `stars archive` lists its parts.
ARCHIVE_MANIFEST = "stars-manifest.json"


class StoredRun(NamedTuple):
    """One run. Values are in the minimised sign; `problem` is the problem's identity."""

    variant: str
    problem: str
    noise: NoiseSetting
    budget: Budget
    seed: int
    f_final: float
    final_stderr: float
    gain_stderr: float
    failure: str
    # Unknown in the rows of release 1.0.
    cut_off: bool | None = None
    # The most by which the returned point breaks a constraint, if the problem has any.
    violation: float | None = None
    # The rows of release 1.1 end here.
    transform: str = NO_TRANSFORM
    f0: float | None = None
    evaluations: int | None = None
    history: str | None = None
    # Those of release 1.2 end here.
    incumbents: str | None = None

    @property
    def place(self) -> tuple[Any, ...]:
        return *self[:5], self.transform

    @classmethod
    def of_run(cls, run: dict[str, Any]) -> Self:
        noise = NoiseSetting(run["noise"], run["distribution"], run["sigma"])
        row: dict[str, Any] = run | {"noise": noise}
        row["history"] = _packed(run["reached_at"], run["best"])
        row["incumbents"] = _packed(run["incumbent_at"], run["incumbent"])
        # The table of runs gives None for NaN, but these three are always numbers.
        row |= {
            key: math.nan for key in ("f_final", "final_stderr", "gain_stderr") if row[key] is None
        }
        return cls(**{key: row[key] for key in cls._fields})

    def as_run(self) -> dict[str, Any]:
        run = self._asdict() | self.noise._asdict()
        run["reached_at"], run["best"] = _unpacked(run.pop("history"))
        run["incumbent_at"], run["incumbent"] = _unpacked(run.pop("incumbents"))
        return run | {"f_best": None if run["best"] is None else run["best"][-1]}


def _packed(reached_at: Array, best: Array | None) -> str | None:
    """Every bit of a history, in a third of the space of its numbers as text."""
    if best is None:
        return None
    steps = np.diff(reached_at, prepend=0).astype("<f8")
    planes = (
        np.array([steps, best], dtype="<f8").view(np.uint8).reshape(2, -1, 8).transpose(0, 2, 1)
    )
    return base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()


def _unpacked(history: str | None) -> tuple[Array, Array] | tuple[None, None]:
    if not history:
        return None, None
    planes = np.frombuffer(zlib.decompress(base64.b64decode(history)), np.uint8).reshape(2, 8, -1)
    steps, best = planes.transpose(0, 2, 1).copy().view("<f8")[..., 0]
    return steps.cumsum().astype(int), best


class StoredResults(NamedTuple):
    """For each problem: its settings, check values, f0 and f*. For each noise: its check values.
    For each variant: its entry in the config, and the versions that it ran with.
    """

    problems: dict[str, dict[str, Any]]
    noises: dict[str, list[float]]
    variants: dict[str, dict[str, Any]]
    answers: list[StoredRun]

    @classmethod
    def from_data(cls, content: dict[str, Any]) -> Self:
        """From `_asdict()`, after its way through JSON."""
        answers = [StoredRun(*row) for row in content["answers"]]
        answers = [one._replace(noise=NoiseSetting(*one.noise)) for one in answers]
        return cls(content["problems"], content["noises"], content["variants"], answers)


def scoring_of(problem: ProblemSpec) -> dict[str, Any]:
    """The settings of a problem that are not part of its identity."""
    return {"evaluations": problem.evaluations, "post_replications": problem.post_replications}


def find_stored(name: str, advice: str = "") -> Path:
    """A file or a study's folder. The results that come with stars are found from anywhere."""
    for folder in [*map(Path, folders()), PACKAGE / "template", PACKAGE.parents[1]]:
        for path in (folder / name, folder / name / STORED_FILE):
            if path.is_file():
                return path
    raise StarsError(
        f"there is no file {name!r}, and no such folder with a {STORED_FILE}, in "
        f"{' or '.join(folders())}. {advice}".strip()
    )


def save_stored(path: Path, returned: StoredResults) -> None:
    content = {"format": FORMAT, **returned._asdict()}
    with atomic_write(path) as stream:
        stream.write(gzip.compress(json.dumps(content).encode(), 6, mtime=0))


def load_stored(path: Path) -> StoredResults:
    """From such a file, or from a study's archive."""
    packed = _from_archive(path) if path.suffix == ".zip" or zipfile.is_zipfile(path) else None
    try:
        content = json.loads(gzip.decompress(packed or path.read_bytes()))
        if content["format"] <= FORMAT:
            return StoredResults.from_data(content)
    except (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError) as error:
        raise StarsError(
            f"{path} is no {STORED_FILE} of a study, or is damaged ({error})."
        ) from None
    raise StarsError(f"{path} has format {content['format']}, from a later release. Upgrade stars.")


def _from_archive(path: Path) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read(ARCHIVE_MANIFEST))
            name = PurePosixPath(manifest["root"], manifest["study"], STORED_FILE).as_posix()
            checksum = manifest["sha256"].get(name)
            packed = archive.read(name) if checksum else b""
    except (*DAMAGED, TypeError) as error:
        raise StarsError(f"{path} is damaged, or is no archive of a study ({error}).") from None
    if not checksum:
        raise StarsError(
            f"{path} has no {STORED_FILE}, which the study named paper does not write. "
            "Run it under another name, which redoes no run, and archive that."
        )
    if hashlib.sha256(packed).hexdigest() != checksum:
        raise StarsError(f"{path} was altered: {name} does not match its checksum.")
    return packed


def stored_for_study(study: Study) -> dict[str, StoredResults]:
    """The peers' stored results on this study's grid, by the key of their file in `study.files`.

    Raises if their settings were others.
    """
    peers = study.peers_with_stored_rows
    return {
        key: _of_peers(study, key, [peer for peer in peers if peer.stored_key == key])
        for key in dict.fromkeys(peer.stored_key for peer in peers)
    }


def _of_peers(study: Study, key: str, peers: list[Variant]) -> StoredResults:
    stored = load_stored(Path(study.files[key]))
    for problem in study.problems:
        old = stored.problems.get(problem.identity)
        for setting, value in scoring_of(problem).items():
            if old is not None and old[setting] != value:
                reason = f"{problem.label} had {setting} = {old[setting]}, not {value}"
                raise mismatch_error(study, key, reason)
    by_place = {answer.place: answer for answer in stored.answers}
    answers: list[StoredRun] = []
    variants = {}
    for peer in peers:
        if not (name := name_in(stored, peer)):
            raise mismatch_error(study, key, f"it has no results of {peer.name}", peer.name)
        if (entry := stored.variants[name]["entry"]) != peer.entry:
            reason = f"{peer.name} ran with {entry}, not {peer.entry}"
            raise mismatch_error(study, key, reason, peer.name)
        answers += [
            one._replace(variant=peer.name) for one in _answers(study, peer, name, by_place)
        ]
        variants[peer.name] = {part: stored.variants[name][part] for part in ("entry", "versions")}
    return stored._replace(variants=variants, answers=answers)


def name_in(stored: StoredResults, peer: Variant) -> str | None:
    """Stored results belong to a solver's settings, whatever the variant was called then."""
    own = peer.stored_as or peer.name
    names = [name for name, facts in stored.variants.items() if facts["entry"] == peer.entry]
    if names and own not in names:
        return names[0]
    return own if own in stored.variants else None


def mismatch_error(study: Study, key: str, reason: str, peer: str = "all") -> StarsError:
    cure = f"Set recompute: [{peer}] to compute them anew, or peers: [] to do without."
    if key != "stored":
        cure = "Use that study's settings, or remove the peer."
    return StarsError(f"the stored results in {study.files[key]} do not fit: {reason}. {cure}")


def _answers(
    study: Study, peer: Variant, name: str, by_place: dict[Any, StoredRun]
) -> list[StoredRun]:
    """Some seeds may be missing, as the tables show, but no setting may lack them all.

    A variant of another study cannot be computed, so it may lack settings too. The report says so.
    """
    answers, gaps = [], []
    for problem in filter(peer.is_stored_on, filter(peer.runs_on, study.problems)):
        identity = problem.identity
        for (noise, budget), transform in itertools.product(
            study.settings_of(problem), study.transforms
        ):
            seeds = peer.seeds_among(study.seeds, budget)
            places = [(name, identity, noise, budget, seed, transform) for seed in seeds]
            found = [by_place[place] for place in places if place in by_place]
            if seeds and not found:
                at = "" if budget == OWN_BUDGET else f", budget {budget_text(budget)}"
                at += "" if transform == NO_TRANSFORM else f", {transform}"
                gaps.append(f"{problem.label}, {noise}{at}, with these seeds")
            answers += found
    if gaps and not (peer.stored_in and answers):
        reason = f"it has no results of {peer.name} on {gaps[0]}"
        raise mismatch_error(study, peer.stored_key, reason, peer.name)
    return answers
